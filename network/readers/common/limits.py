"""Each node's upload and download, wherever they are stated, and how they join a network."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, Literal

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Network
from braidcast.network.readers.common.capacities import NAN, Capacities
from braidcast.network.readers.common.node_attributes import nested_attributes, possible_limits
from braidcast.network.readers.common.vocabulary import split_unit
from braidcast.network.spelling import listing, quote
from braidcast.network.terminals import find_node

SIDES = ("upload", "download")

_INFINITE = frozenset({"inf", "infinity", "infinite"})
_NOUNS = ("", "limit", "speed", "rate", "capacity", "cap", "bandwidth", "bw", "max")
# The first word can mean nothing else. An "uplink" may be a neighbour, and "out" a degree.
_WORDS = {
    "upload": "upload up uplink upstream egress tx out outbound outgoing send ul",
    "download": "download down downlink downstream ingress rx in inbound incoming receive dl",
}
_LIMIT_NOUN = "limits?|speed|capacity|cap|bandwidth|bw"
_QUALIFIERS = f"(?:{_LIMIT_NOUN}|host|node|nic|network|net|maximum|max)*+"


def find_side(headings: Sequence[str], side: str, *, loosely: bool = False) -> int | None:
    """The place of the column or attribute that holds uploads, or downloads."""
    words = [split_unit(heading)[0] for heading in headings]
    for stem in _WORDS[side].split() if loosely else (side,):
        known = {stem + noun for noun in _NOUNS} | {noun + stem for noun in _NOUNS}
        if found := [place for place, word in enumerate(words) if word in known]:
            break
    else:
        found = [place for place, word in enumerate(words) if _spells_out(word, side)]
    if len(found) > 1:
        choices = listing([headings[place] for place in found])
        raise InputError(f"the {side} could be any of {choices}; rename all but one")
    return found[0] if found else None


def _spells_out(word: str, side: str) -> bool:
    """Whether it names both a direction and a limit, as "host_bandwidth_up" does.

    A switch's "uplink_speed" is that of one cable, so it does not.
    """
    stems = "|".join(stem for stem in _WORDS[side].split() if not stem.endswith("link"))
    match = re.fullmatch(f"{_QUALIFIERS}({stems}){_QUALIFIERS}", word)
    return bool(match and (match[1] == side or re.search(_LIMIT_NOUN, word)))


def _with_nested(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    if not any(isinstance(value, dict) for value in data.values()):
        return data
    flat = {key: value for key, value in data.items() if not isinstance(value, dict)}
    return nested_attributes(data) | flat


class LimitTable:
    """Limits and addresses by node name. None stands for a limit that is stated to be absent."""

    def __init__(self, usual_unit: str, error: Callable[[object, int], InputError]) -> None:
        """`error` makes an error from a problem and its line, which may be 0."""
        self.lines: dict[str, int] = {}  # every node that is listed, in order
        self.uploads: dict[str, float | None] = {}
        self.downloads: dict[str, float | None] = {}
        self.addresses: dict[str, str] = {}
        self.notes: list[str] = []
        self._values = Capacities(usual_unit, "limit")
        self._error = error

    @property
    def unit(self) -> Literal["bit/s"] | None:
        return self._values.unit

    def add_node(self, name: str, line: int = 0) -> None:
        if name in self.lines:
            first = f", first on line {self.lines[name]}" if self.lines[name] else ""
            raise self._error(f"node {quote(name)} is listed twice{first}", line)
        self.lines[name] = line

    def set(self, name: str, side: str, text: str, unit: str = "") -> None:
        """An empty `text` is no limit. `unit` applies if it has none of its own."""
        try:
            value = None if text.strip().lower() in _INFINITE else self._values[text, unit]
        except InputError as error:
            raise self._error(f"the {side} of {quote(name)}: {error}", self.lines[name]) from None
        limits = self.uploads if side == "upload" else self.downloads
        limits[name] = None if value == UNLIMITED else value

    def take_attributes(
        self, nodes: Mapping[str, Mapping[Any, Any]], *, has_other_limits: bool
    ) -> str | None:
        """Take limits from the attributes of a graph's nodes, such as `upload` or `download_mbps`.

        Returns the reason to refuse the graph, if another attribute may be a limit too. The user
        settles that by stating both sides, or by giving other limits.
        """
        nodes = {name: _with_nested(data) for name, data in nodes.items()}
        keys = [key for key in dict.fromkeys(chain(*nodes.values())) if isinstance(key, str)]
        unread = list(keys)
        for side in SIDES:
            try:
                place = find_side(keys, side)
            except InputError as error:
                raise self._error(error, 0) from None
            if place is None:
                continue
            key = keys[place]
            unread.remove(key)
            for name, data in nodes.items():
                if key in data and str(data[key]) not in NAN:
                    self.lines.setdefault(name, 0)
                    self.set(name, side, str(data[key]), split_unit(key)[1])
        if len(keys) - len(unread) == len(SIDES):
            return None
        attribute = next(possible_limits(nodes, unread), None)
        if attribute is None:
            return None
        if has_other_limits:
            self.notes.append(f"{attribute} was not read as a limit")
            return None
        return (
            f"{attribute} may limit what a node sends or receives; call it upload or download, or "
            "state the limits with --limits, where an empty cell is no limit"
        )

    def apply(self, network: Network) -> None:
        """What is stated here takes the place of what the network had."""
        self._agree_on_unit(network)
        names: dict[int, str] = {}
        for name, line in self.lines.items():
            try:
                node = find_node(network, name)
            except InputError as error:
                raise self._error(error, line) from None
            if names.setdefault(node, name) != name:
                raise self._error(
                    f"node {quote(name)} is also listed as {quote(names[node])}", line
                )
            for new, old in ((self.uploads, network.uploads), (self.downloads, network.downloads)):
                if (value := new.get(name)) is not None:
                    old[node] = value
                elif name in new:
                    old.pop(node, None)
            if name in self.addresses:
                network.addresses[node] = self.addresses[name]
            if network.switched and node not in network.uploads:
                problem = f"host {quote(name)} has no upload; with no links, every host needs one"
                raise self._error(problem, line)
        network.notes += self.notes

    def _agree_on_unit(self, network: Network) -> None:
        stated = chain(self.uploads.items(), self.downloads.items())
        name = next((name for name, value in stated if value), None)
        if name is None or self.unit == network.unit:
            return
        limits = chain(network.uploads.values(), network.downloads.values())
        rates = chain(network.shared, network.forward, network.backward, limits)
        if any(0 < rate < UNLIMITED for rate in rates):
            sides = ("a unit", "none") if self.unit else ("no unit", "one")
            problem = "the limits have {} and the network's rates have {}".format(*sides)
            raise self._error(f"{problem}; give all a unit, or use --unit", self.lines[name])
        network.unit = self.unit
