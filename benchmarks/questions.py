"""Whole `braidcast solve` commands for the further questions, beside the ordinary one.

Kernels are compiled first. `solves` are the multicasts that a rate of several sources took.
"""

import json
import tempfile
from pathlib import Path

from benchmarks.common import heading, measure, reference, row


def questions(arguments: list[str], *, is_small: bool) -> dict[str, list[str]]:
    network, source, receivers = arguments[0], arguments[2], arguments[4]
    three = ",".join([source, *receivers.split(",")[:2]])
    everyone = [network, "--receivers", "all", "--no-flows"]
    return {
        "ordinary": arguments,
        **({"trees": [*arguments, "--trees"]} if is_small else {}),
        "least cost": [*arguments, "--least-cost"],
        "three sources": [network, "--sources", three, "--receivers", receivers],
        "ordinary broadcast": [*everyone, "--source", source],
        "all-gather": [*everyone, "--sources", "all"],
    }


def main() -> None:
    heading("network", "question", "seconds", "in the solver", "solves", "rounds")
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "plan.json")
        cases = reference("germany50-10-random", "gabriel200-20-random", "powerlaw1000-10-random")
        measure("solve", *cases[-1].arguments)
        for case in cases:
            asked = questions(case.arguments, is_small=case is cases[0])
            for title, arguments in asked.items():
                run = measure("solve", *arguments, "--out", plan, poll_seconds=0.02)
                stats = json.loads(plan.read_text())["stats"]
                times = f"{run.seconds:.2f}", f"{stats['seconds']:.3f}"
                row(case.name, title, *times, stats.get("solves", 1), stats["rounds"])


if __name__ == "__main__":
    main()
