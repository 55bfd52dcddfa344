"""Where Braidcast keeps what it could make again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """It need not exist, nor be writable."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(base, "braidcast")
