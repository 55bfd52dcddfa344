"""From the rounds' quanta, on the presolved network, back to the user's links and nodes."""

from collections.abc import Sequence

import numpy as np

from braidcast.network.errors import InputError
from braidcast.network.solution import NumberedRound
from braidcast.solver import cuts, presolve
from braidcast.solver.compiled import Flags, Floats, Quanta
from braidcast.solver.graph import Links, by_link
from braidcast.solver.rounds import Oriented, Rounds

MAX_TRACE_ENTRIES = 5_000_000  # shares, flows and cuts' nodes, in all rounds


class Expansion:
    def __init__(
        self, original: Links, limited: Flags, reduction: presolve.Reduction, rounds: Rounds
    ) -> None:
        self.trace: list[NumberedRound] = []
        self._original, self._limited = original, limited
        self._reduction, self._rounds = reduction, rounds
        self._traced_entries = 0

    def links(self, oriented: Oriented, by_arc: Quanta) -> tuple[Floats, Floats, Floats]:
        """By link: the part of its shared capacity that goes u→v, and `by_arc` for u→v and v→u."""
        rounds, scale = self._rounds, self._rounds.scale
        clipped = rounds.capacities.shared == scale.limit
        shares = np.where(clipped, rounds.links.shared / 2, oriented.shares * scale.quantum)
        there, back = by_link(rounds.arcs, by_arc.astype(np.float64) * scale.quantum)
        return presolve.expand_links(self._reduction, self._original, shares, there, back)

    def arc_shares(self, oriented: Oriented) -> tuple[Sequence[float], Sequence[float]]:
        """A limited link's shares pass through presolve as loads do, and are 0 if it was pruned."""
        links, limited = self._original, self._limited
        shares, there, back = self.links(oriented, oriented.capacity)
        there = np.where(limited, there, links.forward + shares)
        back = np.where(limited, back, links.backward + (links.shared - shares))
        return there.data, back.data  # a memory view's items are Python's own numbers

    def cut(self, number: int) -> Sequence[int]:
        inside = self._rounds.store.inside(number, self._rounds.links.nodes)
        return presolve.expand_cut(self._reduction, inside).data

    def trace_round(self) -> None:
        """Keep the latest round. Its search for cuts took shortcuts, so flows are found again."""
        rounds, latest = self._rounds, self._rounds.latest
        sides = [self.cut(number) for number in latest.cuts]
        entries = 2 * len(self._original.u) + len(rounds.receivers) + sum(map(len, sides))
        self._traced_entries += entries
        if self._traced_entries > MAX_TRACE_ENTRIES:
            raise InputError(
                f"the trace passes its limit of {MAX_TRACE_ENTRIES:,} numbers in round "
                f"{len(self.trace) + 1:,}; stop at an earlier round, or leave the trace out"
            )
        values = cuts.flow_values(
            rounds.arcs, latest.capacity, rounds.source, rounds.receivers, latest.target, True
        )
        flows = (values * rounds.scale.quantum).data
        self.trace.append(NumberedRound(flows, sides, rounds.step, self.arc_shares(latest)))
