"""The ways in which files say whether a link is shared, duplex or one-way."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from braidcast.network.errors import InputError
from braidcast.network.model import KINDS, Kind
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.spelling import nearest, quote, suggestion

_WORDS: dict[str, Kind | None] = {
    "shared": "shared",
    "halfduplex": "shared",
    "duplex": "duplex",
    "fullduplex": "duplex",
    "oneway": "oneway",
    "directed": "oneway",
    "simplex": "oneway",
    "unidirectional": "oneway",
    # These do not say whether the directions share the capacity.
    **dict.fromkeys(("undirected", "bidirectional", "twoway", "both", "")),
}
_ARROWS = {
    **dict.fromkeys(("->", "-->", "=>", "→"), "oneway"),
    **dict.fromkeys(("<->", "<-->", "<=>", "↔"), "both"),
    **dict.fromkeys(("<-", "<--", "←"), "backwards"),  # no kind, so it is refused
}


def _answers(yes: Kind | None, no: Kind | None) -> dict[str, Kind | None]:
    ayes, noes = ("1", "true", "yes", "y", "x"), ("0", "false", "no", "n")
    return _WORDS | dict.fromkeys(ayes, yes) | dict.fromkeys(noes, no)


_BY_HEADING: dict[str, dict[str, Kind | None]] = {
    **dict.fromkeys(("kind", "linkkind", "type", "linktype", "direction", "mode"), _WORDS),
    "duplex": _answers("duplex", "shared") | {"full": "duplex", "half": "shared"},
    "directed": _answers("oneway", None),
    "oneway": _answers("oneway", None),
    "bidirectional": _answers(None, "oneway"),
}


def find_kind(headings: Sequence[str], values_at: Callable[[int], Iterable[str]]) -> int | None:
    """The place of the column or attribute that holds kinds.

    A "type" is as likely to be "fibre", so it counts only if it holds kinds. Under "kind", a
    misspelt one counts too, and is refused later.
    """
    places = {plain(heading): place for place, heading in enumerate(headings)}
    for word in filter(places.__contains__, _BY_HEADING):
        values = list(filter(None, dict.fromkeys(values_at(places[word]))))
        if any(is_kind(value, word) for value in values):
            return places[word]
        if word == "kind" and any(nearest(value, KINDS) for value in values[:100]):
            return places[word]
    return None


def is_kind(word: str, heading: str = "kind") -> bool:
    return bool(_plain(word)) and _plain(word) in _BY_HEADING[heading]


@lru_cache(maxsize=256)
def parse_kind(word: str, heading: str = "kind") -> Kind | None:
    """None where the word leaves the kind open."""
    meanings = _BY_HEADING.get(plain(heading), _WORDS)
    if _plain(word) not in meanings:
        hint = suggestion(word, KINDS) or "; use shared, duplex or oneway"
        raise InputError(f"unknown kind of link {quote(word)}{hint}")
    return meanings[_plain(word)]


def _plain(word: str) -> str:
    return _ARROWS.get(word) or plain(word)
