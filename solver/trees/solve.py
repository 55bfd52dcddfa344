"""Packs trees by column generation.

An LP gives the known trees their rates, and puts prices on the capacities. A tree that pays less
than 1 at those prices can raise the rate. If none pays less than L, no packing carries more than
Σ capacity · price / L. Nor does any carry more than coding does.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import count

from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress, Tree
from braidcast.solver.lp.program import Floats
from braidcast.solver.trees.cheap import cheap_tree
from braidcast.solver.trees.effort import Effort
from braidcast.solver.trees.exact import cheapest_tree, flow_variables
from braidcast.solver.trees.packing import Packing
from braidcast.solver.trees.queues import Queues
from braidcast.solver.trees.room import Arcs, Room
from braidcast.solver.trees.single import greedy_tree, improved

MAX_ARCS = 500_000
MAX_FLOW_VARIABLES = 10_000  # HiGHS cannot be interrupted in an integer program's first LP
_PATIENCE = 10  # rounds in a row that find no tree which could raise the rate


def with_trees(
    multicast: Multicast,
    plan: Plan,
    gap: float,
    *,
    progress: Progress | None = None,
    interrupted: Callable[[], bool] = lambda: False,
) -> Plan:
    """The coded plan, with the best packing of trees that was found and the best single tree."""
    if plan.upper_bound == 0:
        stats = plan.stats | {"single_tree_proved": True}
        return replace(plan, trees=(), trees_proved=True, single_tree_rate=0.0, stats=stats)
    effort, room = Effort(interrupted), Room(multicast, plan.upper_bound)
    single, ceiling = greedy_tree(room)
    rates, bound = {single: room.rate_alone(single)}, plan.upper_bound
    if len(room) <= MAX_ARCS:
        rates, bound = _pack(room, single, bound, gap, effort, progress)
    single = max(single, *rates, key=room.rate_alone)
    single, is_best = improved(room, single, min(ceiling, bound), effort)
    if room.rate_alone(single) >= sum(rates.values()):
        rates = {single: room.rate_alone(single)}
    names = multicast.network.names
    trees = (
        Tree(rates[tree], tuple((names[u], names[v]) for u, v in _downwards(room, tree)))
        for tree in sorted(rates, key=lambda tree: -rates[tree])
    )
    return replace(
        plan,
        trees=tuple(trees),
        trees_proved=sum(rates.values()) >= bound * (1 - gap),
        single_tree_rate=room.rate_alone(single),
        stats=plan.stats | {"single_tree_proved": is_best},
    )


def _pack(
    room: Room, first: Arcs, bound: float, gap: float, effort: Effort, progress: Progress | None
) -> tuple[dict[Arcs, float], float]:
    """The trees with their rates, and a bound on every packing."""
    packing, queues, fruitless = Packing(room, first, effort), Queues(room), 0
    for number in count(1):
        solved = packing.solve()
        if progress:
            progress(number, packing.rate, bound)
        if not solved or packing.rate >= bound * (1 - gap) or not effort.may_search(room):
            break
        lengths, worth = room.lengths(packing.prices), float(packing.prices @ room.capacity)
        trees = [cheap_tree(room, lengths)]
        least = _length(trees[0], lengths) if room.is_broadcast else 0.0
        trees += (queues.next_tree(bound) for _ in range(number) if effort.may_search(room))
        fruitless = 0 if min(_length(t, lengths) for t in trees) < 1 - gap / 2 else fruitless + 1
        if fruitless and not room.is_broadcast and flow_variables(room) <= MAX_FLOW_VARIABLES:
            best, least = cheapest_tree(room, lengths, effort)
            if best and _length(best, lengths) < 1 - gap / 2:
                trees, fruitless = [*trees, best], 0
        if least > 0:
            bound = min(bound, worth / least)
        if packing.rate >= bound * (1 - gap) or fruitless == _PATIENCE:
            break
        for tree in trees:
            packing.add(tree)
    return packing.rates, bound


def _length(tree: Arcs, lengths: Floats) -> float:
    return float(lengths[list(tree)].sum())


def _downwards(room: Room, tree: Arcs) -> list[tuple[int, int]]:
    """A tree's arcs by their ends, each after the arc into its tail."""
    leaving = defaultdict(list)
    for arc in tree:
        leaving[room.tails[arc]].append((room.tails[arc], room.heads[arc]))
    arcs = leaving[room.source]
    for _, head in arcs:
        arcs += leaving[head]
    return arcs
