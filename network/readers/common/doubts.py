"""Notes on what a file seems to say, but too loosely for the reading to depend on it."""

import re
from collections.abc import Iterator, Sequence
from unicodedata import normalize

from braidcast.network.model import Network
from braidcast.network.readers.common.kinds import is_kind
from braidcast.network.readers.common.quantities import has_word, names_a_rate
from braidcast.network.readers.common.repeats import Columns
from braidcast.network.readers.common.vocabulary import plain, split_unit
from braidcast.network.spelling import quote

SHARED_PORTS = (
    "every pair was read as a link of its own; if a node's pairs share one port, the rate is too "
    "high: give each node's upload and download with --limits"
)

_STATES = "status state enabled active up operational online connected"
_OUT_OF_USE = re.compile(
    r"(admin|oper)?down|off(line)?|false|no?|0|disabled|inactive|planned|failed|decom\w*|retired"
)
_PLACEHOLDERS = frozenset({"-", "?", "n/a", "nan", "null", "tbd", "unknown"})
_COUNTS = "count quantity qty lane member multiplicity cable circuit link"
_BACKWARDS = "reverse rev back backward return ba down download downstream rx in"


def unread_columns(columns: Columns) -> Iterator[str]:
    """Most other columns say nothing about the rate. These might."""
    for heading, values in columns.others:
        odd, meaning = None, ""
        if has_word(heading, _STATES) and not split_unit(heading)[1]:
            states = dict.fromkeys(values())
            odd = next((x for x in states if _OUT_OF_USE.fullmatch(plain(x))), None)
            meaning = "links count even where it says"
        elif has_word(heading, _COUNTS) and _is_count(heading):
            odd = next((x for x in values() if x.isdecimal() and x != "1"), None)
            meaning = "a link counts once even where it says"
        elif plain(heading) == "direction":
            odd = next((x for x in values() if x and not is_kind(x)), None)
            meaning = "a link's kind is shared, duplex or oneway, not"
        elif has_word(heading, _BACKWARDS) and (names_a_rate(heading) or split_unit(heading)[1]):
            odd = next(filter(None, values()), None)
            meaning = "give each direction a oneway link of its own for a rate such as"
        if odd is not None:
            yield f"{quote(heading)} was not read: {meaning} {quote(odd)}"


def _is_count(heading: str) -> bool:
    """Such as "links" and "link count", but not "link" and "circuit id"."""
    return bool(re.fullmatch(r".*(count|quantity|qty|multiplicity|[^s]s)", plain(heading[:80])))


def note_shared_ports(network: Network) -> None:
    """Pairs are measured one at a time, which hides that they all leave a node through one port."""
    nodes = len(network.names)
    if nodes > 2 and len(network.u) == nodes * (nodes - 1) // 2:
        network.notes.append(SHARED_PORTS)


def odd_names(names: Sequence[str]) -> Iterator[str]:
    """Typing makes "Bern" and "bern" of one node, and pandas makes "2" and "2.0"."""
    forms = [normalize("NFKC", name).casefold().removesuffix(".0") for name in names]
    if blanks := _PLACEHOLDERS.intersection(forms):
        yield f"{quote(names[forms.index(min(blanks))])} was read as the name of one node"
    if len(set(forms)) < len(forms):
        first: dict[str, str] = {}
        for form, name in zip(forms, names, strict=True):
            if first.setdefault(form, name) != name:
                yield f"{quote(first[form])} and {quote(name)} were read as two nodes"
                return
