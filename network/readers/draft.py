"""A network while it is read. The rules for capacities, units and kinds are the same in every
format, so they are here."""

from collections.abc import Sequence
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.network.model import Kind, Network, NetworkBuilder, check_capacity
from braidcast.network.readers.options import Options
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile
from braidcast.network.units import format_rate, parse_rate, unit_scale


class Entry(NamedTuple):
    """A link as its file states it."""

    tail: str
    head: str
    capacity: float | None
    kind: Kind | None
    line: int


class Draft:
    def __init__(self, file: TextFile, options: Options) -> None:
        self.file = file
        self.options = options
        self.entries: list[Entry] = []
        self.notes: list[str] = []
        self._samples: dict[bool, str] = {}  # the first capacity with a unit, and without

    def add_link(
        self, tail: str, head: str, capacity: str, kind: Kind | None, line: int, unit: str = ""
    ) -> None:
        """An empty `capacity` is a missing one. `unit` applies if it has none of its own."""
        try:
            value = self._parse(capacity, unit) if capacity else None
        except InputError as error:
            raise self.file.error(f"link {quote(tail)} to {quote(head)}: {error}", line) from None
        self.entries.append(Entry(tail, head, value, kind, line))

    def build(self, nodes: Sequence[str] = (), attributes: Sequence[str] | None = None) -> Network:
        """`attributes` might hold the missing capacities; None if the format has no such thing."""
        if not self.entries:
            raise self.file.error("the file has no links")
        default = self._default_capacity(attributes)
        builder = NetworkBuilder()
        for name in nodes:
            builder.add_node(name)
        usual = self.options.links or "shared"
        for tail, head, capacity, kind, _ in self.entries:
            builder.add_link(tail, head, default if capacity is None else capacity, kind or usual)
        network = builder.build()
        network.unit = "bit/s" if True in self._samples else None
        network.notes += self.notes
        if self.options.links and all(entry.kind for entry in self.entries):
            network.notes.append("--links has no effect: the file states the kind of every link")
        return network

    def _parse(self, text: str, unit: str) -> float:
        try:
            value, has_unit = parse_rate(text)
            if unit and not has_unit:
                if unit_scale(unit) is None:
                    raise InputError(f"unit {quote(unit)} is unknown; use one such as Mbit/s")
                value, has_unit = parse_rate(f"{text} {unit}")
        except InputError as error:
            raise InputError(f"capacity {error}") from None
        if value and has_unit not in self._samples:  # 0 is 0 in any unit
            self._samples[has_unit] = text
            if len(self._samples) == 2:
                raise InputError(
                    f"capacity {quote(self._samples[True])} has a unit and "
                    f"{quote(self._samples[False])} has none; give one to all or to none"
                )
        return check_capacity(value)

    def _default_capacity(self, attributes: Sequence[str] | None) -> float:
        lacking = [entry for entry in self.entries if entry.capacity is None]
        if not lacking:
            return 0.0
        default = self.options.default_capacity
        if default is None:
            raise self._lack_of_capacity(lacking, attributes)
        if self.options.default_has_unit:
            if False in self._samples:
                raise self.file.error("--default-capacity has a unit, but the file's have none")
            self._samples.setdefault(True, "")
        rate = format_rate(default, "bit/s" if True in self._samples else None)
        self.notes.append(f"links given the default capacity of {rate}: {len(lacking)}")
        return default

    def _lack_of_capacity(self, lacking: list[Entry], others: Sequence[str] | None) -> InputError:
        first = lacking[0]
        advice = "give --default-capacity RATE"
        if others is not None:
            advice += ", or name where capacities are with --capacity-attribute"
            advice += f" (the links have {listing(others)})" if others else ""
        return self.file.error(
            f"no capacity on {len(lacking):,} of {len(self.entries):,} links, first on "
            f"{quote(first.tail)} to {quote(first.head)}; {advice}",
            first.line,
        )
