"""Naming the hosts that failed alike together, though each message names its own host."""

import re
from collections.abc import Mapping

# ssh names the host that it dialled, which its config may have made another name or an address.
_DIALLED = re.compile(r"(?<= )\S+(?= port \d+)")


def group_by_cause(causes: Mapping[str, str]) -> list[tuple[list[str], str]]:
    """Returns each group's names, and its cause. That has HOST where their messages differ."""
    same: dict[str, list[str]] = {}
    for name, cause in causes.items():
        same.setdefault(cause, []).append(name)
    alike: dict[str, list[str]] = {}
    for cause, names in same.items():
        general = _generalised(cause, names[0]) if len(names) == 1 else cause
        alike.setdefault(general, []).extend(names)
    return [
        (names, causes[names[0]] if len(names) == 1 else cause) for cause, names in alike.items()
    ]


def _generalised(cause: str, name: str) -> str:
    host = name.rpartition("@")[2].strip("[]")
    cause = re.sub(rf"(?<![\w.-]){re.escape(host)}(?![\w-])", "HOST", cause)
    return _DIALLED.sub("HOST", cause)
