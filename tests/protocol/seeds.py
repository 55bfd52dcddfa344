"""The command line of a module of seeded runs."""

import argparse
import multiprocessing
import sys
from collections import Counter
from functools import partial


def attempt(run, module, seed):
    try:
        return run(seed)
    except Exception as error:
        replay = f"python -m {module} --replay {seed}"
        print(f"seed {seed} failed: {error!r:.300}; replay it with: {replay}", flush=True)
        return Counter(failures=1)


def main(run, module, seeds):
    """`run(seed, verbose)` returns a Counter, or raises."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}")
    parser.add_argument("--seeds", type=int, default=seeds, help="run seeds 0 to SEEDS - 1")
    parser.add_argument("--replay", type=int, metavar="SEED", help="show one run's events")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    if options.replay is not None:
        print(dict(run(options.replay, verbose=True)))
        return
    with multiprocessing.Pool(options.jobs) as pool:
        runs = pool.imap_unordered(partial(attempt, run, module), range(options.seeds), 10)
        counts = sum(runs, Counter())
    print(f"{options.seeds - counts['failures']} of {options.seeds} seeds passed; {dict(counts)}")
    sys.exit(int(counts["failures"] > 0))
