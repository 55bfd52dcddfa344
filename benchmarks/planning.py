"""The distributed planning: how soon plans are in force, and what that costs in messages.

`cold`, `limited`, `changes`, `mesh` and `rules` run in the simulator and give simulated seconds or
counts, so they need no idle machine. `processes` times the whole `braidcast run` command.
"""

import argparse
import json

from benchmarks.common import heading, measure, reference, row
from braidcast.deploy.simulator.simulation import Simulator
from braidcast.protocol.planning.settings import Settings
from tests.protocol.planning.scenarios import DOWNLOAD, UPLOADS, Watched, mesh
from tests.shared_data import Case, cases

COLUMNS = ("first plan, s", "its rate", "80%, s", "95%, s", "proof, s", "rounds", "messages")
BACKBONES = ("nobel-eu-10-random", "cost266-10-random", "pioro40-10-random")
COMPARED = (
    "polska-10-random",
    "nobel-eu-10-random",
    "germany50-10-random",
    "hosts12-all-random",
    "powerlaw1000-10-random",
)


def report(run: Watched, *titles: str) -> None:
    if not run.plans:
        row(*titles, "the plan and its proof stand", *[""] * 4, 0, run.sent)
        return
    first, rate = run.plans[0]
    times = run.seconds_to(0.8), run.seconds_to(0.95), run.now - run.since
    figures = f"{first:.2f}", f"{rate / run.outcome.rate:.0%}", *(f"{t:.1f}" for t in times)
    row(*titles, *figures, len(run.outcome.history), run.sent)


def cold(found: list) -> None:
    heading("network", *COLUMNS)
    for case in found:
        report(Watched(case.multicast()), case.name)


def changes() -> None:
    """One after the other, each on the network that the last has left."""
    heading("network", "change", *COLUMNS)
    for case in reference(*BACKBONES):
        run = Watched(case.multicast())
        for title, change in (
            ("an idle link halves", lambda r: r.scale_link(*r.idle_link(in_tree=False), 0.5)),
            ("an idle link of the tree dies", lambda r: r.sever(*r.idle_link(in_tree=True))),
            ("the busiest link halves", lambda r: r.scale_link(*r.busiest_link(), 0.5)),
            ("the busiest relay dies", lambda r: r.kill(r.busiest_relay())),
        ):
            if "idle" not in title or run.idle_link(in_tree="tree" in title):
                change(run)
                run.settle()
                report(run, case.name, title)


def learning() -> None:
    heading("ten hosts, 5 ms", *COLUMNS)
    report(Watched(mesh(limited=True), delay=0.005), "limits stated")
    run = Watched(mesh(limited=False), delay=0.005)
    report(run, "no limits")
    for title, uploads, download in (
        ("then uploads of 15", [15.0] * len(UPLOADS), None),
        ("then the true limits", UPLOADS, DOWNLOAD),
        ("then uploads a tenth lower", [0.9 * upload for upload in UPLOADS], DOWNLOAD),
    ):
        run.set_limits(uploads, download)
        run.settle()
        report(run, title)


def rules() -> None:
    heading("network", "rule", "until", "rounds", "sweeps", "messages")
    for case in reference(*COMPARED):
        for rule in ("paper", "accelerated"):
            count_work(case, rule)


def count_work(case: Case, rule: str) -> None:
    """Until a round has found 99% of the optimum, and for the default rule until the proof."""
    run = Simulator(case.multicast(), Settings(rule=rule), coordinator=False, delay=(0.01, 0.01))
    planning = run.source.planning

    def is_near() -> bool:
        best = planning.algorithm and planning.algorithm.best
        return bool(best) and best.rate >= 0.99 * case.optimum

    run.run_until(lambda: is_near() or planning.outcome)
    rounds = len(planning.history) + (not planning.outcome)  # with the one that is under way
    until = "99%" if is_near() else "stopped below 99%"
    row(case.name, rule, until, rounds, planning.algorithm.sweeps, run.messages)
    if rule == "accelerated":
        run.run_until(lambda: planning.outcome)
        row(case.name, rule, "proof", len(planning.history), planning.outcome.sweeps, run.messages)


def processes() -> None:
    heading("network", "nodes", "rounds", "sweeps", "messages", "seconds", "MB per node, at most")
    for case in reference("nobel-eu-10-random", "germany50-10-random"):
        run = measure("run", *case.arguments, "--json", poll_seconds=2)
        stats = json.loads(run.output)["stats"]
        counts = [stats[key] for key in ("nodes", "rounds", "sweeps", "messages")]
        row(case.name, *counts, f"{run.seconds:.1f}", round(run.node_megabytes))


def main() -> None:
    tables = {
        "cold": lambda: cold(cases("small", folder="cases" if options.shared else None)),
        "limited": lambda: cold(cases(folder="limited") if options.shared else cases("limited")),
        "changes": changes,
        "mesh": learning,
        "rules": rules,
        "processes": processes,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planning", description=__doc__)
    parser.add_argument("--only", choices=tables, action="append", help="default: all")
    parser.add_argument("--shared", action="store_true", help="take the cases of ../shared")
    options = parser.parse_args()
    for name in options.only or tables:
        tables[name]()


if __name__ == "__main__":
    main()
