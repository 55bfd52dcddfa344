"""The words that files use for a link's ends and capacity."""

import re
from collections.abc import Sequence
from functools import lru_cache

from braidcast.network.errors import InputError
from braidcast.network.readers.common.quantities import has_other_unit
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.units import narrow, unit_scale

_NOUNS = ("", "node", "id", "name", "nodeid", "site", "router", "host", "city", "region", "device")
_END_NOUNS = ("", "node", "site", "router", "host", "device", "end", "endpoint", "vertex")


def _end_words(words: str, ordinals: str) -> frozenset[str]:
    named = {word + noun for word in words.split() for noun in _NOUNS}
    named |= {noun + word for word in words.split() for noun in _NOUNS}
    numbered = {noun + ordinal for noun in _END_NOUNS[1:] for ordinal in ordinals}
    return frozenset(named | numbered | {ordinal + "end" for ordinal in ordinals})


TAILS = _end_words("u from source src origin start tail", "1a")
HEADS = _end_words("v to target dst dest destination end head sink", "2bz")

# In order of trust. "weight" is not here: it is a length or a cost as often as a capacity.
_CAPACITIES = (
    {"linkspeedraw"},
    {"capacity", "linkcapacity", "cap"},
    {"bandwidth", "linkbandwidth", "bw"},
    {"speed", "linkspeed", "rate", "linkrate", "bitrate", "datarate", "throughput"},
)
_ANY_CAPACITY = frozenset().union(*_CAPACITIES)
_WORD_START = re.compile(r"(?<=[\s_(\[,/-])\w|(?<=[a-z])[A-Z]")


def plain(word: str) -> str:
    """Without letter case, spaces and punctuation: "Link_Speed" is "link speed"."""
    return "".join(filter(str.isalnum, narrow(word).casefold()))


@lru_cache(maxsize=256)
def split_unit(heading: str) -> tuple[str, str]:
    """Split "Capacity (Mbit/s)" or "bw_gbps" into its plain word and its unit, which may be ""."""
    if plain(heading) == "linkspeedraw":  # the Topology Zoo's
        return "linkspeedraw", "bit/s"
    heading = narrow(heading[:200])
    for start in (0, *(match.start() for match in _WORD_START.finditer(heading))):
        unit = re.sub(r"_(per_)?", "/", heading[start:].rstrip(")] "))
        # A lone letter is a unit only in brackets: "site_b" is not in bit/s.
        if (len(unit) > 1 or heading.endswith((")", "]"))) and unit_scale(unit):
            return plain(re.sub(r"(?i)[\s_(]in[\s_]$", "", heading[:start])), unit
    return plain(re.split(r"[(\[]", heading)[0]), ""


def find_end(headings: Sequence[str], known: frozenset[str]) -> int | None:
    """The place of a link's tail or head. The plainest heading wins: "source", not "source_id"."""
    found = [(len(word), i) for i, word in enumerate(map(plain, headings)) if word in known]
    return min(found)[1] if found else None


def find_heading(headings: Sequence[str], name: str) -> int | None:
    """The place of the heading that the user calls `name`."""
    for form in (str, plain, lambda heading: split_unit(heading)[0]):
        found = [place for place, heading in enumerate(headings) if form(heading) == form(name)]
        if len(found) > 1 and form(name):
            raise InputError(f"{quote(name)} is ambiguous: {listing([headings[i] for i in found])}")
        if found and form(name):
            return found[0]
    return None


def find_capacity(headings: Sequence[str], wanted: str | None) -> int | None:
    """The place of the column or attribute that holds capacities."""
    if wanted is not None:
        place = find_heading(headings, wanted)
        if place is None:
            hint = suggestion(wanted, headings) or f"; they have {listing(headings) or 'nothing'}"
            raise InputError(f"the links have no {quote(wanted)}{hint}")
        return place
    parts = [split_unit(heading) for heading in headings]
    for place, (word, unit) in enumerate(parts):
        if not unit and word in _ANY_CAPACITY and has_other_unit(headings[place]):  # "rate (%)"
            parts[place] = ("", "")
    ranks = [[i for i, (word, _) in enumerate(parts) if word in words] for words in _CAPACITIES]
    ranks.append([i for i, (word, unit) in enumerate(parts) if unit and not word])  # just "Mbps"
    found = next(filter(None, ranks), [])
    if len(found) > 1:
        choices = listing([headings[place] for place in found])
        raise InputError(f"the capacity could be any of {choices}; use --capacity-attribute")
    return found[0] if found else None


def find_unit(headings: Sequence[str], capacity: str) -> int | None:
    """The place of the column or attribute that gives each capacity its own unit."""
    words = {stem + ending for stem in ("", plain(capacity)) for ending in ("unit", "units")}
    return next((i for i, heading in enumerate(headings) if plain(heading) in words), None)
