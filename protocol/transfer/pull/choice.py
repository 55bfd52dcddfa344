"""Which of the pieces that a peer offers to request next."""

from collections.abc import Collection
from itertools import chain, islice
from random import Random

from braidcast.protocol.transfer.pull.peers import Peer
from braidcast.protocol.transfer.spans import Span, Spans, first_of

AHEAD, DRAWS = 32, 3  # the rarest of so few batches is taken, among so many from the start
SPREAD = 8  # times its size: how far a batch may reach where pieces are scattered
# Of a slow peer. Sites that pull from the same one then get different pieces, which they can swap.
FAR_AHEAD, FAR_DRAWS = 2048, 16
FAR_SPANS = 32  # of those, a sample of so many is compared with what the site has


def choose(
    peer: Peer, peers: Collection[Peer], nearby: list[Peer], count: int, random: Random
) -> list[Span]:
    """At most `count` pieces, none of which a `nearby` peer offers or awaits."""
    offers, ahead, draws = peer.offers, AHEAD, DRAWS
    if nearby:
        ahead, draws = FAR_AHEAD, FAR_DRAWS
        spans = list(islice(offers, ahead))
        offers = Spans(random.sample(spans, min(len(spans), FAR_SPANS)))
        for other in nearby:
            spans = list(offers)
            offers.subtract(other.offers.among(spans) + other.awaits.among(spans))
    starts = list(islice(chain.from_iterable(range(*s, count) for s in offers), ahead))
    if not starts:
        return []
    drawn = random.choices(starts, k=draws)
    start = min(drawn, key=lambda number: sum(number in other.offers for other in peers))
    return first_of(offers.within(start, starts[-1] + SPREAD * count), count)
