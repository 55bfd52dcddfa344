"""`braidcast verify`."""

from argparse import Namespace
from collections.abc import Iterator

from braidcast.cli.inputs import network_of, show_notes
from braidcast.cli.terminal import say, warn
from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.planfile import load_plan
from braidcast.network.spelling import count, some
from braidcast.network.terminals import choose_sources, choose_terminals
from braidcast.network.units import format_rate
from braidcast.network.verifier import PlanRejected, check_plan
from braidcast.report.summary import unit_cost

CLOSE = 1e-6  # of the bound: trees that come so near meet it, whatever gap the plan allows itself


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
    served = [str(name) for name in plan.receivers if name not in plan.unreachable]
    who = f"each of {some(plan.sources)}" if plan.sources[1:] else plan.source
    claim = f"{who} reaches {some(served)} at {rate}" if plan.rate else f"its rate is {rate}"
    say(
        f"{options.plan} is valid: {claim}.",
        f"No rate above {bound} is possible, by {count(len(plan.cuts), 'cut')} "
        f"(gap {plan.gap:.1e}).",
    )
    if plan.unreachable:
        say(f"Unreachable: {some(plan.unreachable)}.")
    say(*_further_answers(plan, network.unit))
    return 0


def _further_answers(plan: Plan, unit: str | None) -> Iterator[str]:
    if plan.cost is not None:
        each = unit_cost(plan, plan.cost)
        yield f"The arcs' flows cost {plan.cost:.7g}, which is {each:.5g} for each unit sent."
        yield "Not checked: that no plan is cheaper, and what the ordinary plan costs."
    if plan.trees is not None and (rate := plan.tree_rate) is not None:
        trees = f"Without coding, {format_rate(rate, unit)} is reached by"
        yield f"{trees} {count(len(plan.trees), 'tree')}, within the capacities."
        if rate >= plan.upper_bound * (1 - CLOSE):
            yield "They meet the bound. Not checked: the best single tree."
        else:
            yield "Not checked: that no other trees carry more, and the best single tree."


def _check_terminals(network: Network, plan: Plan, options: Namespace) -> None:
    """A plan names its own terminals. Those on the command line must be the same."""
    also = options.receiver or ()
    if options.source is not None and options.sources is not None:
        raise InputError("--sources and --source cannot be combined")
    if (options.source, options.sources, options.receivers) == (None, None, None) and not also:
        return
    present = [str(name) for name in plan.receivers if name in network.numbers]
    receivers = options.receivers or (None if also else present)
    if options.sources is not None or plan.sources:
        sources = options.sources or options.source or list(map(str, plan.sources))
        asked = choose_sources(network, sources, receivers, also)
    else:
        asked = choose_terminals(network, options.source or str(plan.source), receivers, also)
    senders = [network.names[node] for node in asked.sources or [asked.source]]
    if set(senders) != set(plan.senders):
        has = "sources are" if plan.sources else "source is"
        raise PlanRejected(f"its {has} {some(plan.senders)}, not {some(senders)}")
    if {network.names[receiver] for receiver in asked.receivers} != set(present):
        raise PlanRejected(f"its receivers are {some(present)}, not the ones asked for")
