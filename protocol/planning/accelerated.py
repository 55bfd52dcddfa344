"""The arithmetic of `--rule accelerated`.

The paper's update (5.2) moves shares towards one cut. Here they move towards all remembered cuts
at once, each with a weight that rises while its value is below the rate χ. That is the saddle point

    max over shares a and χ,  min over weights w ≥ 0,  of  χ + Σ_j w_j · (value_j(a) − χ)

and the method is restarted, reflected Halpern PDHG (Lu and Yang, arXiv:2407.16144).

Cuts share most of their links, so raising one weight moves the values of many. `step_weights`
allows for that by small steps, which are cheap. Where each sweep crosses the network, the source
instead asks for the cuts' *overlaps* M_jk = Σ_links τ · sign_j · sign_k + τ_χ, and `step_together`
takes the whole step. That is PDHG with a full preconditioner, or ADMM, and needs far fewer sweeps.

A link's `pull` is Σ_j w_j · sign_j. The functions use only numbers and indexing, so that nodes run
them on lists and the solver compiles the same code for arrays.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

# A round's sweeps end once the remembered cuts' own gap is this fraction of the real one. Solving
# them more exactly is wasted, since the next max-flows will find cuts that they lack.
PROGRESS = 0.1

STALL_ROUNDS = 4

MAX_OVERLAPPING_CUTS = 120  # the overlaps of more would fill frames, and the source's time
RIDGE = 0.02  # on the overlaps' diagonal, since cuts may be linearly dependent
ACCURACY = 0.003  # of `step_together`: a rougher minimum can make the sweeps diverge
MAX_DESCENTS = 300

# The columns of the source's `table`, which has one row for each cut.
BASE, SIGMA, VALUE, FIRST_VALUE, WEIGHT, FIRST_WEIGHT = range(6)


class Column(Protocol):
    """A list or an array."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Any: ...

    def __setitem__(self, index: int, value: Any, /) -> None: ...


def reach(capacity: float, scale: float) -> float:
    """How far a share can usefully move: no arc needs more than the optimum, about 2·scale."""
    return min(capacity, 2 * scale)


def balance(weights: Sequence[float]) -> float:
    """The factor by which shares step further, and weights less far.

    Weights sum to 1, so the more cuts bear them, the smaller each is and the less it has to move.
    The root of their effective number took the fewest rounds and sweeps on the reference cases.
    """
    total = squares = 0.0
    for weight in weights:
        total += weight
        squares += weight * weight
    return total / math.sqrt(squares) if squares else 1.0


def stalled_balance(gap: float, round_number: int) -> float:
    """Two proofs may differ only by a limit that is tiny beside the rate. Weights and prices then
    creep from one to the other by about the relative gap a sweep, unless their steps grow by as
    much. Every other round is as usual, since it may be the shares that lag."""
    return min(1.0, 30 * gap) if round_number % 2 else 1.0


def share_step_size(capacity: float, scale: float, crossed_cuts: int, balance: float) -> float:
    """τ_e."""
    return balance * reach(capacity, scale) / max(1, crossed_cuts)


def weight_step_size(scale: float, total_reach: float, balance: float) -> float:
    """σ_j, from the reach of the links that cross cut j."""
    return 1 / (balance * (scale + total_reach))


def rate_step_size(scale: float, cuts: int, balance: float) -> float:
    """τ_χ."""
    return balance * scale / cuts


def step_share(share: float, capacity: float, step_size: float, pull: float) -> float:
    """a⁺: the step (5.2) along the weighted cuts, and the projection (5.3)."""
    return min(max(share + step_size * pull, 0.0), capacity)


def bound_term(capacity: float, pull: float) -> float:
    """What a link adds to the dual LP's objective, beyond the cuts' base values."""
    return capacity * max(0.0, pull)


def mix(now: float, stepped: float, first: float, sweep: int) -> float:
    """Reflect through the step, and lean back on the round's first point (Halpern)."""
    q = (sweep + 1) / (sweep + 2)
    return q * (2 * stepped - now) + (1 - q) * first


