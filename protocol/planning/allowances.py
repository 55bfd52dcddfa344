"""What each arc of a plan may carry: its load, and a part of all that the loads leave spare.

Links and limits are divided in proportion to the loads on them. Both ends of a link know both its
loads, so they come to the same split without a word, also after its capacity has changed.
"""

from collections.abc import Mapping

from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.terms import Limits, LinkTerms

ROUNDING = 1 + 1e-12


def restated(part: Part, links: Mapping[str, LinkTerms], limits: Limits) -> Part:
    """The part under these links and limits. The allowances leave out the neighbours' downloads."""
    alive = [link for link in part.links if link.neighbour in links]
    sent = sum(link.load for link in alive)
    new = []
    for link in alive:
        terms = links[link.neighbour]
        used, used_back = _used(link, terms)
        share = terms.shared * (used / (used + used_back) if used + used_back else 0.5)
        allowance = terms.outgoing + share
        if limits.upload is not None:
            allowance = min(allowance, _part_of(limits.upload, link.load, sent))
        new.append(link.model_copy(update={"terms": terms, "share": share, "allowance": allowance}))
    return part.model_copy(update={"links": new, "limits": limits})


def grants(part: Part, download: float | None) -> dict[str, float]:
    """What a download lets each neighbour send. Nothing is listed if there is no such limit."""
    if download is None:
        return {}
    taken = sum(link.load_in for link in part.links)
    return {link.neighbour: _part_of(download, link.load_in, taken) for link in part.links}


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


def _part_of(limit: float, load: float, total: float) -> float:
    return limit * (load / total) if load else 0.0
