"""The breadth-first tree from the source. Orders go down it and sums come up."""

from collections.abc import Sequence

from braidcast.protocol.planning.messages import Explore
from braidcast.protocol.terms import LinkTerms


class Tree:
    """Bellman–Ford on hop counts. The same flood finds the nodes that data can reach."""

    def __init__(self, links: Sequence[LinkTerms], is_source: bool) -> None:
        self._links = links
        self.hops = 0 if is_source else 2**62
        self.fed = is_source
        self.parent: int | None = None
        self.children: set[int] = set()
        self.neighbour_hops = [0] * len(links)
        self._changed = is_source

    def receive(self, link: int, explore: Explore) -> None:
        self.neighbour_hops[link] = explore.hops
        if explore.child:
            self.children.add(link)
        else:
            self.children.discard(link)
        if explore.hops + 1 < self.hops:
            self.hops, self.parent, self._changed = explore.hops + 1, link, True
        terms = self._links[link]
        if explore.fed and not self.fed and (terms.shared or terms.incoming):
            self.fed = self._changed = True

    def announcements(self) -> dict[int, Explore]:
        if not self._changed:
            return {}
        self._changed = False
        return {
            link: Explore(hops=self.hops, child=link == self.parent, fed=self.fed)
            for link in range(len(self._links))
        }
