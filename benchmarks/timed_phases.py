"""The `shelfcast` command, which also writes each phase's processor time to a JSON file.

python benchmarks/timed_phases.py FILE.json run DATASET.yaml ...
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from shelfcast.cli import main
from shelfcast.engine.run import Run
from shelfcast.workflows import in_process
from shelfcast.workflows.order import Phase, Stage

untimed, phases = in_process.perform_phase, dict[str, tuple[bool, float]]()


def timed(run: Run, stage: Stage, phase: Phase) -> Any:
    phases.setdefault("imports and ingest.read", (False, started := time.process_time()))
    result = untimed(run, stage, phase)
    phases[f"{stage.name}.{phase.name}"] = phase.mapped, time.process_time() - started
    return result


if __name__ == "__main__":
    in_process.perform_phase = timed
    code = main(sys.argv[2:])
    Path(sys.argv[1]).write_text(json.dumps(phases))
    sys.exit(code)
