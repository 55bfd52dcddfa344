"""Nodes' names as the names of files."""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Mapping

_UNSAFE = re.compile(r"[\x00-\x1f\x7f/\\%]|^[.]")
_MAX_FILE_NAME_BYTES = 120


def file_name(name: str) -> str:
    """A node's name as one path component: itself where it can be, else percent-encoded."""
    safe = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    if len(safe.encode()) <= _MAX_FILE_NAME_BYTES:
        return safe
    stem = safe.encode()[: _MAX_FILE_NAME_BYTES - 20].decode(errors="ignore")
    return f"{stem}%{digest(name)}"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def possible_files(name: str) -> tuple[str, str]:
    stem = f"nodes/{file_name(name)}"
    return f"{stem}.toml", f"{stem}%{digest(name)}.toml"


def choose_files(names: Collection[str], existing: Mapping[str, str]) -> dict[str, str]:
    """No two differ by case alone: the folder may be on, or go to, a disk that ignores case."""
    files = {name: existing[name] for name in names if name in existing}
    taken = set(map(folded, files.values()))
    for name in names:
        if name not in files:
            plain, distinct = possible_files(name)
            files[name] = distinct if folded(plain) in taken else plain
            taken.add(folded(files[name]))
    return files


def folded(file: str) -> str:
    return unicodedata.normalize("NFD", file.casefold())
