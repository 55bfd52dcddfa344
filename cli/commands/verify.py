"""`braidcast verify`."""

from argparse import Namespace

from braidcast.cli.inputs import network_of, show_notes
from braidcast.cli.terminal import say, warn
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.planfile import load_plan
from braidcast.network.spelling import count, some
from braidcast.network.terminals import choose_terminals
from braidcast.network.units import format_rate
from braidcast.network.verifier import PlanRejected, check_plan


def verify(options: Namespace) -> int:
    network, plan = network_of(options), load_plan(options.plan)
    try:
        _check_terminals(network, plan, options)
        check_plan(network, plan)
    except PlanRejected as reason:
        warn(f"braidcast: {options.plan} is rejected: {reason}")
        return 1
    show_notes(network)
    rate, bound = (format_rate(value, network.unit) for value in (plan.rate, plan.upper_bound))
    served = [str(name) for name in plan.receivers if not (plan.rate and name in plan.unreachable)]
    say(
        f"{options.plan} is valid: {plan.source} reaches {some(served)} at {rate}.",
        f"No rate above {bound} is possible, by {count(len(plan.cuts), 'cut')} "
        f"(gap {plan.gap:.1e}).",
    )
    if plan.unreachable:
        say(f"Unreachable: {some(plan.unreachable)}.")
    return 0


def _check_terminals(network: Network, plan: Plan, options: Namespace) -> None:
    """A plan names its own terminals. Those on the command line must be the same."""
    also = options.receiver or ()
    if options.source is None and options.receivers is None and not also:
        return
    present = [str(name) for name in plan.receivers if name in network.numbers]
    receivers = options.receivers or (None if also else present)
    asked = choose_terminals(network, options.source or str(plan.source), receivers, also)
    if network.names[asked.source] != plan.source:
        raise PlanRejected(f"its source is {plan.source}, not {network.names[asked.source]}")
    if {network.names[receiver] for receiver in asked.receivers} != set(present):
        raise PlanRejected(f"its receivers are {some(present)}, not the ones asked for")
