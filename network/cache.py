"""Where Braidcast keeps what it could make again."""

import os
import time
from contextlib import suppress
from pathlib import Path

BUNDLE = "BRAIDCAST_BUNDLE"  # the folder of a node that was carried here


def cache_folder() -> Path:
    """The folder need not exist, nor be writable."""
    if node := os.environ.get(BUNDLE):  # that is where the host was found to have room
        return Path(node).parent
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(base, "braidcast")


def clear_unused(folder: Path, pattern: str, seconds: float) -> None:
    """Remove the files of this pattern that are older. Whoever uses a file sets its time."""
    for old in folder.glob(pattern):
        with suppress(OSError):
            if old.stat().st_mtime < time.time() - seconds:
                old.unlink()
