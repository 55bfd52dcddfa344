"""Disks that take several spellings for one name, such as `readme` and `README`.

Nothing here rests on inode numbers, since such a disk may give each spelling one of its own.
"""

import os
import unicodedata
from collections.abc import Collection

from braidcast.files.receive.descriptors import names_in
from braidcast.files.receive.rename import status_of


def fold(name: bytes) -> bytes:
    """A key that is the same for all the spellings that some disk takes for one name."""
    if name.isascii():
        return name.lower()
    text = unicodedata.normalize("NFD", name.decode(errors="surrogateescape")).casefold()
    return text.encode(errors="surrogateescape")


def ignores_case(folder: int) -> bool | None:
    """Whether a name in this folder is found under the other case too. None if none can tell."""
    names = set(names_in(folder))
    for name in names:
        if (other := name.swapcase()) != name:
            if other in names:
                return False
            is_found = status_of(other, folder) is not None
            if is_found or status_of(name, folder):  # or else it has just been removed
                return is_found
    return None


def extra_names(folder: int, wanted: Collection[bytes]) -> list[bytes]:
    """The names in a folder that are none of the wanted ones, under any spelling."""
    listed = set(names_in(folder))
    if not (extra := listed.difference(wanted)):
        return []
    respelled = {
        fold(name): name for name in wanted if name not in listed and status_of(name, folder)
    }
    if not respelled:
        return sorted(extra)
    # A name that another transfer has made since is in the second listing.
    if unexplained := respelled.keys() - set(map(fold, names_in(folder))):
        name = os.fsdecode(respelled[min(unexplained)])
        raise OSError(f"this disk lists {name!r} under some other name")
    return sorted(name for name in extra if fold(name) not in respelled)
