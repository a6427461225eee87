"""The `shelfcast` command, which also writes each step's processor time to a JSON file.

python benchmarks/timed_steps.py FILE.json run DATASET.yaml ...
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from shelfcast.cli import main
from shelfcast.engine.run import Run
from shelfcast.workflows import in_process
from shelfcast.workflows.order import Stage, Step

untimed, steps = in_process.perform_step, dict[str, tuple[bool, float]]()


def timed(run: Run, stage: Stage, step: Step) -> Any:
    steps.setdefault("imports and ingest.read", (False, started := time.process_time()))
    result = untimed(run, stage, step)
    steps[f"{stage.name}.{step.name}"] = step.mapped, time.process_time() - started
    return result


if __name__ == "__main__":
    in_process.perform_step = timed
    code = main(sys.argv[2:])
    Path(sys.argv[1]).write_text(json.dumps(steps))
    sys.exit(code)
