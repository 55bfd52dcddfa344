"""The cheapest tree through given nodes: Chu, Liu and Edmonds' algorithm, in Tarjan's form.

Each group of nodes takes the cheapest arc that enters it, and the others then cost only what they
would add. Where these arcs close a cycle, its groups become one, which chooses again.
"""

from collections.abc import Collection
from heapq import heapify, heappop, heappush

from braidcast.solver.trees.room import Room


def arborescence(room: Room, nodes: Collection[int], lengths: list[float]) -> list[int]:
    """`nodes` holds the source, which must reach the others without leaving them."""
    number = {node: group for group, node in enumerate(nodes)}
    entering: list[list[tuple[float, int]]] = [[] for _ in nodes]
    for node in nodes:
        for arc in room.leaving[node]:
            if (group := number.get(room.heads[arc])) is not None:
                entering[group].append((lengths[arc], arc))
    for heap in entering:
        heapify(heap)
    paid = [0.0] * len(nodes)  # what to take off the lengths in a group's heap
    parent = list(range(len(nodes)))  # the group that each became part of, or itself
    top = parent.copy()  # the same, with short cuts
    chosen: dict[int, int] = {}
    joined = {number[room.source]}

    def find(group: int) -> int:
        while top[group] != group:
            top[group] = top[top[group]]
            group = top[group]
        return group

    def merge(cycle: list[int]) -> int:
        largest, new = max(cycle, key=lambda group: len(entering[group])), len(top)
        for group in cycle:
            parent[group] = top[group] = new
            if group != largest:
                for length, arc in entering[group]:
                    heappush(entering[largest], (length - paid[group] + paid[largest], arc))
        entering.append(entering[largest])
        paid.append(paid[largest])
        parent.append(new)
        top.append(new)
        return new

    for start in range(len(nodes)):
        group, path = find(start), dict[int, None]()
        while group not in joined:
            path[group], before = None, group
            while before == group:
                length, arc = heappop(entering[group])
                before = find(number[room.tails[arc]])
            chosen[group], paid[group], group = arc, length, before
            if group in path:
                cycle = [path.popitem()[0]]
                while cycle[-1] != group:
                    cycle.append(path.popitem()[0])
                group = merge(cycle)
        joined.update(path)

    # From the outside in: the arc into a group replaces those of the parts that hold its head.
    tree = []
    for group in sorted(chosen, reverse=True):
        if group in chosen:
            tree.append(chosen[group])
            part = number[room.heads[tree[-1]]]
            while part != group:
                del chosen[part]
                part = parent[part]
    return tree
