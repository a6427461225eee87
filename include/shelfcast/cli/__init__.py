"""The `shelfcast` command. Each subcommand imports what it needs, so that --help stays instant."""

import io
import logging
import sys
from collections.abc import Sequence

from shelfcast.cli.parser import build_parser
from shelfcast.core.errors import Held, UserError


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names in any script, on any terminal
    progress, handler = logging.getLogger("shelfcast.progress"), logging.StreamHandler()
    progress.addHandler(handler)
    progress.setLevel(logging.INFO)
    progress.propagate = False
    try:
        return int(options.command(options) or 0)
    except UserError as error:
        print(f"shelfcast: {error}", file=sys.stderr)
        return 3 if isinstance(error, Held) else 2
    except KeyboardInterrupt:
        return 130
    finally:
        progress.removeHandler(handler)
