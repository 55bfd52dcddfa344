"""A cheap tree, quickly. In a broadcast it is the cheapest."""

from heapq import heappop, heappush
from math import inf

from braidcast.solver.lp.program import Floats
from braidcast.solver.trees.arborescence import arborescence
from braidcast.solver.trees.room import Arcs, Room


def cheap_tree(room: Room, lengths: Floats) -> Arcs:
    listed = lengths.tolist()
    nodes = (room.source, *room.receivers) if room.is_broadcast else _nearest_first(room, listed)
    return room.pruned(arborescence(room, nodes, listed))


def _nearest_first(room: Room, lengths: list[float]) -> set[int]:
    """The nodes of Takahashi and Matsuyama's tree, which joins the nearest receiver each time.

    It is one search by Dijkstra's algorithm, in which the nodes that join return to distance 0.
    """
    joined, missing = {room.source}, set(room.receivers)
    distance, before = [inf] * room.nodes, [room.source] * room.nodes
    distance[room.source], heap = 0.0, [(0.0, room.source)]
    while missing:
        so_far, node = heappop(heap)
        if node in missing:
            while node not in joined:
                joined.add(node)
                missing.discard(node)
                distance[node] = 0.0
                heappush(heap, (0.0, node))
                node = before[node]
        elif so_far == distance[node]:
            for arc in room.leaving[node]:
                head, further = room.heads[arc], so_far + lengths[arc]
                if further < distance[head]:
                    distance[head], before[head] = further, node
                    heappush(heap, (further, head))
    return joined
