"""Retail demand forecasting as Apache Airflow DAGs."""

import hashlib
from pathlib import Path


def _git_id(path: Path) -> bytes:
    """The id that git gives a file or a folder, as in `git rev-parse HEAD:include/shelfcast`.

    It is worked out from the files, because a wheel, an archive and an image have no repository to ask, and a
    checkout changes after it is installed. The build reads the packages' version from here too.
    """
    if path.is_dir():
        # Git sorts a folder as if its name ended in a slash. Only wheels have `bundled`.
        entries = sorted(
            (one.name + "/" * one.is_dir(), _git_id(one))
            for one in path.iterdir()
            if not one.name.startswith(".") and one.name not in ("__pycache__", "bundled")
        )
        kind, content = (
            b"tree",
            b"".join(
                (f"40000 {name[:-1]}" if name.endswith("/") else f"100644 {name}").encode() + b"\0" + own
                for name, own in entries
                if own
            ),
        )
        if not content:  # git has no empty folders, and leaves a removed one behind if it holds a cache
            return b""
    else:
        kind, content = b"blob", path.read_bytes()
    return hashlib.sha1(b"%s %d\0%s" % (kind, len(content), content), usedforsecurity=False).digest()


__version__ = f"0.1.0+g{_git_id(Path(__file__).parent).hex()[:12]}"
