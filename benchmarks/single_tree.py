"""What many paths gain over one tree, and what coding then gains over many paths. By computation.

Without coding, a multicast is a packing of trees, each from the source to all receivers. The best
packing comes from an LP that is given ever more trees: the cheapest at the LP's own prices, found
by a heuristic while that does, and at the end by an integer program, which proves the optimum.
"""

import argparse

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import braidcast
from benchmarks.common import heading, reference, row
from tests.reference import lp, seeded

SHAPES = "polska", "nobel-eu", "cost266", "germany50"
NETWORKS = ["butterfly", "combination-3-2", "combination-5-3", *(f"{s}-10-random" for s in SHAPES)]
TOLERANCE = 1e-5


def best_single_tree(problem: seeded.Problem) -> float:
    """The highest capacity whose links, with the wider ones, still reach every receiver."""
    graph = nx.DiGraph()
    graph.add_node(problem.source)
    for u, v, capacity, kind in sorted(problem.links, key=lambda link: -link[2]):
        graph.add_edges_from([(u, v)] if kind == "oneway" else [(u, v), (v, u)])
        if nx.descendants(graph, problem.source).issuperset(problem.receivers):
            return capacity
    return 0


def best_packing(problem: seeded.Problem, coded: float) -> tuple[float, int]:
    """The highest rate without coding, and how many trees it uses. It cannot pass `coded`."""
    arcs, fits, room = lp.capacities(problem)
    trees = [_cheap_tree(problem, arcs, np.ones(len(arcs)))]
    while True:
        packing = linprog(-np.ones(len(trees)), fits @ np.array(trees).T, room)
        found = -packing.fun, int(np.count_nonzero(packing.x > TOLERANCE))
        if found[0] >= coded * (1 - TOLERANCE):
            return found
        prices = np.maximum(0, -packing.ineqlin.marginals @ fits)
        for search in (_cheap_tree, _cheapest_tree):
            tree = search(problem, arcs, prices)
            if prices @ tree < 1 - TOLERANCE:
                trees.append(tree)
                break
        else:
            return found


def _cheap_tree(problem: seeded.Problem, arcs: list, prices: np.ndarray) -> np.ndarray:
    """Takahashi and Matsuyama's heuristic: join the nearest receiver, again and again."""
    graph, tree, joined = nx.DiGraph(), np.zeros(len(arcs)), {problem.source}
    for number, arc in enumerate(arcs):
        graph.add_edge(*arc, weight=prices[number] + 1e-9, number=number)
    while missing := [receiver for receiver in problem.receivers if receiver not in joined]:
        distances, paths = nx.multi_source_dijkstra(graph, sorted(joined))
        path = paths[min(missing, key=distances.get)]
        tree[[graph.edges[arc]["number"] for arc in nx.utils.pairwise(path)]] = 1
        joined.update(path)
    return tree


def _cheapest_tree(problem: seeded.Problem, arcs: list, prices: np.ndarray) -> np.ndarray:
    """The multicast LP at the rate 1, with shares of 0 or 1."""
    within, conserved = map(sparse.csr_array, lp.flows(problem, arcs))
    costs, whole, least = np.zeros((3, within.shape[1]))
    shares = slice(1, 1 + len(arcs))
    costs[shares], whole[shares], least[0] = prices + 1e-9, 1, 1
    rows = [LinearConstraint(within, ub=0), LinearConstraint(conserved, 0, 0)]
    options = {"mip_rel_gap": TOLERANCE}
    best = milp(
        costs, integrality=whole, bounds=Bounds(least, 1), constraints=rows, options=options
    )
    return best.x[shares].round()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=NETWORKS, help="reference cases, by name")
    gains = "gain from many paths", "gain from coding"
    cases = reference(*parser.parse_args().only)
    heading("network", "best single tree", "best packing", "its trees", "with coding", *gains)
    for case in cases:
        problem = seeded.problem(case.name)
        coded = braidcast.solve(case.path, problem.source, problem.receivers).rate
        single, (packed, trees) = best_single_tree(problem), best_packing(problem, coded)
        rates = f"{single:.4g}", f"{packed:.4g}", trees, f"{coded:.4g}"
        row(case.name, *rates, f"{packed / single:.2f}×", f"{coded / packed:.3f}×")


if __name__ == "__main__":
    main()
