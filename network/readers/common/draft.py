"""A network while it is read. The rules for capacities, units and kinds are the same in every
format, so they are here."""

import shlex
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Kind, Network, NetworkBuilder
from braidcast.network.readers.common.capacities import Capacities
from braidcast.network.readers.common.costs import Stated, add_costs
from braidcast.network.readers.common.delays import add_delays
from braidcast.network.readers.common.doubts import note_shared_ports, odd_names, unread_columns
from braidcast.network.readers.common.mirrored import Entry, find_mirrored
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.quantities import is_measured, names_something_else
from braidcast.network.readers.common.repeats import (
    Columns,
    combine,
    find_measurements,
    lists_both_ends,
)
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile
from braidcast.network.units import format_rate

_IDENTIFIERS = ("key", "edgeid", "linkid")  # numbers, but never capacities
_MAX_COLUMNS = 100  # that are looked at for clues


class Draft:
    def __init__(
        self, file: TextFile, options: Options, line_of: Callable[[int], int] = int
    ) -> None:
        """A link's `place` is its line, or whatever `line_of` turns into that for an error."""
        self.file = file
        self.options = options
        self.entries: list[Entry] = []
        self.notes: list[str] = []
        self._line_of = line_of
        self._capacities = Capacities(options.unit)

    def error(self, problem: object, place: int | None) -> InputError:
        return self.file.error(problem, 0 if place is None else self._line_of(place))

    def add_link(
        self, tail: str, head: str, capacity: str, kind: Kind | None, place: int, unit: str = ""
    ) -> None:
        """An empty `capacity` is a missing one. `unit` applies if it has none of its own."""
        try:
            value = self._capacities[capacity, unit]
        except InputError as error:
            raise self.error(f"link {quote(tail)} to {quote(head)}: {error}", place) from None
        self.entries.append((tail, head, value, kind, place))

    def build(
        self,
        nodes: Collection[str] = (),
        candidates: Sequence[str] | None = None,
        *,
        multigraph: bool = False,
        are_arcs: bool = False,
        columns: Columns | None = None,
        decimals: Callable[[list[str]], list[str]] = list,
    ) -> Network:
        """`candidates` are attributes that might hold capacities; None if the format has none.

        In a `multigraph`, A,B and B,A are surely two links. Where entries `are_arcs`, they are
        surely its two directions. Costs and delays are among the `columns`, and costs pass through
        `decimals`.
        """
        if not self.entries:
            raise self.file.error("the file has no links")
        all_columns = columns
        if columns:
            columns = columns._replace(others=columns.others[:_MAX_COLUMNS])
            self.notes += unread_columns(columns)
            are_arcs |= lists_both_ends(self.entries, columns)
        if self.options.all_links:
            are_arcs |= any(entry[3] == "oneway" for entry in self.entries)
            self.entries = [(*entry[:3], None, entry[4]) for entry in self.entries]
        rule, stated = self.options.repeats, self.entries
        if rule and rule != "sum":
            self.entries = combine(stated, self.options.links, rule)
            if joined := len(stated) - len(self.entries):
                self.notes.append(f"repeated entries joined by their {rule}: {joined}")
        default = self._default_capacity(candidates)
        builder = self._merge(nodes, default, self.entries)
        if are_arcs or not multigraph:
            whole = builder if stated is self.entries else self._merge((), default, stated)
            if self._drop_mirrored(stated, whole, are_arcs):
                builder = self._merge(nodes, default, self.entries)
        if builder.parallel_links and columns and not rule:
            were_mirrored = stated is not self.entries
            found = find_measurements(
                stated, self.options.links, columns, by_direction=were_mirrored
            )
            if found:
                self.needs_option(*found)
        network = builder.build()
        if network.notes and UNLIMITED in self._capacities.values():  # parallel ones were added up
            for column in (network.forward, network.backward, network.shared):
                column[:] = array("d", (min(value, UNLIMITED) for value in column))
        network.unit = self._capacities.unit
        if all_columns:
            facts = Stated(stated, self.options.links, all_columns, self.error, decimals)
            add_costs(network, builder, facts)
            add_delays(network, builder, facts)
        network.notes += [*self.notes, *odd_names(network.names), *self._idle_options()]
        if columns and is_measured(columns.capacity):
            note_shared_ports(network)
        self._fill_survey(default)
        return network

    def _merge(
        self, nodes: Collection[str], default: float | None, entries: list[Entry]
    ) -> NetworkBuilder:
        builder = NetworkBuilder()
        for name in nodes:
            builder.add_node(name)
        usual, filler = self.options.links or "shared", default or 0.0
        builder.add_links(
            (tail, head, filler if capacity is None else capacity, kind or usual)
            for tail, head, capacity, kind, _ in entries
        )
        return builder

    def _drop_mirrored(self, entries: list[Entry], builder: NetworkBuilder, are_arcs: bool) -> bool:
        found = find_mirrored(entries, self.options, *builder.two_way_pairs(), are_arcs=are_arcs)
        if found.problem:
            self.needs_option(found.problem, found.place)
        if found.note:
            self.notes.append(found.note)
        self.entries = found.kept or self.entries
        return bool(found.kept)

    def _default_capacity(self, candidates: Sequence[str] | None) -> float | None:
        lacking = [entry for entry in self.entries if entry[2] is None]
        if not lacking:
            return None
        default = self.options.default_capacity
        if default is None:
            tail, head, _, _, place = lacking[0]
            self.needs_option(
                f"no capacity on {len(lacking):,} of {len(self.entries):,} links, first on "
                f"{quote(tail)} to {quote(head)}; {_advice(candidates)}",
                place,
            )
            return None
        if self.options.default_has_unit and not self._capacities.admit_unit():
            raise self.file.error(
                "--default-capacity has a unit, but the file's capacities have none; "
                "name theirs with --unit"
            )
        rate = format_rate(default, self._capacities.unit)
        self.notes.append(f"links given the default capacity of {rate}: {len(lacking)}")
        return default

    def needs_option(self, problem: str, place: int | None) -> None:
        """Refuse the file, or in an inventory record why it would be refused."""
        if self.options.inventory is None:
            raise self.error(problem, place)
        self.options.inventory.problems.append(str(self.error(problem, place)))

    def _idle_options(self) -> list[str]:
        notes = []
        if self.options.links and all(entry[3] for entry in self.entries):
            notes.append("--links has no effect: the file states every kind; use --all-links")
        if self.options.unit and self._capacities.ignored_usual_unit:
            notes.append("--unit has no effect on the file: it states the unit of every capacity")
        return notes

    def _fill_survey(self, default: float | None) -> None:
        if inventory := self.options.inventory:
            usual = self.options.links or "shared"
            inventory.kinds = dict(Counter(entry[3] or usual for entry in self.entries))
            values = (default if entry[2] is None else entry[2] for entry in self.entries)
            known = [value for value in values if value is not None]
            inventory.capacities = (min(known), max(known)) if known else None
            inventory.lacking = len(self.entries) - len(known)


def _advice(candidates: Sequence[str] | None) -> str:
    default = "give --default-capacity RATE"
    if candidates is None:
        return default
    candidates = [
        name
        for name in candidates
        if plain(name) == "weight"
        or not (plain(name) in _IDENTIFIERS or names_something_else(name))
    ]
    if len(candidates) == 1 and candidates[0].isprintable():
        option = f"--capacity-attribute {shlex.quote(candidates[0][:80])}"
        return f"give {option} if that is the capacity, or --default-capacity RATE"
    hint = f" (there are numbers in {listing(candidates)})" if candidates else ""
    return f"{default}, or name where capacities are with --capacity-attribute{hint}"
