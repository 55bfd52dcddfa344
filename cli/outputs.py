"""Handing a plan over in the ways that the options ask for."""

import sys
from argparse import Namespace
from pathlib import Path

from braidcast.cli.terminal import say, warn
from braidcast.network.atomic import check_writable
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import some
from braidcast.report.files import check_report, write_report
from braidcast.report.summary import summarise, verdict

_INPUTS = ("network", "limits", "plan", "operator", "send", "scenario")
_OUTPUTS = ("out", "report", "export_primal", "export_dual", "timeline", "network_out")


def check_outputs(options: Namespace, network: Network | None = None) -> None:
    """Refuse a path that cannot be written before the work, not after."""
    given = ((name, getattr(options, name, None) or []) for name in _INPUTS)
    taken = {
        Path(path).resolve(): f"the {name} file"
        for name, paths in given
        for path in (paths if isinstance(paths, list) else [paths])
    }
    for name in _OUTPUTS:
        if path := getattr(options, name, None):
            check_writable(path)
            if path.resolve() in taken:
                raise InputError(f"cannot write {path}: it is {taken[path.resolve()]}")
            taken[path.resolve()] = "another output of this command"
    if network and options.report:
        check_report(options.report, network)


def check_network_output(option: str, path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(
            f"{option} {path}: the network is written as TOML, so its name ends in .toml"
        )


def present(plan: Plan, multicast: Multicast, options: Namespace, *, quiet: bool = False) -> int:
    """Returns the exit status."""
    if options.out:
        plan.save(options.out)
    if options.report:
        write_report(options.report, multicast.network, plan)
    if options.json:
        sys.stdout.write(plan.to_json())
        if plan.unreachable:
            warn(f"unreachable: {some(plan.unreachable)}")
        if plan.asked_rate is not None:
            warn(verdict(plan))
        elif not plan.converged:
            warn(f"not converged: the gap is {plan.gap:.1e}")
    elif not (quiet and plan.converged):
        say(*summarise(plan, multicast.network.title))
        for what, path in (("Plan", options.out), ("Report", options.report)):
            if path:
                say(f"{what:13}written to {path}")
    return 0 if (plan.converged if plan.asked_rate is None else plan.feasible) else 1
