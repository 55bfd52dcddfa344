"""The links' side of both rules, on arrays. The arithmetic is that of `protocol/`, compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from braidcast.protocol.planning import accelerated, subgradient
from braidcast.solver.compiled import Floats, Indices, Quanta, kernel

for _module in (accelerated, subgradient):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        register_jitable(_function)


class Prepared(NamedTuple):
    """The remembered cuts as a sparse matrix of signs over the links that they cross."""

    links: Indices
    ends: Quanta  # of each cut's entries
    columns: Indices  # places in `links`
    signs: Floats
    capacity: Floats
    step_sizes: Floats


class Swept(NamedTuple):
    sweeps: int
    rate: float
    upper: float
    proof: Floats  # the weights that gave `upper`, if it improved


def _compile(
    rules: int,
) -> tuple[
    Callable[..., tuple[Prepared, Quanta]],
    Callable[..., Swept],
    Callable[..., float],
    Callable[..., None],
]:
    """Numba's cache watches this file and the kernels' closures, but not `protocol/`. Closing over
    a checksum of the rules makes a change there recompile them."""

    @kernel
    def prepare(
        crossing: Indices,
        ends: Quanta,
        shared: Quanta,
        shares: Floats,
        scale: float,
        balance: float,
    ) -> tuple[Prepared, Quanta]:
        """Also returns the sums that a Prepare asks for."""
        _ = rules
        place = np.full(len(shared), -1, np.int32)
        links, columns = np.empty_like(crossing), np.empty_like(crossing)
        signs, crossed = np.empty(len(crossing)), np.zeros(len(crossing), np.int32)
        sums = np.zeros(2 * len(ends), np.int64)
        count = start = 0
        for j, end in enumerate(ends):
            for entry in range(start, end):
                e = max(crossing[entry], ~crossing[entry])
                if place[e] < 0:
                    place[e], links[count] = count, e
                    count += 1
                columns[entry], signs[entry] = place[e], 1.0 if crossing[entry] >= 0 else -1.0
                crossed[place[e]] += 1
                sums[j] += round(signs[entry] * shares[e])
                sums[len(ends) + j] += round(accelerated.reach(shared[e], scale))
            start = end
        capacity, sizes = np.empty(count), np.empty(count)
        for i in range(count):
            capacity[i] = shared[links[i]]
            sizes[i] = accelerated.share_step_size(capacity[i], scale, crossed[i], balance)
        return Prepared(links[:count], ends, columns, signs, capacity, sizes), sums

    @kernel
    def sweep(
        cuts: Prepared,
        shares: Floats,
        table: Floats,
        weights: Floats,
        limit: int,
        rate: float,
        rate_step_size: float,
        lower: float,
        upper: float,
        gap: float,
    ) -> Swept:
        """`Shares.sweep` and `AcceleratedPacer.sweep` in one loop. Updates shares and weights."""
        _ = rules
        links, ends, columns, signs, capacity, step_sizes = cuts
        stepped = np.empty(len(links))
        for i, e in enumerate(links):
            stepped[i] = shares[e]
        share, first_share = stepped.copy(), stepped.copy()
        pull, first_pull, new_pull = (
            np.zeros(len(links)),
            np.zeros(len(links)),
            np.zeros(len(links)),
        )
        crossing, proof = np.empty(len(ends)), weights.copy()
        stepped_rate = first_rate = rate
        for t in range(limit):
            new_pull[:] = 0.0
            for j in range(len(ends)):
                if weights[j] > 0:
                    for entry in range(ends[j - 1] if j else 0, ends[j]):
                        new_pull[columns[entry]] += signs[entry] * weights[j]
            link_terms = 0.0
            for i in range(len(links)):
                if t == 0:
                    pull[i] = first_pull[i] = new_pull[i]
                else:
                    pull[i] = accelerated.mix(pull[i], new_pull[i], first_pull[i], t - 1)
                    share[i] = accelerated.mix(share[i], stepped[i], first_share[i], t - 1)
                stepped[i] = accelerated.step_share(share[i], capacity[i], step_sizes[i], pull[i])
                link_terms += accelerated.bound_term(capacity[i], new_pull[i])
            for j in range(len(ends)):
                total = 0.0
                for entry in range(ends[j - 1] if j else 0, ends[j]):
                    total += signs[entry] * stepped[columns[entry]]
                crossing[j] = total
            bound = accelerated.upper_bound(table, weights, link_terms)
            if bound < upper:
                upper, proof = bound, weights.copy()
            stepped_rate, smallest = accelerated.step_weights(
                table, crossing, weights, rate, rate_step_size, t
            )
            rate = accelerated.mix(rate, stepped_rate, first_rate, t)
            if accelerated.swept_enough(lower, upper, smallest, gap):
                break
        for i, e in enumerate(links):
            shares[e] = stepped[i]
        return Swept(t + 1, stepped_rate, upper, proof)

    @kernel
    def step(
        crossing: Indices,
        shared: Quanta,
        shares: Floats,
        mean_signs: Floats,
        size: float,
        weight: float,
        nearest: bool,
    ) -> float:
        """`Shares.step`: one step of the paper's rule. Returns the links' part of the bound."""
        _ = rules
        for e in range(len(shared)):
            mean_signs[e] *= 1 - weight
        for entering in crossing:
            e, sign = max(entering, ~entering), 1.0 if entering >= 0 else -1.0
            shares[e] = subgradient.step_share(shares[e], shared[e], sign, size, nearest)
            mean_signs[e] += weight * sign
        link_terms = 0.0
        for e in range(len(shared)):
            link_terms += accelerated.bound_term(shared[e], mean_signs[e])
        return link_terms

    @kernel
    def make_room(
        swept: Indices, shared: Quanta, shares: Floats, wanted: Floats, wanted_back: Floats
    ) -> None:
        """`Shares.make_room`."""
        _ = rules
        before = shares.copy()
        for e in range(len(shared)):
            shares[e] = accelerated.make_room(
                shares[e], float(shared[e]), wanted[e], wanted_back[e]
            )
        for e in swept:
            shares[e] = before[e]

    return prepare, sweep, step, make_room


prepare, sweep, step, make_room = _compile(
    zlib.crc32(b"".join(Path(inspect.getfile(m)).read_bytes() for m in (accelerated, subgradient)))
)
