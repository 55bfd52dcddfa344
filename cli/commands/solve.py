"""`braidcast solve`."""

import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from braidcast._settings import rate_of
from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.outputs import check_outputs, present
from braidcast.cli.signals import handling
from braidcast.cli.terminal import RoundProgress, warn
from braidcast.network.errors import InputError
from braidcast.network.flows import refuse_too_many_ahead
from braidcast.network.model import Multicast
from braidcast.solver.answer import answer, check_question

QUIET_SECONDS = 3.0


def solve(options: Namespace) -> int:
    check_question(vars(options), lambda name: f"--{name.replace('_', '-')}")
    multicast = multicast_of(options)
    network = multicast.network
    settings = settings_of(options, network)
    rate = options.rate and rate_of(options.rate, "--rate", network.unit, positive=True)
    if options.method == "lp" and (options.rule or options.max_rounds):
        raise InputError("--rule and --max-rounds do not apply to --method lp")
    check_outputs(options, network)
    if (options.out or options.json) and not options.no_flows:
        refuse_too_many_ahead(multicast)
    _export(multicast, options)
    show_notes(network)
    if options.least_cost and not (network.costs or network.cost_problem):
        warn("note: the file has no `cost` column or attribute, so every link costs 1")
    show_round = RoundProgress(network.unit, after_seconds=1.0)
    with _gentle_interrupt() as (arm, interrupted), _explaining(options) as explanation:

        def progress(number: int, lower: float, upper: float) -> None:
            if not options.least_cost:  # which has no answer before its end
                explanation.cancel()
                arm.set()  # from the first round on, there is a plan worth keeping
            show_round(number, lower, upper)

        plan = answer(
            multicast,
            settings,
            method=options.method,
            rate=rate or None,
            trees=options.trees,
            least_cost=options.least_cost,
            flows=_wants_flows(options),
            trace=options.trace,
            progress=progress,
            interrupted=interrupted.is_set,
        )
    return present(plan, multicast, options)


def _wants_flows(options: Namespace) -> bool:
    """The summary shows none. But `--least-cost` sets its cost beside that of the usual flows."""
    is_shown = options.out or options.json or options.report or options.least_cost
    return bool(is_shown) and not options.no_flows


def _export(multicast: Multicast, options: Namespace) -> None:
    for path, dual in ((options.export_primal, False), (options.export_dual, True)):
        if path:
            from braidcast.solver.lp import export_lp

            export_lp(multicast, path, dual=dual)


@contextmanager
def _explaining(options: Namespace) -> Iterator[threading.Timer]:
    """Say why nothing is happening, if nothing has for a while."""

    def explain() -> None:
        if options.least_cost:
            warn("finding the rate and then the cheapest plan, which can take minutes")
        elif options.method == "lp":
            warn("HiGHS is running")
        elif "numba" in sys.modules:
            warn("starting; the first large solve after an install compiles for about 20 s")

    timer = threading.Timer(QUIET_SECONDS, explain)
    timer.start()
    try:
        yield timer
    finally:
        timer.cancel()


@contextmanager
def _gentle_interrupt() -> Iterator[tuple[threading.Event, threading.Event]]:
    """Once armed, the first Ctrl-C asks for the best plan so far. Any other ends the command."""
    armed, interrupted = threading.Event(), threading.Event()

    def interrupt(*_: object) -> None:
        if interrupted.is_set() or not armed.is_set():
            raise KeyboardInterrupt
        interrupted.set()
        warn("stopping after this round with the best plan so far; Ctrl-C again to give it up")

    with handling(signal.SIGINT, interrupt):
        yield armed, interrupted
