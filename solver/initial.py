"""Table I, step 1, with a first orientation of the user's own."""

from collections.abc import Mapping

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.spelling import quote
from braidcast.protocol.planning.quantum import Scale
from braidcast.solver.compiled import Flags, Floats
from braidcast.solver.graph import Links

Initial = Mapping[tuple[int, int], float]  # by an arc's tail and head: its whole share

TOLERANCE = 1e-9  # of a link's capacity
MAX_COARSENING = 1e6  # of the quantum, for the sake of a link that is far wider than the rate


def shares_by_link(network: Network, initial: Initial, limited: Flags) -> dict[int, float]:
    """The part of each named link's shared capacity that goes u→v."""
    arcs = {}
    for number, link in enumerate(network.links()):
        arcs[link.u, link.v] = number, link.forward, link.shared, False
        arcs[link.v, link.u] = number, link.backward, link.shared, True
    shares: dict[int, float] = {}
    for (tail, head), whole in initial.items():
        arc = f"initial: the arc {quote(network.names[tail])} → {quote(network.names[head])}"
        if (tail, head) not in arcs:
            raise InputError(f"{arc} is not in the network")
        number, fixed, shared, is_reverse = arcs[tail, head]
        slack = TOLERANCE * (fixed + shared)
        if limited[number]:
            raise InputError(f"{arc} is on a link that a limit counts, so it takes no share")
        if not fixed - slack <= whole <= fixed + shared + slack:
            allowed = f"from {fixed:g} to {fixed + shared:g}" if shared else f"of {fixed:g}"
            raise InputError(f"{arc} should have a share {allowed}, not {whole:g}")
        share = min(max(whole - fixed, 0.0), shared)
        share = shared - share if is_reverse else share
        if abs(shares.setdefault(number, share) - share) > slack:
            raise InputError(f"{arc} and its reverse should share all of their link's capacity")
    return shares


def scale_for(shares: Mapping[int, float], links: Links, scale: Scale) -> Scale:
    """A scale that clips only links with more than enough for both directions."""
    enough = scale.top * scale.quantum
    lopsided = (e for e, share in shares.items() if min(share, links.shared[e] - share) < enough)
    widest = max((float(links.shared[e]) for e in lopsided), default=0.0)
    if widest < scale.limit * scale.quantum:
        return scale
    if widest > MAX_COARSENING * enough:
        raise InputError(
            f"initial: a link of {widest:g} is over a million times the rate, so it can start "
            "only with enough for both directions"
        )
    return Scale.above(widest)


def take(shares: Mapping[int, float], links: Links, scale: Scale, now: Floats) -> None:
    """Write the shares to `now`, in quanta. Clipped links stay balanced."""
    for e, share in shares.items():
        if (capacity := scale.count(links.shared[e])) < scale.limit:
            now[e] = min(share / scale.quantum, capacity)
