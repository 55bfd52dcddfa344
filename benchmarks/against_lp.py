"""`solve` beside general LP solvers on the paper's primal LP, solver time against solver time.

Braidcast's time runs from the network's arrays to the shares, cuts and every receiver's flow: the
median of five solves, after one that loads the kernels. An LP solver's time leaves out building and
reading the model, and crossover. One that has not finished at the limit is counted as the limit.
"""

import argparse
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
from braidcast.solver.lp import export_lp, primal_model
from braidcast.solver.solve import solve_by_rounds
from tests.shared_data import Case

Timing = tuple[float, str]  # seconds, and a remark


def braidcast_seconds(case: Case, multicast: Multicast, *, reduce: bool = True) -> float:
    plan = make_plan(multicast, solve_by_rounds(multicast, Settings(), reduce=reduce), 1e-6)
    check_plan(multicast.network, plan)
    if not plan.converged or abs(plan.rate / case.optimum - 1) > 2e-6:
        raise SystemExit(f"{case.name}: {plan.rate} is not the optimum, {case.optimum}")
    solves = (solve_by_rounds(multicast, Settings(), reduce=reduce) for _ in range(5))
    return median(solution.stats["seconds"] for solution in solves)


def _highs(case: Case, pipe) -> None:
    model = primal_model(case.multicast())
    model.setOptionValue("solver", "ipm")
    model.setOptionValue("run_crossover", "off")
    pipe.send("built")
    wall, cpu = time.perf_counter(), time.process_time()
    model.run()
    # Time lost to other work on the machine must not count against HiGHS.
    seconds = min(time.perf_counter() - wall, time.process_time() - cpu)
    pipe.send((seconds, model.getInfo().objective_function_value))


def highs_seconds(case: Case, limit: float) -> Timing:
    """In a process of its own, because HiGHS can overrun its own time limit by minutes."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_highs, args=(case, theirs))
    process.start()
    try:
        ours.recv()
        if not ours.poll(limit):
            return limit, " (stopped)"
        seconds, optimum = ours.recv()
        return seconds, "" if abs(optimum / case.optimum - 1) < 1e-4 else " (no optimum)"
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
            return f"{limit:g} (stopped)"
    used = re.search(r"Time used: +([\d.]+)", log.stdout)
    return used[1] if used and "OPTIMAL SOLUTION FOUND" in log.stdout else "failed"


def rounds_of_both_rules(cases: list[Case]) -> None:
    heading("network", "accelerated, to 1%", "accelerated, to a proved 1e-6", "paper, to 1%")
    for case in cases:
        multicast, cells = case.multicast(), []

        def near(_: int, lower: float, __: float, optimum: float = case.optimum) -> bool:
            return lower >= 0.99 * optimum

        for rule, stop in (
            ("accelerated", near),
            ("accelerated", lambda *_: False),
            ("paper", near),
        ):
            settings = Settings(rule=rule, max_rounds=2000)
            found = solve_by_rounds(multicast, settings, flows=False, after_round=stop)
            cells.append(found.stats["rounds"] if near(0, found.rate, 0) else "over 2,000")
        row(case.name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each LP solve")
    parser.add_argument("--no-glpk", action="store_true", help="leave GLPK out even if installed")
    options = parser.parse_args()
    cases = reference("large")
    if not cases:
        return
    with_glpk = shutil.which("glpsol") and not options.no_glpk
    multicasts = [case.multicast() for case in cases]
    ours = [
        (braidcast_seconds(case, multicast), braidcast_seconds(case, multicast, reduce=False))
        for case, multicast in zip(cases, multicasts, strict=True)
    ]
    rounds_of_both_rules(reference("polska-10-random", "germany50-10-random", "medium", "large"))
    heading("network", "links", "Braidcast, ms", "without presolve", "HiGHS, s", "ratio", "GLPK, s")
    ratios = []
    for case, multicast, (seconds, unreduced) in zip(cases, multicasts, ours, strict=True):
        highs = highs_seconds(case, options.limit)
        glpk = glpk_seconds(multicast, options.limit) if with_glpk else "not run"
        ratios.append(highs[0] / seconds)
        times = f"{1e3 * seconds:.3g}", f"{1e3 * unreduced:.3g}", "{:.3g}{}".format(*highs)
        row(case.name, len(multicast.network.u), *times, round(ratios[-1]), glpk)
    print(f"\ngeometric mean {geometric_mean(ratios):,.0f}×, smallest {min(ratios):,.0f}×")


if __name__ == "__main__":
    main()
