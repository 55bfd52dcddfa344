"""`braidcast report`."""

from argparse import Namespace
from pathlib import Path

from braidcast.cli.inputs import network_of, show_notes
from braidcast.cli.outputs import check_outputs
from braidcast.cli.terminal import say, warn
from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.planfile import load_plan
from braidcast.network.terminals import find_node, network_for
from braidcast.network.verifier import PlanRejected, check_plan
from braidcast.report.files import FIGURES, check_report, write_report, write_timeline


def report(options: Namespace) -> int:
    if options.plan is None:
        return _draw_timeline(options, options.network)
    if options.plan.suffix.lower() == ".csv":  # a timeline, after the network that it was run on
        return _draw_timeline(options, options.plan)
    network, plan = network_of(options), load_plan(options.plan)
    network = network_for(network, plan.source, plan.receivers, plan.sources)
    check_outputs(options)
    check_report(options.out, network, bounds=options.bounds)
    receiver = _chosen_figure(options, network, plan)
    try:
        check_plan(network, plan)  # a picture of a plan for another network would mislead
    except PlanRejected as reason:
        warn(f"braidcast: {options.plan} is rejected: {reason}")
        return 1
    show_notes(network)
    write_report(options.out, network, plan, bounds=options.bounds, receiver=receiver)
    say(f"Report written to {options.out}")
    return 0


def _draw_timeline(options: Namespace, timeline: Path) -> int:
    if options.bounds or options.flow_to:
        raise InputError("--bounds and --flow-to need a network and its plan")
    check_outputs(options)
    write_timeline(options.out, timeline)
    say(f"Report written to {options.out}")
    return 0


def _chosen_figure(options: Namespace, network: Network, plan: Plan) -> str | None:
    suffix = options.out.suffix.lower()
    if options.flow_to and suffix not in FIGURES:
        raise InputError("--flow-to chooses a figure, so it needs a .svg or .png file")
    if options.bounds and suffix not in (*FIGURES, ".csv"):
        raise InputError("--bounds chooses a figure or a table, so it needs .svg, .png or .csv")
    if options.bounds and not plan.history:
        raise InputError(f"--bounds: {options.plan} has no rounds to draw")
    if not options.flow_to:
        return None
    name = network.names[find_node(network, options.flow_to, role="receiver")]
    if name not in (plan.flows or ()):
        raise InputError(f"--flow-to: {options.plan} has no flow to {name}")
    return name
