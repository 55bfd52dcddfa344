"""Finding the hosts of one `copy` that share a folder, as over NFS. Each leaves a marker there.

This only saves work. Whatever goes wrong, `partials` keeps transfers out of each other's way.
"""

from contextlib import suppress
from pathlib import Path

from braidcast.files.listing import PARTIAL_FOLDER

MARKERS = PARTIAL_FOLDER.decode() + "-hosts"


def leave_marker(folder: Path, marker: str) -> list[str]:
    """Leave this marker, and return the others. Of any two hosts, at least one sees the other's."""
    with suppress(OSError):
        with suppress(FileExistsError):
            (folder / MARKERS).mkdir(0o700)
        if not (folder / MARKERS).is_symlink():
            (folder / MARKERS / marker).mkdir()
            return [path.name for path in (folder / MARKERS).iterdir() if path.name != marker]
    return []


def remove_markers(folder: Path, own: str) -> None:
    """Remove all markers, also those of a killed run. A host that left none touches nothing."""
    with suppress(OSError):
        if own and not (folder / MARKERS).is_symlink():
            for path in (folder / MARKERS).iterdir():
                with suppress(OSError):
                    path.rmdir()
            (folder / MARKERS).rmdir()
