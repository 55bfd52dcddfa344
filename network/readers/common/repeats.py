"""Entries for the same link. Parallel cables add up; measurements on two days must not."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from statistics import fmean
from typing import NamedTuple

from braidcast.network.model import Kind
from braidcast.network.readers.common.mirrored import Entry
from braidcast.network.readers.common.options import Repeats
from braidcast.network.readers.common.quantities import has_word, is_measured, is_occasion
from braidcast.network.spelling import quote

_RULES: dict[str, Callable[[list[float]], float]] = {
    "sum": sum,
    "mean": fmean,
    "min": min,
    "max": max,
}
_PORTS = "port interface iface intf if"


class Columns(NamedTuple):
    """What else a file says about its entries."""

    capacity: str  # the heading
    others: Sequence[tuple[str, Callable[[], Iterable[str]]]]  # a heading, and each entry's value


def find_measurements(
    entries: list[Entry], usual: Kind | None, columns: Columns, *, by_direction: bool
) -> tuple[str, int] | None:
    """A problem and its place, if entries that would be added up may be repeated measurements."""
    occasions = [
        (heading, list(values()))
        for heading, values in columns.others
        if is_occasion(heading, next(filter(None, islice(values(), 100)), ""))
    ]
    measured = is_measured(columns.capacity)
    if not (measured or occasions):
        return None
    for group in _groups(entries, usual, by_direction):
        apart = [heading for heading, values in occasions if len({values[i] for i in group}) > 1]
        if len(group) > 1 and (apart or measured):
            tail, head, _, _, place = entries[group[1]]
            clue = f"a different {quote(apart[0])}" if apart else f"a {quote(columns.capacity)}"
            problem = (
                f"{quote(tail)} to {quote(head)} is listed {len(group):,} times with {clue}; give "
                "--repeats mean, min or max for measurements of one link, or sum for parallel links"
            )
            if any(entries[i][0] != tail for i in group):
                problem += ", and --links oneway if each entry is one direction"
            return problem, place
    return None


def lists_both_ends(entries: list[Entry], columns: Columns) -> bool:
    """Whether a cable is listed from each end, with its ports swapped, as LLDP reports it."""
    ports = [values for heading, values in columns.others if has_word(heading, _PORTS)]
    if len(ports) != 2:
        return False
    cables = {
        ((entry[0], near), (entry[1], far))
        for entry, near, far in zip(entries, ports[0](), ports[1](), strict=True)
        if near and far and entry[0] != entry[1]
    }
    return any((far, near) in cables for near, far in cables)


def combine(entries: list[Entry], usual: Kind | None, rule: Repeats) -> list[Entry]:
    """One entry for each link. A measurement that is missing does not count."""
    combined = []
    for group in _groups(entries, usual, by_direction=False):
        tail, head, _, kind, place = entries[group[0]]
        values = [value for i in group if (value := entries[i][2]) is not None]
        combined.append((tail, head, _RULES[rule](values) if values else None, kind, place))
    return combined


def _groups(entries: list[Entry], usual: Kind | None, by_direction: bool) -> Iterable[list[int]]:
    groups: dict[object, list[int]] = {}
    for number, (tail, head, _, stated, _) in enumerate(entries):
        kind = stated or usual or "shared"
        in_order = by_direction or kind == "oneway" or tail < head
        link = (tail, head, kind) if in_order else (head, tail, kind)
        groups.setdefault(number if tail == head else link, []).append(number)
    return groups.values()