def step_weights(
    table: Column,
    crossing: Column,
    weights: Column,
    rate: float,
    rate_step_size: float,
    sweep: int,
) -> tuple[float, float]:
    """The source's half of a sweep, given each cut's Σ sign·a⁺ in `crossing`.

    Writes w⁺ to `weights` and mixes the table. Returns χ⁺ and the smallest cut value under a⁺.
    """
    total = 0.0
    for j in range(len(table)):
        total += table[j][WEIGHT]
    stepped_rate = rate + rate_step_size * (1 - total)
    smallest = table[0][BASE] + crossing[0]
    for j in range(len(table)):
        row = table[j]
        value = row[BASE] + crossing[j]
        smallest = min(smallest, value)
        slack = (2 * value - row[VALUE]) - (2 * stepped_rate - rate)
        weights[j] = max(0.0, row[WEIGHT] - row[SIGMA] * slack)
        # A cut's value is linear in the shares, so it mixes as they do without asking the links.
        row[VALUE] = mix(row[VALUE], value, row[FIRST_VALUE], sweep)
        row[WEIGHT] = mix(row[WEIGHT], weights[j], row[FIRST_WEIGHT], sweep)
    return stepped_rate, smallest


def triangle(rows: int) -> int:
    """Overlaps are summed as the matrix's lower triangle, row by row. Its size, for so many."""
    return rows * (rows + 1) // 2


def overlap_matrix(sums: list[int], cuts: int, scale: float, balance: float) -> list[list[float]]:
    return [
        [
            balance * (sums[triangle(max(j, k)) + min(j, k)] + scale) * (1 + RIDGE * (j == k))
            for k in range(cuts)
        ]
        for j in range(cuts)
    ]


def step_together(
    overlaps: list[list[float]], weights: list[float], slacks: list[float]
) -> list[float]:
    """The w⁺ ≥ 0 that minimizes slack · w⁺ + ½ (w⁺ − w)ᵀ M (w⁺ − w), by coordinate descent."""
    stepped, gradient, first = list(weights), slacks, 0.0
    for _ in range(MAX_DESCENTS):
        largest = 0.0
        for j, row in enumerate(overlaps):
            if change := max(-stepped[j], -gradient[j] / row[j]):
                stepped[j] += change
                gradient = [g + change * overlap for g, overlap in zip(gradient, row, strict=True)]
                largest = max(largest, abs(change) * row[j])
        first = first or largest
        if largest <= ACCURACY * first:
            break
    return stepped


def upper_bound(table: Column, weights: Column, link_terms: float) -> float:
    """The dual LP's objective for these weights; infinite if they are too small to prove much."""
    total, bound = 0.0, link_terms
    for j in range(len(table)):
        total += weights[j]
        bound += weights[j] * table[j][BASE]
    return bound / total if total > 0.01 else float("inf")


def has_stalled(gaps: Sequence[float]) -> bool:
    """Whether the gap has hardly moved in the last few rounds.

    Along a long, thin network a round finds only the next cut of many, so the bottleneck moves on
    by one hop a round. From then on, links also make room for the flows without waiting for a cut.
    """
    return len(gaps) > STALL_ROUNDS and gaps[-1] > 0.8 * gaps[-1 - STALL_ROUNDS]


def growth(flow: float, target: float) -> float:
    """The factor to make room for: what reaches the target, twice over, as flows also shift."""
    return min(2.0, max(1.0, target / max(1.0, flow)) ** 2)


def make_room(share: float, capacity: float, wanted: float, wanted_back: float) -> float:
    """For a link that no cut crosses: a direction gets what it wants and the other does not.

    This is Table I's refinement read literally: more share where saturated, less where unused.
    """
    least, most = max(0.0, wanted), capacity - max(0.0, wanted_back)
    if share < min(least, most):
        return min(least, most)
    return min(share, max(least, most))


def sweep_limit(round_number: int) -> int:
    return int(min(50 * 1.3 ** min(round_number - 1, 20), 2000))


def overlapping_sweep_limit(round_number: int) -> int:
    """Early rounds know few cuts, and a new round tells more than exact shares on those."""
    return int(min(8 * 1.3 ** min(round_number - 1, 30), 2000))


def swept_enough(lower: float, upper: float, smallest_value: float, gap: float) -> bool:
    if upper - lower <= gap * upper:
        return True
    return upper - smallest_value <= max(PROGRESS * (upper - lower), 0.5 * gap * upper)
