"""The tree of short paths from the source. Orders go down it and sums come up."""

from collections.abc import Mapping

from braidcast.protocol.planning.messages import Explore
from braidcast.protocol.terms import Limits, LinkTerms

_NO_LIMITS = Limits()

# A thin link that is full of data loses messages, so the tree goes round it if it can.
THIN, MOST_HOPS = 0.25, 4  # of a node's widest link. A thinner one counts as more hops, up to these


class Tree:
    """Bellman–Ford on hop counts. The same flood finds the nodes that data can reach, and tells
    each node its neighbours' limits."""

    def __init__(
        self, name: str, links: Mapping[str, LinkTerms], limits: Limits, *, is_source: bool
    ) -> None:
        self.name = name
        self.neighbours = list(links)
        self.terms = list(links.values())
        self.links = range(len(links))
        self.is_source = self.fed = is_source
        self.hops = 0 if is_source else 2**62
        self.parent: int | None = None
        self.children: set[int] = set()
        self.neighbour_hops = [0] * len(links)
        # A limit that its links cannot reach is left out, and costs nothing.
        out = [terms.outgoing + terms.shared for terms in self.terms]
        back = [terms.incoming + terms.shared for terms in self.terms]
        widths = list(map(max, out, back))
        thin = THIN * max(widths, default=0.0)
        self._lengths = [_length(width, thin) for width in widths]
        upload, even_upload = _binding(limits.upload, out)
        download, even_download = _binding(None if is_source else limits.download, back)
        self.limits = Limits(upload=upload, download=download)
        self.even_parts = Limits(upload=even_upload, download=even_download)
        self.neighbour_limits = [_NO_LIMITS] * len(links)
        self.neighbour_even_parts = [_NO_LIMITS] * len(links)
        self._changed = is_source

    @property
    def has_limits(self) -> bool:
        return self.limits != _NO_LIMITS

    def neighbour_has_limits(self, link: int) -> bool:
        return self.neighbour_limits[link] != _NO_LIMITS

    def owns(self, link: int) -> bool:
        """The end nearer to the source owns a link, which keeps sweeps short."""
        return (self.hops, self.name) < (self.neighbour_hops[link], self.neighbours[link])

    def may_feed_more(self, links: Mapping[str, LinkTerms], limits: Limits) -> bool:
        """Whether data might reach more nodes, if this one had these links and limits instead."""
        if self.fed:
            return self.limits.upload == 0 and limits.upload != 0
        before = dict(zip(self.neighbours, self.terms, strict=True))
        opened = any(_lets_in(new) and not _lets_in(before.get(n)) for n, new in links.items())
        return limits.download != 0 and (opened or self.limits.download == 0)

    def receive(self, link: int, explore: Explore) -> None:
        self.neighbour_hops[link] = explore.hops
        self.neighbour_limits[link] = explore.limits or _NO_LIMITS
        self.neighbour_even_parts[link] = explore.even_parts or _NO_LIMITS
        if explore.child:
            self.children.add(link)
        else:
            self.children.discard(link)
        if (hops := explore.hops + self._lengths[link]) < self.hops:
            self.hops, self.parent, self._changed = hops, link, True
        can_receive = _lets_in(self.terms[link]) and self.limits.download != 0
        if explore.fed and can_receive and not self.fed:
            self.fed = self._changed = True

    def announcements(self, plan: int) -> dict[int, Explore]:
        if not self._changed:
            return {}
        self._changed = False
        return {
            link: Explore(
                hops=self.hops,
                child=link == self.parent,
                fed=self.fed and self.limits.upload != 0,
                limits=self.limits if self.has_limits else None,
                even_parts=self.even_parts if self.has_limits else None,
                plan=plan,
            )
            for link in self.links
        }


def _length(width: float, thin: float) -> int:
    """A link counts one hop more each time that its width falls to half, from `thin` down."""
    return 1 + sum(width < thin / 2**halvings for halvings in range(MOST_HOPS - 1))


def _lets_in(terms: LinkTerms | None) -> bool:
    return terms is not None and bool(terms.shared or terms.incoming)


def _binding(limit: float | None, capacities: list[float]) -> tuple[float | None, float | None]:
    """The limit and its even part, if arcs of these capacities can exceed it."""
    if limit is None or limit >= sum(capacities):
        return None, None
    return limit, limit / sum(capacity > 0 for capacity in capacities)
