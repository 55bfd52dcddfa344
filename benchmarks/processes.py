"""`braidcast run` with one process for each node, from the command's start to its exit."""

import json

from benchmarks.common import heading, measure, reference, row


def main() -> None:
    heading("network", "nodes", "rounds", "sweeps", "messages", "seconds", "MB per node, at most")
    for case in reference("germany50-10-random", "gabriel200-20-random"):
        run = measure("run", *case.arguments, "--json", poll_seconds=2)
        stats = json.loads(run.output)["stats"]
        counts = [stats[key] for key in ("nodes", "rounds", "sweeps", "messages")]
        row(case.name, *counts, f"{run.seconds:.1f}", round(run.node_megabytes))


if __name__ == "__main__":
    main()
