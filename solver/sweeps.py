"""The links' side of the accelerated rule, on arrays. The arithmetic is that of `protocol/`."""

from typing import NamedTuple

import numpy as np

from braidcast.protocol.planning import accelerated, pricing
from braidcast.protocol.planning.accelerated import mix
from braidcast.solver.compiled import Floats, Indices, Quanta, kernel, subroutine, unboxed
from braidcast.solver.limits import LimitArrays, limited_terms, sum_by_limit, unboxed_limits


class Orientation(NamedTuple):
    """What the rules move."""

    shares: Floats  # by link: the part of its shared capacity that goes u→v
    arc_shares: Floats  # by arc of a limited link
    prices: Floats  # by limit


class Prepared(NamedTuple):
    """The remembered cuts as a sparse matrix of signs. Its columns are the arcs of all limited
    links, and then the other links that the cuts cross."""

    ends: Quanta  # of each cut's entries
    columns: Indices
    signs: Floats
    step_sizes: Floats  # by column
    links: Indices  # those other links
    capacity: Floats  # and their shared capacity
    price_step_sizes: Floats


class Swept(NamedTuple):
    sweeps: int
    rate: float
    upper: float
    proof: Floats  # the weights that gave `upper`, if it improved
    prices: Floats  # and the prices


@kernel
def prepare(
    crossing: Indices,
    ends: Quanta,
    shared: Quanta,
    limits: LimitArrays,
    now: Orientation,
    scale: float,
    balance: float,
) -> tuple[Prepared, Floats]:
    """Also returns the sums that a Prepare asks for."""
    arcs, none = len(limits.most), len(limits.capacity) - 1
    size = arcs + min(len(shared), len(crossing))
    share, reach = unboxed(np.empty(size)), unboxed(np.empty(size))
    place, crossed = unboxed(np.full(len(shared), -1, np.int32)), unboxed(np.zeros(size, np.int32))
    for arc in range(arcs):
        place[limits.link[arc // 2]] = arc // 2 * 2
        share[arc] = float(now.arc_shares[arc])
        reach[arc] = float(
            pricing.reach(share[arc], limits.most[arc], limits.even_part[arc], scale)
        )
    links, columns = np.empty(size - arcs, np.int32), np.empty_like(crossing)
    signs, sums, entries = np.empty(len(crossing)), np.zeros(2 * len(ends)), unboxed(crossing)
    count, start = arcs, 0
    for j, end in enumerate(ends):
        value = total_reach = 0.0
        for entry in range(start, end):
            e = max(entries[entry], ~entries[entry])
            if place[e] < 0:
                place[e], links[count - arcs] = count, e
                share[count] = float(now.shares[e])
                reach[count] = accelerated.reach(float(shared[e]), scale)
                count += 1
            column, sign = place[e], 1.0
            if entries[entry] < 0:
                column, sign = (column + 1, 1.0) if column < arcs else (column, -1.0)
            columns[entry], signs[entry] = column, sign
            crossed[column] += 1
            value += round(sign * share[column])
            total_reach += round(reach[column])
        sums[j], sums[len(ends) + j], start = value, total_reach, end
    capacity, sizes = np.empty(count - arcs), np.empty(count)
    for arc in range(arcs):
        counted = int(limits.upload[arc] != none) + int(limits.download[arc] != none)
        sizes[arc] = pricing.share_step_size(reach[arc], crossed[arc], counted, balance)
    for i in range(count - arcs):
        capacity[i] = shared[links[i]]
        sizes[arcs + i] = accelerated.share_step_size(
            capacity[i], scale, crossed[arcs + i], balance
        )
    reaches = sum_by_limit(none + 1, limits.upload, limits.download, reach[:arcs])
    price_sizes = np.zeros(none)
    for limit in range(none):
        price_sizes[limit] = pricing.price_step_size(reaches[limit], balance)
    prepared = Prepared(ends, columns, signs, sizes, links[: count - arcs], capacity, price_sizes)
    return prepared, sums


@kernel
def sweep(
    cuts: Prepared,
    limits: LimitArrays,
    now: Orientation,
    cut_table: Floats,
    cut_weights: Floats,
    most_sweeps: int,
    rate: float,
    rate_step_size: float,
    lower: float,
    upper: float,
    gap: float,
) -> Swept:
    """The nodes' and the source's halves of a round's sweeps. Updates `now` and the weights."""
    ends, columns, signs = unboxed(cuts.ends), unboxed(cuts.columns), unboxed(cuts.signs)
    sizes, capacity = unboxed(cuts.step_sizes), unboxed(cuts.capacity)
    table, weights, crossing = (
        unboxed(cut_table),
        unboxed(cut_weights),
        unboxed(np.empty(len(ends))),
    )
    limits, price_sizes = unboxed_limits(limits), unboxed(cuts.price_step_sizes)
    upload, download, most, total = limits.upload, limits.download, limits.most, limits.total
    arcs = len(most)

    # Each of the three is kept as it stands, as its last step left it, and as the round found it.
    stepped = unboxed(np.empty(len(sizes)))
    for i in range(len(sizes)):
        stepped[i] = float(now.arc_shares[i] if i < arcs else now.shares[cuts.links[i - arcs]])
    share, first_share = stepped.copy(), stepped.copy()
    stepped_price = unboxed(now.prices)
    price, first_price = stepped_price.copy(), stepped_price.copy()
    first_use = sum_by_limit(len(price), upload, download, stepped[:arcs])
    use, pull, first_pull, new_pull = first_use.copy(), share.copy(), share.copy(), share.copy()
    proof, proof_prices = cut_weights.copy(), now.prices.copy()
    stepped_rate = first_rate = rate
    for t in range(most_sweeps):
        for i in range(arcs):
            new_pull[i] = -stepped_price[upload[i]] - stepped_price[download[i]]
        for i in range(arcs, len(sizes)):
            new_pull[i] = 0.0
        for j in range(len(ends)):
            if weights[j] > 0:
                for entry in range(ends[j - 1] if j else 0, ends[j]):
                    new_pull[columns[entry]] += signs[entry] * weights[j]
        link_terms = limited_terms(limits, new_pull, stepped_price)
        for i in range(len(sizes)):
            if t == 0:
                pull[i] = first_pull[i] = new_pull[i]
            else:
                pull[i] = mix(pull[i], new_pull[i], first_pull[i], t - 1)
                share[i] = mix(share[i], stepped[i], first_share[i], t - 1)
            if i >= arcs:
                stepped[i] = accelerated.step_share(share[i], capacity[i - arcs], sizes[i], pull[i])
                link_terms += accelerated.bound_term(capacity[i - arcs], new_pull[i])
            elif i % 2:
                there, back = (
                    share[i - 1] + sizes[i - 1] * pull[i - 1],
                    share[i] + sizes[i] * pull[i],
                )
                stepped[i - 1], stepped[i] = pricing.nearest_shares(
                    there, back, sizes[i - 1], sizes[i], most[i - 1], most[i], total[i // 2]
                )
        bound = accelerated.upper_bound(table, weights, link_terms)
        if bound < upper:
            upper = bound
            _copy(weights, proof)
            _copy(stepped_price, proof_prices)

        stepped_use, fitting = sum_by_limit(len(price), upload, download, stepped[:arcs]), 1.0
        for k in range(len(price_sizes)):
            limit = limits.capacity[k]
            stepped_price[k] = pricing.step_price(
                price[k], price_sizes[k], use[k], stepped_use[k], limit
            )
            price[k] = mix(price[k], stepped_price[k], first_price[k], t)
            use[k] = mix(use[k], stepped_use[k], first_use[k], t)
            fitting = min(fitting, pricing.fit(stepped_use[k], limit))
        for j in range(len(ends)):
            value = 0.0
            for entry in range(ends[j - 1] if j else 0, ends[j]):
                value += signs[entry] * stepped[columns[entry]]
            crossing[j] = value
        stepped_rate, smallest = accelerated.step_weights(
            table, crossing, weights, rate, rate_step_size, t
        )
        rate = mix(rate, stepped_rate, first_rate, t)
        if accelerated.swept_enough(lower, upper, smallest * fitting, gap):
            break
    _copy(weights, cut_weights)
    _copy(stepped_price, now.prices)
    _copy(stepped, now.arc_shares)
    for i, e in enumerate(cuts.links):
        now.shares[e] = stepped[arcs + i]
    return Swept(t + 1, stepped_rate, upper, proof, proof_prices)


@subroutine
def _copy(values: Floats, into: Floats) -> None:
    for i in range(len(into)):
        into[i] = values[i]


@kernel
def make_room(
    swept: Indices, shared: Quanta, shares: Floats, wanted: Floats, wanted_back: Floats
) -> None:
    """`Shares.make_room`."""
    before = shares.copy()
    for e in range(len(shared)):
        shares[e] = accelerated.make_room(shares[e], float(shared[e]), wanted[e], wanted_back[e])
    for e in swept:
        shares[e] = before[e]
