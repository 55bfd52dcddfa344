"""Attributes of a graph's nodes that may be limits, though their names do not say which.

Dropping one would give a proof about a faster network than the file describes, and reading it would
be a guess. So the user is asked.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from braidcast.network.readers.common.capacities import is_rate
from braidcast.network.readers.common.quantities import has_word, names_a_rate
from braidcast.network.readers.common.vocabulary import plain, split_unit
from braidcast.network.spelling import quote, suggestion

_MAX_DEPTH = 3
_NAMES = frozenset({"id", "name", "label", "title"})
_RATES = "rate datarate limit nic upload download"
_RUN_TOGETHER = re.compile(r"bandwidth|linkspeed|^(up|down|max|in|out|tx|rx)(bw|rate|speed|cap)")
_DIRECTION = re.compile(r"(max)?((up|down)(link|stream)?|egress|ingress|(in|out)bound|tx|rx|ul|dl)")
_OTHER_SUBJECTS = (
    "cpu gpu core clock compute memory mem ram disk storage buffer queue cache battery power "
    "energy price cost demand traffic usage utilization utilisation loss error drop failure "
    "delay latency time date count id"
)
# "16G" may be memory, so a value alone must say bits, or bytes a second.
_SURE_RATE = re.compile(r"[\d.,]++\s*+([kmgt]i?)?(bits?(/s)?|(b|bytes?)(ps|/s)|be)", re.IGNORECASE)


def nested_attributes(data: Mapping[Any, Any], depth: int = _MAX_DEPTH) -> dict[str, Any]:
    """What lies in inner mappings: {"bandwidth": {"up": 5}} gives {"bandwidth up": 5}."""
    found = {}
    for key, inner in data.items():
        if depth and isinstance(inner, Mapping):
            for name, value in (dict(inner) | nested_attributes(inner, depth - 1)).items():
                if value is not None and not isinstance(value, Mapping):
                    found[f"{str(key)[:80]} {name}"] = value
    return found


def possible_limits(nodes: Mapping[str, Mapping[Any, Any]], keys: list[str]) -> Iterator[str]:
    """For each of the `keys` that may hold limits, a description with an example."""
    for key in keys:
        if plain(key) in _NAMES or has_word(key, _OTHER_SUBJECTS):
            continue
        is_named_so, is_direction = _is_named_as_a_rate(key), _DIRECTION.fullmatch(plain(key))
        for name, data in nodes.items():
            value = data.get(key)
            if is_named_so:
                is_possible = bool(re.search("[1-9]", str(value)))
            elif is_direction:  # 0 and 1 say whether the node is up
                is_possible = is_rate(str(value)) and str(value) not in ("0", "1")
            else:
                is_possible = isinstance(value, str) and bool(_SURE_RATE.fullmatch(value))
            if is_possible:
                yield f"the node attribute {quote(key)} ({quote(str(value))} on {quote(name)})"
                break


def _is_named_as_a_rate(key: str) -> bool:
    word, unit = split_unit(key)
    is_misspelt = any(
        abs(len(word) - len(side)) < 2 and word[:1] == side[0] and suggestion(word, [side])
        for side in ("upload", "download")
    )
    has_rate_word = names_a_rate(key) or has_word(key, _RATES) or _RUN_TOGETHER.search(word)
    return bool(has_rate_word or is_misspelt or _SURE_RATE.fullmatch(f"1 {unit}"))
