"""Reading a plan file. This checks its shape only; `verifier/` checks what it claims."""

import json
import os
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from braidcast.network.errors import InputError
from braidcast.network.plan import SOURCES_FORMAT, Arc, Cut, Distance, Limit, Plan, Round, Tree
from braidcast.network.spelling import quote
from braidcast.network.textfile import read_text

T = TypeVar("T")
_REQUIRED: Any = object()


def load_plan(path: str | os.PathLike[str]) -> Plan:
    file = read_text(Path(path))
    try:
        return plan_from_dict(json.loads(file.text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise file.error(f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise file.error("not a plan: it is nested too deeply") from None
    except ValueError as error:  # an InputError, or an integer with too many digits
        raise file.error(error) from None


def plan_from_dict(content: dict[str, Any]) -> Plan:
    """The inverse of `Plan.to_dict`. Unknown keys are ignored, so that keys can be added."""
    try:
        version = _field(content, "format", _integer)
        if version > SOURCES_FORMAT:
            newest = f"this Braidcast reads ({SOURCES_FORMAT})"
            raise InputError(f"plan format {version} is newer than {newest}; upgrade")
        sources = _field(content, "sources", _sources) if version == SOURCES_FORMAT else ()
        if not sources and content.get("sources"):
            raise InputError(f"a plan with sources has format {SOURCES_FORMAT}, not {version}")
        return Plan(
            source=sources[0] if sources else _field(content, "source", _text),
            sources=sources,
            receivers=_field(content, "receivers", _names),
            unreachable=_field(content, "unreachable", _names),
            rate=_field(content, "rate", _number),
            upper_bound=_field(content, "upper_bound", _number),
            converged=_field(content, "converged", _boolean),
            arcs=_field(content, "arcs", _list_of(_arc)),
            flows=_field(content, "flows", _by_name(_by_arc("flow")), None),
            cuts=_field(content, "cuts", _list_of(_cut)),
            distances=_field(content, "distances", _list_of(_distance), ()),
            unit=_field(content, "unit", _text, None),
            balanced_rate=_field(content, "balanced_rate", _number, None),
            history=_field(content, "history", _list_of(_bounds), ()),
            asked_rate=_field(content, "asked_rate", _number, None),
            feasible=_field(content, "feasible", _boolean, None),
            stats=_field(content, "stats", _stats),
            limits=_field(content, "limits", _list_of(_limit), ()),
            trees=_field(content, "trees", _list_of(_tree), None),
            trees_proved=_field(content, "trees_proved", _boolean, None),
            single_tree_rate=_field(content, "single_tree_rate", _number, None),
            cost=_field(content, "cost", _number, None),
            ordinary_cost=_field(content, "ordinary_cost", _number, None),
            trace=_field(content, "trace", _list_of(_round), None),
        )
    except _Malformed as error:
        raise InputError(f"{error.where.lstrip('.') or 'the plan'} {error}") from None


class _Malformed(Exception):
    """Gathers its path on the way out, so that a sound plan never pays for building one."""

    where = ""


def _expected(what: str, value: object) -> _Malformed:
    if isinstance(value, dict | list):
        found = "a list" if isinstance(value, list) else "an object"
    else:
        found = quote(value)
    return _Malformed(f"must be {what}, not {found}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Parsers differ on which of two equal keys wins, so such a plan has no one meaning."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key {quote(key)} is repeated")
        content[key] = value
    return content


def _field(owner: object, key: str, read: Callable[[Any], T], default: T = _REQUIRED) -> T:
    if not isinstance(owner, dict):
        raise _expected("an object", owner)
    if default is not _REQUIRED and owner.get(key) is None:
        return default
    if key not in owner:
        raise _Malformed(f"has no {key!r}")
    try:
        return read(owner[key])
    except _Malformed as error:
        error.where = (f".{key}" if str(key).isidentifier() else f"[{quote(key)}]") + error.where
        raise


def _list_of(read: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    def read_list(values: object) -> tuple[T, ...]:
        if not isinstance(values, list):
            raise _expected("a list", values)
        items: list[T] = []
        try:
            for value in values:
                items.append(read(value))
        except _Malformed as error:
            error.where = f"[{len(items)}]{error.where}"
            raise
        return tuple(items)

    return read_list


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise _expected("text", value)
    return value


def _boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise _expected("true or false", value)
    return value


def _integer(value: object) -> int:
    if type(value) is not int or value < 1:
        raise _expected("a whole number from 1", value)
    return value


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _expected("a number", value)
    if not abs(value) <= sys.float_info.max:
        raise _expected("a finite number", value)
    return float(value)


_names = _list_of(_text)


def _sources(values: object) -> tuple[str, ...]:
    if not (names := _names(values)):
        raise _Malformed("must hold a name")
    return names


def _pair(item: object) -> tuple[Hashable, Hashable]:
    if len(names := _names(item)) != 2:
        raise _Malformed("must hold two names")
    return names[0], names[1]


def _tree(item: object) -> Tree:
    return Tree(_field(item, "rate", _number), _field(item, "arcs", _list_of(_pair)))


def _ends(item: object) -> tuple[str, str]:
    return _field(item, "from", _text), _field(item, "to", _text)


def _arc(item: object) -> Arc:
    return Arc(*_ends(item), _field(item, "share", _number), _field(item, "flow", _number))


def _cut(item: object) -> Cut:
    return Cut(_field(item, "weight", _number), _field(item, "nodes", _names))


def _distance(item: object) -> Distance:
    kind: Any = _field(item, "kind", _text)
    if kind not in ("shared", "oneway"):
        raise _Malformed(f"has the unknown kind {quote(kind)}")
    numbers = _field(item, "capacity", _number), _field(item, "distance", _number)
    return Distance(*_ends(item), kind, *numbers)


def _limit(item: object) -> Limit:
    side: Any = _field(item, "side", _text)
    if side not in ("upload", "download"):
        raise _Malformed(f"has the unknown side {quote(side)}")
    numbers = _field(item, "capacity", _number), _field(item, "price", _number)
    return Limit(_field(item, "node", _text), side, *numbers)


def _bounds(item: object) -> tuple[float, float]:
    bounds = _list_of(_number)(item)
    if len(bounds) != 2:
        raise _Malformed("must hold two bounds")
    return bounds[0], bounds[1]


def _by_name(read: Callable[[Any], T]) -> Callable[[Any], dict[Hashable, T]]:
    def read_table(table: object) -> dict[Hashable, T]:
        if not isinstance(table, dict):
            raise _expected("an object", table)
        return {name: _field(table, name, read) for name in table}

    return read_table


def _by_arc(key: str) -> Callable[[Any], dict[tuple[Hashable, Hashable], float]]:
    read_items = _list_of(lambda item: (_ends(item), _field(item, key, _number)))

    def read_table(items: object) -> dict[tuple[Hashable, Hashable], float]:
        amounts: dict[tuple[Hashable, Hashable], float] = {}
        for ends, amount in read_items(items):
            if ends in amounts:
                raise _Malformed(f"repeats the arc {quote(ends[0])} → {quote(ends[1])}")
            amounts[ends] = amount
        return amounts

    return read_table


def _round(item: object) -> Round:
    return Round(
        rate=_field(item, "rate", _number),
        flows=_field(item, "flows", _by_name(_number)),
        cuts=_field(item, "cuts", _list_of(_names)),
        step=_field(item, "step", _number, None),
        shares=_field(item, "shares", _by_arc("share")),
    )


def _stats(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise _expected("an object", table)
    for key in ("rounds", "sweeps", "messages", "bytes", "seconds", "gap"):
        _field(table, key, _number, 0.0)
    return dict(table)
