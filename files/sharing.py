"""Finding the hosts of one `copy` that share a folder, as over NFS. Each leaves a mark there.

This only saves work. Whatever goes wrong, `partials` keeps transfers out of each other's way.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from braidcast.files.listing import PARTIAL_FOLDER

MARKS = PARTIAL_FOLDER.decode() + "-hosts"


def mark_for(run: bytes, host: str) -> str:
    return hashlib.sha256(run + host.encode(errors="surrogatepass")).hexdigest()[:32]


def leave_mark(folder: Path, mark: str) -> list[str]:
    """Returns the other marks there. Of any two hosts, at least one sees the other's."""
    with suppress(OSError):
        with suppress(FileExistsError):
            (folder / MARKS).mkdir(0o700)
        if not (folder / MARKS).is_symlink():
            (folder / MARKS / mark).mkdir()
            return [path.name for path in (folder / MARKS).iterdir() if path.name != mark]
    return []


def remove_marks(folder: Path, own: str) -> None:
    """Those of a run that was killed too. A host that has left none touches nothing."""
    with suppress(OSError):
        if own and not (folder / MARKS).is_symlink():
            for path in (folder / MARKS).iterdir():
                with suppress(OSError):
                    path.rmdir()
            (folder / MARKS).rmdir()
