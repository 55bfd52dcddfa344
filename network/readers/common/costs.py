"""From the prices that a file spells out to a cost for each arc.

Only one question needs costs, so a fault in them is kept on the network until that is asked.
"""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.network.model import MAX_CAPACITY, MIN_CAPACITY, Kind, Network, NetworkBuilder
from braidcast.network.readers.common.capacities import MISSING
from braidcast.network.readers.common.mirrored import Entry
from braidcast.network.readers.common.quantities import has_word
from braidcast.network.readers.common.repeats import Columns
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.spelling import listing, quote
from braidcast.network.units import narrow

Fault = Callable[[str, int | None], InputError]  # from a problem, and its entry's number if any

_CODES = "usd|eur|gbp|chf|jpy|cny|inr|cad|aud"
_VOLUME = r"(?:[kmgtp]i?)?(?:bit|byte|b)|unit"
_HEADING = re.compile(rf"(?:link|unit)?(cost|price)s?(in)?({_CODES})?((per)?({_VOLUME}))?")
_HINTS = "cost price kosten preis coût prix coste costo custo precio"
_SIGNS = "$€£¥₹"
_CURRENCY = rf"(?:[a-z]{{0,2}}\$|[{_SIGNS}]|{_CODES})"
_PRICE = re.compile(
    rf"([+-]?)(?:({_CURRENCY})\s*+)?([+-]?[\d.,][\d.,'’\s]*+(?:e[+-]?\d++)?)\s*+({_CURRENCY})?"
    rf"\s*+(?:(?:/|per)\s*+({_VOLUME}))?",
    re.IGNORECASE,
)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "INR": "₹"}
_NOT_BARE = re.compile(r"[^\d.,\n]")


class Stated(NamedTuple):
    """What a file says of its links, before any are joined."""

    entries: list[Entry]
    usual: Kind | None
    columns: Columns
    error: Callable[[str, int | None], InputError]  # from a problem, and a link's place if any
    decimals: Callable[[list[str]], list[str]] = list  # gives a table's numbers decimal points


def add_costs(network: Network, builder: NetworkBuilder, stated: Stated) -> None:
    entries, columns = stated.entries, stated.columns

    def fault(problem: str, number: int | None) -> InputError:
        if number is None:
            return stated.error(problem, None)
        tail, head, _, _, place = entries[number]
        return stated.error(f"link {quote(tail)} to {quote(head)}: {problem}", place)

    try:
        place = _find_column([heading for heading, _ in columns.others], columns.capacity, fault)
        if place is not None:
            cells = stated.decimals(_bare_numbers(list(columns.others[place][1]()), fault))
            values = _parse(cells, entries, fault)
            network.costs = _by_arc(values, entries, stated.usual, builder, fault)
    except InputError as error:
        network.cost_problem = str(error)


def may_hold_costs(heading: str) -> bool:
    has_sign = any(sign in heading for sign in _SIGNS)
    return has_sign or bool(_cost_word(heading)) or has_word(heading, _HINTS)


def _cost_word(heading: str) -> str:
    """Its word, if it is a heading like Cost ($/GB) or price_per_gb."""
    found = _HEADING.fullmatch(plain(re.split(r"[(\[]", heading[:200])[0]))
    return found[1] if found else ""


def _find_column(headings: Sequence[str], capacity: str, fault: Fault) -> int | None:
    words = list(map(_cost_word, headings))
    for wanted in ("cost", "price"):
        found = [heading for heading, word in zip(headings, words, strict=True) if word == wanted]
        if len(found) > 1:
            raise fault(f"the cost could be any of {listing(found)}; keep one", None)
        if found:
            return words.index(wanted)
    if _cost_word(capacity):
        raise fault(f"{quote(capacity)} is read as the capacity, so it is not the cost", None)
    if doubtful := next(filter(may_hold_costs, headings), None):
        advice = "call it 'cost' if it is a price for each unit carried, and leave it out if not"
        raise fault(f"{quote(doubtful)} may hold costs; {advice}", None)
    return None


def _bare_numbers(cells: list[str], fault: Fault) -> list[str]:
    """The 0.09 of "$0.09/GB". Nothing is converted, so currencies and volumes must agree."""
    if not _NOT_BARE.search("\n".join(cells)):
        return cells
    numbers: dict[str, str] = {}
    first: dict[str, tuple[str, str]] = {}  # the first currency and volume, each with its cell
    for cell in dict.fromkeys(cells):
        if not (price := _PRICE.fullmatch(narrow(cell).strip())):
            continue
        sign, before, number, after, volume = price.groups("")
        numbers[cell] = sign + number.strip()
        before, after = (_SAME_CURRENCY.get(x.upper(), x.upper()) for x in (before, after))
        for what, mark in (("currency", before), ("currency", after), ("volume", volume)):
            if mark and first.setdefault(what, (mark, cell))[0] != mark:
                problem = f"costs {quote(first[what][1])} and {quote(cell)} differ in their {what}"
                raise fault(f"{problem}; convert them to one", cells.index(cell))
    return list(map(numbers.get, cells, cells))


def _parse(cells: list[str], entries: list[Entry], fault: Fault) -> array[float]:
    values = {cell: _number(cell) for cell in set(cells)}
    bad = {cell for cell, x in values.items() if x and not MIN_CAPACITY <= x <= MAX_CAPACITY}
    for number, cell in enumerate(cells if bad else ()):
        if cell in bad and entries[number][0] != entries[number][1]:  # a self-loop is dropped
            raise fault(_what_is_wrong(cell, values[cell]), number)
    return array("d", map(values.__getitem__, cells))


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell) or 0.0  # not -0.0
    except ValueError:
        return math.nan


def _what_is_wrong(cell: str, value: float) -> str:
    if cell.strip().lower() in MISSING:
        return "no cost; give every link one, with 0 for a free link"
    if value < 0:
        return f"cost {quote(cell)} is negative"
    if value == math.inf:
        return f"cost {quote(cell)} is infinite; leave the link out instead"
    if math.isnan(value):
        return f"cost {quote(cell)} is not a number such as 2 or $0.09"
    return f"cost {quote(cell)} is outside the limits: 0, or {MIN_CAPACITY:g} to {MAX_CAPACITY:g}"


def _by_arc(
    values: array[float],
    entries: list[Entry],
    usual: Kind | None,
    builder: NetworkBuilder,
    fault: Fault,
) -> tuple[array[float], array[float]]:
    """For u→v and for v→u. A plan has one flow for an arc, so an arc has one cost."""
    if len(entries) == builder.pairs:  # each entry is a link of its own
        return values, values
    costs, is_set = array("d", [0.0]) * (2 * builder.pairs), bytearray(2 * builder.pairs)
    arcs = builder.arcs
    if len(arcs) < len(entries):  # it was given them joined
        arcs = array("i", (builder.arc(entry[0], entry[1]) for entry in entries))
    for number, (entry, arc, value) in enumerate(zip(entries, arcs, values, strict=True)):
        if arc < 0 or entry[2] == 0:
            continue
        for each in (arc,) if (entry[3] or usual) == "oneway" else (arc, arc ^ 1):
            if is_set[each] and costs[each] != value:
                raise fault(
                    f"it costs {value:.12g}, and an earlier one between them {costs[each]:.12g}; "
                    "give both one cost, make each a oneway link of its own direction, or lead "
                    "one through a node of its own",
                    number,
                )
            costs[each], is_set[each] = value, True
    return costs[0::2], costs[1::2]
