"""Trees by an integer program: a flow of 1 to each receiver, within arcs that are taken whole."""

import math

import highspy
import numpy as np

from braidcast.solver.lp.highs import load
from braidcast.solver.lp.program import Floats, Program
from braidcast.solver.trees.cheap import cheap_tree
from braidcast.solver.trees.effort import Effort
from braidcast.solver.trees.room import Arcs, Room

_MAX_BRANCHES = 500
_SCALE = 1e4  # HiGHS's tolerances are absolute, and trees that matter have lengths near 1


def flow_variables(room: Room) -> int:
    return len(room.receivers) * max(len(room), room.nodes)


def cheapest_tree(
    room: Room, lengths: Floats, effort: Effort, most: Floats | None = None
) -> tuple[Arcs | None, float]:
    """The cheapest tree found, and a length that none is below: infinite if there is no tree.

    With `most`, a tree may have only so many arcs in each row.
    """
    highs = load(_program(room, lengths * _SCALE, most))
    taken = np.arange(len(room), dtype=np.int32)
    highs.changeColsIntegrality(len(room), taken, np.ones(len(room), np.uint8))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_max_nodes", _MAX_BRANCHES)
    if effort.run(highs) == highspy.HighsModelStatus.kInfeasible:
        return None, math.inf
    solution = highs.getSolution()
    if not solution.value_valid:
        return None, 0.0
    unused = np.array(solution.col_value[: len(room)]) < 0.5
    return cheap_tree(room, unused.astype(np.float64)), highs.getInfo().mip_dual_bound / _SCALE


def _program(room: Room, lengths: Floats, most: Floats | None) -> Program:
    lp, nodes = Program(maximize=False), np.arange(room.nodes, dtype=np.int32)
    i = np.array(room.receivers, np.int32)[:, np.newaxis]
    taken = lp.variables("taken", room.tail, room.head, cost=lengths)
    f = lp.variables("f", i, room.tail, room.head)

    fit = lp.constraints("fit", i, room.tail, room.head, sense="<=")
    lp.add(fit, f)
    lp.subtract(fit, taken)

    gain = (nodes == i).astype(np.float64) - (nodes == room.source)
    conserve = lp.constraints("conserve", i, nodes, sense="=", limit=gain)
    lp.add(conserve[:, room.head], f)
    lp.subtract(conserve[:, room.tail], f)

    lp.add(lp.constraints("parent", nodes, sense="<=", limit=1.0)[room.head], taken)
    if most is not None:
        rows = lp.constraints("most", np.arange(len(most), dtype=np.int32), sense="<=", limit=most)
        for row in room.rows:
            lp.add(rows[row[row >= 0]], taken[row >= 0])
    return lp
