"""Each node's upload and download, wherever they are stated, and how they join a network."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, Literal

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Network
from braidcast.network.readers.common.capacities import NAN, Capacities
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


def find_side(headings: Sequence[str], side: str, *, loosely: bool = False) -> int | None:
    """The place of the column or attribute that holds uploads, or downloads."""
    words = [split_unit(heading)[0] for heading in headings]
    for stem in _WORDS[side].split() if loosely else (side,):
        known = {stem + noun for noun in _NOUNS} | {noun + stem for noun in _NOUNS}
        found = [place for place, word in enumerate(words) if word in known]
        if len(found) > 1:
            choices = listing([headings[place] for place in found])
            raise InputError(f"the {side} could be any of {choices}; rename all but one")
        if found:
            return found[0]
    return None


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

    def take_attributes(self, nodes: Mapping[str, Mapping[Any, Any]]) -> None:
        """From the attributes of a graph's nodes, such as `upload` or `download_mbps`."""
        keys = [key for key in dict.fromkeys(chain(*nodes.values())) if isinstance(key, str)]
        for side in SIDES:
            try:
                place = find_side(keys, side)
            except InputError as error:
                raise self._error(error, 0) from None
            if place is None:
                continue
            key = keys[place]
            for name, data in nodes.items():
                if key in data and str(data[key]) not in NAN:
                    self.lines.setdefault(name, 0)
                    self.set(name, side, str(data[key]), split_unit(key)[1])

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
