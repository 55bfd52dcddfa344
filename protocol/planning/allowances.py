"""What each arc of a plan may carry: its load, and a part of all that the loads leave spare.

Links and limits are divided in proportion to the loads on them, and what an arc's link cannot take
of a limit goes to the limit's other arcs. Both ends of a link know both its loads, so they come to
the same split without a word, also after its capacity has changed.
"""

from collections.abc import Mapping
from itertools import accumulate

from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.terms import Limits, LinkTerms

ROUNDING = 1 + 1e-12


def restated(part: Part, links: Mapping[str, LinkTerms], limits: Limits) -> Part:
    """The part under these links and limits. The allowances leave out the neighbours' downloads."""
    alive = [link for link in part.links if link.neighbour in links]
    terms = [links[link.neighbour] for link in alive]
    shares = [_share(link, x) for link, x in zip(alive, terms, strict=True)]
    most = [x.outgoing + share for x, share in zip(terms, shares, strict=True)]
    if limits.upload is not None:
        most = _divide(limits.upload, [link.load for link in alive], most)
    new = [
        link.model_copy(update={"terms": x, "share": share, "allowance": allowance})
        for link, x, share, allowance in zip(alive, terms, shares, most, strict=True)
    ]
    return part.model_copy(update={"links": new, "limits": limits})


def grants(part: Part, download: float | None) -> dict[str, float]:
    """What a download lets each neighbour send. Nothing is listed if there is no such limit."""
    if download is None:
        return {}
    most = [max(x.load_in, x.terms.incoming + (x.terms.shared - x.share)) for x in part.links]
    granted = _divide(download, [link.load_in for link in part.links], most)
    return {link.neighbour: rate for link, rate in zip(part.links, granted, strict=True)}


def fits(part: Part, links: Mapping[str, LinkTerms], limits: Limits) -> bool:
    """Whether these links and limits hold all of the part's loads."""
    for link in part.links:
        terms = links.get(link.neighbour, LinkTerms())
        capacity = terms.shared + (ROUNDING - 1) * (link.load + link.load_in)
        if sum(_used(link, terms)) > capacity:
            return False
    sent, taken = sum(x.load for x in part.links), sum(x.load_in for x in part.links)
    uses = (sent, limits.upload), (taken, limits.download)
    return all(limit is None or use <= limit * ROUNDING for use, limit in uses)


def _used(link: LinkPart, terms: LinkTerms) -> tuple[float, float]:
    """What the two loads take of the shared capacity."""
    return max(0.0, link.load - terms.outgoing), max(0.0, link.load_in - terms.incoming)


def _share(link: LinkPart, terms: LinkTerms) -> float:
    """Shared capacity that neither load needs goes to the arcs that have a load."""
    for there, back in (_used(link, terms), (link.load, link.load_in)):
        if there + back:
            return terms.shared * (there / (there + back))
    return terms.shared / 2


def _divide(limit: float, loads: list[float], most: list[float]) -> list[float]:
    """Parts of a limit in proportion to the loads, but none above its `most`."""
    parts = [0.0] * len(loads)
    order = sorted((n for n, load in enumerate(loads) if load), key=lambda n: most[n] / loads[n])
    # Summed from the end, since subtracting would lose a small load beside a large one.
    rests = list(accumulate(loads[n] for n in reversed(order)))
    factor = limit / rests[-1] if rests else 0.0
    for n, rest in zip(order, reversed(rests), strict=True):
        parts[n] = min(most[n], max(factor * loads[n], limit * (loads[n] / rest)))
        limit -= parts[n]
    return parts
