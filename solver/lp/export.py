"""Writes either LP for another solver, in the CPLEX LP format or in free MPS.

HiGHS can write both, but rounds to 15 digits and states the objective's sense in a section of MPS
that GLPK refuses.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from braidcast.network.atomic import replacing
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.solver.lp import formulation
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.program import Floats, Indices, Program, Sense, names, spread

# Some readers limit a line to 255 characters.
_TERMS_PER_LINE = 4
_MAX_NAME = 200

_MPS_SENSES = {"<=": "L", "=": "E", ">=": "G"}


def export_lp(multicast: Multicast, path: Path, *, dual: bool = False) -> None:
    """Write the primal or the dual LP, in the network's own units, as the suffix says.

    MPS has no portable way to maximize, so there the primal minimizes −χ.
    """
    writer = {".lp": _lp, ".mps": _mps}.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot write {path}: a linear program's name must end in .lp or .mps")
    arcs = ArcTable.of(multicast.network)
    lp = formulation.dual(multicast, arcs) if dual else formulation.primal(multicast, arcs).program
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="") as file:
        file.writelines(f"{line}\n" for line in writer(lp, _legend(multicast, dual)))


def _legend(multicast: Multicast, dual: bool) -> Iterator[str]:
    network = multicast.network
    unit = f", in {network.unit}" if network.unit else ""
    yield f"The {'dual' if dual else 'primal'} LP of the maximum multicast rate{unit}."
    yield "Subscripts are node numbers: the receiver if there is one, then a node or an arc's ends."
    roles = dict.fromkeys(multicast.receivers, "receiver") | {multicast.source: "source"}
    for node, name in enumerate(network.names):
        yield f"{roles.get(node, 'node')} {node}: {ascii(name)[:_MAX_NAME]}"


def _lp(program: Program, comments: Iterable[str]) -> Iterator[str]:
    variables = [name for family in program.columns for name in names(family)]

    def total(columns: Indices, factors: Floats) -> str:
        terms = [
            f"{'+' if factor > 0 else '-'} {'' if abs(factor) == 1 else f'{abs(factor)!r} '}"
            + variables[column]
            for column, factor in zip(columns.tolist(), factors.tolist(), strict=True)
        ] or [f"0 {variables[0]}"]  # the format has no empty sum
        starts = range(0, len(terms), _TERMS_PER_LINE)
        return "\n   ".join(" ".join(terms[start : start + _TERMS_PER_LINE]) for start in starts)

    yield from (f"\\ {comment}" for comment in comments)
    yield "Maximize" if program.maximize else "Minimize"
    costs = program.costs()
    priced = np.flatnonzero(costs).astype(np.int32)
    yield f" objective: {total(priced, costs[priced])}"
    yield "Subject To"
    start, place, value = program.matrix("row")
    for (name, sense, limit), (a, b) in zip(_rows(program), pairwise(start), strict=True):
        yield f" {name}: {total(place[a:b], value[a:b])} {sense} {limit!r}"
    yield "Bounds"
    yield from (f" {name} free" for name in _free(program))
    yield "End"


def _mps(program: Program, comments: Iterable[str]) -> Iterator[str]:
    yield from (f"* {comment}" for comment in comments)
    costs = program.costs()
    if program.maximize:
        yield "* MPS minimizes, so the objective is minus the rate."
        costs = -costs
    rows = list(_rows(program))
    yield "NAME multicast"
    yield "ROWS"
    yield " N objective"
    yield from (f" {_MPS_SENSES[sense]} {name}" for name, sense, _ in rows)
    yield "COLUMNS"
    variables = (name for family in program.columns for name in names(family))
    start, place, value = program.matrix("column")
    for name, cost, (a, b) in zip(variables, costs.tolist(), pairwise(start), strict=True):
        if cost or a == b:  # only an entry declares a variable
            yield f" {name} objective {cost!r}"
        for row, factor in zip(place[a:b].tolist(), value[a:b].tolist(), strict=True):
            yield f" {name} {rows[row][0]} {factor!r}"
    yield "RHS"
    yield from (f" limits {name} {limit!r}" for name, _, limit in rows if limit)
    yield "BOUNDS"
    yield from (f" FR bounds {name}" for name in _free(program))
    yield "ENDATA"


def _rows(program: Program) -> Iterator[tuple[str, Sense, float]]:
    for family in program.rows:
        for name, limit in zip(names(family), spread(family, family.limit).tolist(), strict=True):
            yield name, family.sense, limit


def _free(program: Program) -> Iterator[str]:
    return (name for family in program.columns if family.free for name in names(family))
