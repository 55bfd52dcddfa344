"""The links' side of the paper's rule, on arrays. The arithmetic is that of `protocol/`."""

import numpy as np

from braidcast.protocol.planning import accelerated, pricing, subgradient
from braidcast.solver.compiled import Floats, Indices, Quanta, kernel, subroutine, unboxed
from braidcast.solver.limits import LimitArrays, limited_terms, sum_by_limit, unboxed_limits
from braidcast.solver.sweeps import Orientation


@kernel
def step(
    crossing: Indices,
    shared: Quanta,
    limits: LimitArrays,
    now: Orientation,
    means: Orientation,
    size: float,
    weight: float,
    scale: float,
    nearest: bool,
) -> float:
    """One step along a cut. Returns the links' and limits' part of the bound.

    `means` holds the weighted means over all steps of each link's sign, each arc's pull and each
    limit's price.
    """
    signs = unboxed(np.zeros(len(shared)))
    for entering in crossing:
        signs[max(entering, ~entering)] = 1.0 if entering >= 0 else -1.0
    terms = _step_limited(signs, unboxed_limits(limits), now, means, size, weight, scale, nearest)
    for e, capacity in enumerate(unboxed(shared)):
        if capacity:
            if signs[e]:
                now.shares[e] = subgradient.step_share(
                    now.shares[e], capacity, signs[e], size, nearest
                )
            means.shares[e] += weight * (signs[e] - means.shares[e])
            terms += accelerated.bound_term(capacity, means.shares[e])
    return terms


@subroutine
def _step_limited(
    signs: Floats,
    limits: LimitArrays,
    now: Orientation,
    means: Orientation,
    size: float,
    weight: float,
    scale: float,
    nearest: bool,
) -> float:
    upload, download, most = limits.upload, limits.download, limits.most
    shares, prices, count = now.arc_shares, now.prices, len(limits.capacity)
    use, sizes = sum_by_limit(count, upload, download, shares), np.empty(len(most))
    for arc in range(len(most)):
        enters = signs[limits.link[arc // 2]] == (-1.0 if arc % 2 else 1.0)
        pull = (1.0 if enters else 0.0) - prices[upload[arc]] - prices[download[arc]]
        reach = pricing.reach(shares[arc], most[arc], limits.even_part[arc], scale)
        sizes[arc] = subgradient.arc_step_size(size, reach, scale)
        shares[arc] += sizes[arc] * pull  # (5.2)
        means.arc_shares[arc] += weight * (pull - means.arc_shares[arc])
    for i, total in enumerate(limits.total):
        a, b = 2 * i, 2 * i + 1
        if nearest:
            shares[a], shares[b] = pricing.nearest_shares(
                shares[a], shares[b], sizes[a], sizes[b], most[a], most[b], total
            )
        else:
            shares[a], shares[b] = pricing.scaled_shares(
                shares[a], shares[b], most[a], most[b], total
            )
    stepped_use = sum_by_limit(count, upload, download, shares)
    total_sizes = sum_by_limit(count, upload, download, sizes)
    for k in range(count - 1):
        means.prices[k] += weight * (prices[k] - means.prices[k])
        step_size = subgradient.price_step_size(total_sizes[k])
        prices[k] = pricing.step_price(
            prices[k], step_size, use[k], stepped_use[k], limits.capacity[k]
        )
    return limited_terms(limits, means.arc_shares, means.prices)
