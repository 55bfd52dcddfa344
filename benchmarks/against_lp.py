"""`solve` beside general LP solvers on the paper's primal LP, solver time against solver time.

Braidcast's time runs from the network's arrays to the shares, cuts and every receiver's flow: the
median of five solves with compiled kernels, after one that loads them. HiGHS's is the better of its
interior point method, without crossover, and its simplex method, and leaves out building the model.
Only a case that both sides finish gets a ratio.

The parts: `finished`, cases that HiGHS finishes in seconds; `large`, Braidcast alone on larger
ones. `large-lp` is not run unless asked for: it gives the LP solvers the large cases too, and
takes some minutes.
"""

import argparse
import math
import multiprocessing
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.common import heading, reference, row
from braidcast.network.model import Multicast
from braidcast.network.solution import make_plan
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.compiled import MOST_INTERPRETED_LINKS, expect_links
from braidcast.solver.lp import export_lp, primal_model
from braidcast.solver.solve import solve_by_rounds
from tests.shared_data import Case

FINISHED = (
    "nobel-eu-10-random-limited",
    "hosts12-all-random",
    "germany50-10-random",
    "cost266-all-equal",
    "gabriel200-20-random",
    "powerlaw1000-10-random",
    "as7018-50-random",
)


def braidcast_seconds(case: Case, multicast: Multicast, *, reduce: bool = True) -> float:
    plan = make_plan(multicast, solve_by_rounds(multicast, Settings(), reduce=reduce), 1e-6)
    check_plan(multicast.network, plan)
    if not plan.converged or abs(plan.rate / case.optimum - 1) > 2e-6:
        raise SystemExit(f"{case.name}: {plan.rate} is not the optimum, {case.optimum}")
    solves = (solve_by_rounds(multicast, Settings(), reduce=reduce) for _ in range(5))
    return median(solution.stats["seconds"] for solution in solves)


def _highs(multicast: Multicast, method: str, pipe) -> None:
    model = primal_model(multicast)
    model.setOptionValue("solver", method)
    model.setOptionValue("run_crossover", "off")
    pipe.send("built")
    wall, cpu = time.perf_counter(), time.process_time()
    model.run()
    # Time lost to other work on the machine must not count against HiGHS.
    seconds = min(time.perf_counter() - wall, time.process_time() - cpu)
    pipe.send((seconds, model.getInfo().objective_function_value))


def highs_seconds(case: Case, method: str, limit: float) -> float:
    """Infinite if it has no optimum by then. In a process of its own, because HiGHS can overrun
    its own time limit by minutes."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_highs, args=(case.multicast(), method, theirs))
    process.start()
    try:
        ours.recv()
        if not ours.poll(limit):
            return math.inf
        seconds, optimum = ours.recv()
        return seconds if abs(optimum / case.optimum - 1) < 1e-4 else math.inf
    finally:
        process.kill()
        process.join()


def glpk_seconds(multicast: Multicast, limit: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "primal.lp")
        export_lp(multicast, model)
        started = time.perf_counter()
        subprocess.run(["glpsol", "--lp", model, "--check"], capture_output=True, check=True)
        reading = time.perf_counter() - started
        try:
            command = ["glpsol", "--lp", model, "--interior"]
            log = subprocess.run(command, capture_output=True, text=True, timeout=reading + limit)
        except subprocess.TimeoutExpired:
            return f"not in {limit:g}"
    used = re.search(r"Time used: +([\d.]+)", log.stdout)
    return used[1] if used and "OPTIMAL SOLUTION FOUND" in log.stdout else "failed"


def side_by_side(cases: list[Case], limit: float, with_glpk: bool) -> None:
    heading(
        "network", "links", "Braidcast, ms", "HiGHS, s", "by", "ratio", *["GLPK, s"] * with_glpk
    )
    ratios = []
    for case in cases:
        multicast = case.multicast()
        ours, simplex = braidcast_seconds(case, multicast), highs_seconds(case, "simplex", limit)
        interior = highs_seconds(case, "ipm", min(simplex, limit))
        theirs, method = min((interior, "interior point"), (simplex, "simplex"))
        cells = [f"not in {limit:g}", "–", "–"]
        if theirs < math.inf:
            ratios.append(theirs / ours)
            cells = [f"{theirs:.3g}", method, f"{ratios[-1]:,.0f}"]
        glpk = [glpk_seconds(multicast, limit)] if with_glpk else []
        row(case.name, len(multicast.network.u), f"{1e3 * ours:.3g}", *cells, *glpk)
    if ratios:
        print(
            f"\nboth finished {len(ratios)} of {len(cases)}: geometric mean "
            f"{geometric_mean(ratios):,.0f}×, from {min(ratios):,.0f}× to {max(ratios):,.0f}×"
        )


def alone(cases: list[Case]) -> None:
    heading("network", "links", "receivers", "Braidcast, ms", "without presolve")
    for case in cases:
        multicast = case.multicast()
        times = (braidcast_seconds(case, multicast, reduce=reduce) for reduce in (True, False))
        sizes = len(multicast.network.u), len(multicast.receivers)
        row(case.name, *sizes, *(f"{1e3 * seconds:.3g}" for seconds in times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["finished", "large", "large-lp"])
    parser.add_argument("--limit", type=float, default=10, help="seconds for each LP solve")
    parser.add_argument("--glpk", action="store_true", help="time glpsol too; it can take 15 GB")
    options = parser.parse_args()
    if options.glpk and not shutil.which("glpsol"):
        parser.error("--glpk needs glpsol on the PATH")
    expect_links(MOST_INTERPRETED_LINKS + 1)
    if options.only in (None, "finished"):
        side_by_side(reference(*FINISHED), options.limit, options.glpk)
    if options.only in (None, "large"):
        alone(reference("large"))
    if options.only == "large-lp":
        side_by_side(reference("large"), options.limit, options.glpk)


if __name__ == "__main__":
    main()
