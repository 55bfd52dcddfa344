"""The paper's primal LP with limits per node, by SciPy's HiGHS. It imports none of the product."""

from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def capacities(problem):
    """The arcs, and `(matrix, room)` such that shares x fit the network if matrix @ x ≤ room."""
    arcs, groups = [], []
    for u, v, capacity, kind in problem.links:
        own = range(len(arcs), len(arcs) + (1 if kind == "oneway" else 2))
        arcs += [(u, v), (v, u)][: len(own)]
        groups += [(own, capacity)] if kind == "shared" else [([a], capacity) for a in own]
    for end, limits in enumerate((problem.uploads, problem.downloads)):
        for node, limit in limits.items():
            groups.append(([a for a, arc in enumerate(arcs) if arc[end] == node], limit))
    groups = [group for group in groups if group[1] < inf]
    matrix = sparse.lil_array((len(groups), len(arcs)))
    for row, (members, _) in enumerate(groups):
        matrix[row, list(members)] = 1
    return arcs, matrix.tocsr(), np.array([room for _, room in groups], float)


def flows(problem, arcs):
    """Over (χ, the shares, each receiver's flow): rows that are ≤ 0, and rows that are = 0."""
    number = {node: i for i, node in enumerate(problem.nodes)}
    n, m, k = len(number), len(arcs), len(problem.receivers)
    leaving = sparse.lil_array((n, m))
    for a, (u, v) in enumerate(arcs):
        leaving[number[u], a], leaving[number[v], a] = 1, -1
    demand = np.zeros((k, n))
    demand[:, number[problem.source]] = -1
    demand[range(k), [number[receiver] for receiver in problem.receivers]] = 1
    within = [_zeros(k * m, 1), -sparse.vstack([sparse.eye(m)] * k), sparse.eye(k * m)]
    conserved = [demand.reshape(-1, 1), _zeros(k * n, m), sparse.block_diag([leaving] * k)]
    return sparse.hstack(within), sparse.hstack(conserved)


def optimum(problem):
    arcs, fits, room = capacities(problem)
    within, conserved = flows(problem, arcs)
    size, scale = within.shape[1], np.median(room) or 1
    fits = sparse.hstack([_zeros(len(room), 1), fits, _zeros(len(room), size - 1 - len(arcs))])
    result = linprog(
        -np.eye(1, size)[0],
        sparse.vstack([fits, within]),
        np.concatenate([room / scale, np.zeros(within.shape[0])]),
        conserved,
        np.zeros(conserved.shape[0]),
        method="highs-ipm",
    )
    assert result.success, result.message
    return -result.fun * scale


def _zeros(*shape):
    return sparse.csr_array(shape)
