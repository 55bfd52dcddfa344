"""The best rates for the trees found so far: an LP with a column for each."""

import math

import highspy
import numpy as np

from braidcast.solver.lp.program import Floats
from braidcast.solver.trees.effort import Effort
from braidcast.solver.trees.room import Arcs, Room

_TOLERANCE = 1e-10  # the least that HiGHS takes
_PRIMAL_SIMPLEX = 4  # new columns leave the last solution feasible


class Packing:
    def __init__(self, room: Room, first: Arcs, effort: Effort) -> None:
        self.rates = {first: room.rate_alone(first)}  # the best so far, which always fit
        self.prices: Floats = np.zeros(len(room.capacity))  # by row; a tree in use pays 1
        self._room, self._effort, self._trees = room, effort, dict[Arcs, None]()
        # HiGHS's tolerances are absolute. A power of two divides without rounding.
        self._unit = 2.0 ** math.floor(math.log2(self.rate))
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        rows, none = len(room.capacity), np.zeros(0, np.int32)
        limits = room.capacity / self._unit
        highs.addRows(rows, np.full(rows, -np.inf), limits, 0, none, none, np.zeros(0))
        self.add(first)

    @property
    def rate(self) -> float:
        return math.fsum(self.rates.values())

    def add(self, tree: Arcs) -> None:
        if tree not in self._trees:
            self._trees[tree] = None
            rows, counts = self._room.use(tree)
            self._highs.addCol(1.0, 0.0, np.inf, len(rows), rows, counts)

    def solve(self) -> bool:
        """Returns whether HiGHS reached the optimum."""
        status = self._effort.run(self._highs)
        solution = self._highs.getSolution()
        if solution.value_valid:
            values = zip(self._trees, solution.col_value, strict=True)
            rates = self._fitted({tree: x * self._unit for tree, x in values if x > _TOLERANCE})
            if math.fsum(rates.values()) > self.rate * (1 + _TOLERANCE):
                self.rates = rates
        if status != highspy.HighsModelStatus.kOptimal:
            return False
        self.prices = np.maximum(solution.row_dual, 0.0)
        return True

    def _fitted(self, rates: dict[Arcs, float]) -> dict[Arcs, float]:
        """HiGHS may overfill a row by its tolerance, which a narrow one cannot take."""
        capacity, uses = self._room.capacity, {tree: self._room.use(tree) for tree in rates}
        load = np.zeros(len(capacity))
        for tree, (rows, counts) in uses.items():
            load[rows] += rates[tree] * counts
        part = capacity / np.maximum(load, capacity)
        return {tree: rates[tree] * float(part[rows].min()) for tree, (rows, _) in uses.items()}
