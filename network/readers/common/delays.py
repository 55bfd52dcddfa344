"""From the times that a file spells out to a delay for each link.

Only simulated and emulated lines need delays, so a fault in them is a note until then.
"""

import re
from array import array
from collections.abc import Sequence
from statistics import fmean

from braidcast.network.errors import InputError
from braidcast.network.model import Network, NetworkBuilder
from braidcast.network.readers.common.capacities import MISSING
from braidcast.network.readers.common.costs import Stated
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.spelling import listing, quote
from braidcast.network.units import is_time_unit, parse_seconds

_WORDS = ("delay", "latency", "rtt")  # in order of preference
_HEADING = re.compile(
    r"(?:link|oneway|prop|propagation|avg|mean|(?P<both>roundtrip))?"
    rf"(?P<word>{'|'.join(_WORDS)})(?:in)?(?P<unit>.*)"
)
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?!\d{3}(?!\d))|(?<=^0),")  # 1,500 could be either


def add_delays(network: Network, builder: NetworkBuilder, stated: Stated) -> None:
    try:
        if (place := _find_column(stated)) is not None:
            heading, cells = stated.columns.others[place]
            values = _parse(list(cells()), heading, stated)
            network.delays = _by_link(values, stated, builder, network.notes)
    except InputError as error:
        network.delay_problem = str(error)
        network.notes.append(f"the delays were not read: {error}")


def _find_column(stated: Stated) -> int | None:
    headings = [heading for heading, _ in stated.columns.others]
    words = [match["word"] if (match := _match(heading)) else "" for heading in headings]
    for wanted in _WORDS:
        found = [heading for heading, word in zip(headings, words, strict=True) if word == wanted]
        if len(found) > 1:
            raise stated.error(f"the delay could be any of {listing(found)}; keep one", None)
        if found:
            return words.index(wanted)
    return None


def _match(heading: str) -> re.Match[str] | None:
    match = _HEADING.fullmatch(plain(heading[:200]))
    return match if match and (not match["unit"] or is_time_unit(match["unit"])) else None


def _parse(cells: list[str], heading: str, stated: Stated) -> list[float | None]:
    """Each entry's seconds, one way. None where it has none."""
    match = _match(heading)
    assert match
    ways = 2 if match["word"] == "rtt" or match["both"] else 1
    values: dict[str, float | None] = dict.fromkeys(cells)
    for cell in values:
        if cell.strip().lower() in MISSING:
            continue
        try:
            values[cell] = parse_seconds(_DECIMAL_COMMA.sub(".", cell), match["unit"]) / ways
        except InputError as error:
            tail, head, _, _, place = stated.entries[cells.index(cell)]
            problem = f"link {quote(tail)} to {quote(head)}: {heading} {error}"
            raise stated.error(problem, place) from None
    return [values[cell] for cell in cells]


def _by_link(
    values: Sequence[float | None], stated: Stated, builder: NetworkBuilder, notes: list[str]
) -> "array[float]":
    """A link has one delay. The mean of its two directions keeps the round trip."""
    if len(stated.entries) == builder.pairs:  # each entry is a link of its own
        return array("d", (value or 0.0 for value in values))
    given: list[list[float]] = [[] for _ in range(builder.pairs)]
    for (tail, head, *_), value in zip(stated.entries, values, strict=True):
        if value is not None and tail != head:
            given[builder.arc(tail, head) // 2].append(value)
    if differing := sum(len(set(own)) > 1 for own in given):
        notes.append(f"links given the mean of their entries' different delays: {differing}")
    return array("d", (fmean(own) if len(set(own)) > 1 else max(own, default=0.0) for own in given))
