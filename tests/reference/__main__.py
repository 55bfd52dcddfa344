"""Fills in the rows of optima.csv that have a name and a size only: `python -m tests.reference`.

HiGHS finds the optimum where it can in reasonable time. Beyond that it is the rate of a plan
whose two bounds meet, which `verify` has accepted.
"""

import csv
import tempfile
from pathlib import Path

import braidcast
from tests.reference import lp, seeded

OPTIMA = Path(__file__).with_name("optima.csv")
LARGEST_LP = 25_000  # links times receivers


def optimum(problem):
    if len(problem.links) * len(problem.receivers) <= LARGEST_LP:
        return lp.optimum(problem), "HiGHS"
    with tempfile.TemporaryDirectory() as folder:
        network, limits = problem.save(Path(folder))
        options = {"limits": limits} if limits else {}
        plan = braidcast.solve(network, problem.source, problem.receivers, gap=1e-9, **options)
        assert braidcast.verify(network, plan, **options).converged
    return plan.rate, "verify"


if __name__ == "__main__":
    rows = list(csv.reader(OPTIMA.read_text().splitlines()))
    for row in rows:
        if len(row) == 2:
            rate, checked_by = optimum(seeded.problem(row[0]))
            row += [f"{rate:.9g}", checked_by]
            print(*row, flush=True)
    OPTIMA.write_text("".join(",".join(row) + "\n" for row in rows))
