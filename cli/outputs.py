"""Handing a plan over in the ways that the options ask for."""

import sys
from argparse import Namespace

from braidcast.cli.summary import summarise, verdict
from braidcast.cli.terminal import say, some, warn
from braidcast.network.atomic import check_writable
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan


def check_outputs(options: Namespace, *names: str) -> None:
    """Refuse a path that cannot be written before the work, not after."""
    network = getattr(options, "network", None)
    for name in names or ("out",):
        if path := getattr(options, name):
            check_writable(path)
            if network and path.exists() and network.exists() and path.samefile(network):
                raise InputError(f"cannot write {path}: it is the network file")


def present(plan: Plan, multicast: Multicast, options: Namespace) -> int:
    """Returns the exit status."""
    if options.out:
        plan.save(options.out)
    if options.json:
        sys.stdout.write(plan.to_json())
        if plan.unreachable:
            warn(f"unreachable: {some(list(map(str, plan.unreachable)))}")
        if plan.asked_rate is not None:
            warn(verdict(plan))
        elif not plan.converged:
            warn(f"not converged: the gap is {plan.gap:.1e}")
    else:
        say(*summarise(plan, multicast.network.title))
        if options.out:
            say(f"Plan         written to {options.out}")
    return 0 if (plan.converged if plan.asked_rate is None else plan.feasible) else 1
