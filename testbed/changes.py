"""What a user asks to have changed, checked and put in the protocol's terms."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from braidcast._settings import rate_of
from braidcast.network.errors import InputError
from braidcast.network.model import KINDS, Kind, check_capacity
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.units import bits_per_unit, parse_seconds
from braidcast.protocol.control.lines import MAX_DELAY_SECONDS, MIN_BITS_PER_SECOND, Line
from braidcast.protocol.schema import MAX_NAME_LENGTH
from braidcast.protocol.terms import LimitChange, LinkChange

Rate = float | str

UNCHANGED = "unchanged"
NO_LIMIT = ("none", "unlimited")


def why_not(action: str) -> str:
    """Why a network does not allow this action."""
    if action in ("kill", "restart"):
        return f"{action}: an operator cannot {action} a deployed node; do that on its host"
    return f"{action} needs emulated lines: start or deploy the network with --emulate"


def link_change(u: str, v: str, capacity: Rate, kind: Kind | None, unit: str | None) -> LinkChange:
    _check_names(u, v)
    if kind not in (*KINDS, None):
        raise InputError(f"the kind {quote(kind)} is not shared, duplex or oneway")
    rate = check_capacity(rate_of(capacity, "capacity", unit))
    return LinkChange(tail=u, head=v, capacity=rate, kind=kind)


def limit_change(node: str, sides: Mapping[str, Rate | None], unit: str | None) -> LimitChange:
    _check_names(node)
    if not sides:
        raise InputError("limit: give an upload, a download or both")
    rates: dict[Any, float | None] = {side: limit_of(x, side, unit) for side, x in sides.items()}
    return LimitChange(node=node, sides=rates)


def limit_of(given: Rate | None, what: str, unit: str | None) -> float | None:
    """None is no limit."""
    if given is None or str(given).strip().lower() in NO_LIMIT:
        return None
    rate = rate_of(given, what, unit)
    try:
        return check_capacity(rate)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def delay_seconds(delay: float | str) -> float:
    """A line's delay, from seconds or from text such as "10ms"."""
    text = str(delay).strip()
    try:
        seconds = parse_seconds(text, usual_unit="s")
    except InputError as error:
        raise InputError(f"the delay {error}") from None
    if seconds > MAX_DELAY_SECONDS:
        hint = f"; for milliseconds, write {text}ms" if re.fullmatch(r"[\d.]+", text) else ""
        raise InputError(f"the delay {quote(delay)} is more than {MAX_DELAY_SECONDS:g} s{hint}")
    return seconds


def find_line(lines: Iterable[Line], u: str, v: str) -> Line:
    """The line between two nodes, as seen from `u`."""
    known = {line.ends: line for line in lines}
    if line := known.get(frozenset((u, v))):
        return line.seen_from(u)
    if neighbours := [line.seen_from(u).v for ends, line in known.items() if u in ends]:
        hint = suggestion(v, neighbours) or f"; {u}'s neighbours are {listing(neighbours)}"
    else:
        hint = suggestion(u, {name for ends in known for name in ends})
    raise InputError(f"there is no link between {quote(u)} and {quote(v)}{hint}")


def shaped(
    line: Line,
    capacity: Rate | None,
    delay: float | str | None,
    kind: Kind | None,
    unit: str | None,
) -> Line:
    """The line with another capacity from `line.u` to `line.v`, another delay, or both."""
    if capacity is None and delay is None:
        raise InputError("shape: give a capacity, a delay or both")
    if delay is not None:
        line = line.model_copy(update={"delay": delay_seconds(delay)})
    if capacity is None:
        return line
    change = link_change(line.u, line.v, capacity, kind, unit)
    if change.capacity * bits_per_unit(unit) < MIN_BITS_PER_SECOND:
        least = f"{MIN_BITS_PER_SECOND // 1000} kbit/s"
        raise InputError(f"shape: {quote(capacity)} is less than a line's least, {least}; use cut")
    return changed(line, change).model_copy(update={"is_shaped": True})


def changed(line: Line, change: LinkChange) -> Line:
    try:
        return line.model_copy(update={"terms": line.terms.changed(change, line.terms.revision)})
    except ValueError as error:
        raise InputError(f"the link from {line.u} to {line.v} is unchanged: {error}") from None


def _check_names(*names: str) -> None:
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(f"unknown node {quote(name)}")
