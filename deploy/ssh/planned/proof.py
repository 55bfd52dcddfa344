"""The plan that the running nodes prove, as one for the network that was stated."""

import math
from collections.abc import Callable, Container
from dataclasses import replace

from braidcast.client.operator import Operator
from braidcast.client.status import Status, read_status
from braidcast.network.errors import RunError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import some


async def proved_plan(
    operator: Operator, network: Network, failed: Container[str], warn: Callable[[str], None]
) -> Plan | None:
    """It is for the receivers that are served, and None if there are none."""
    try:
        status = await read_status(operator, wait_seconds=math.inf, flows=True)
    except RunError as error:
        warn(f"there is no plan to show: {error}")
        return None
    if links := _never_connected(status, failed):
        warn(
            f"cannot connect {some(links)}, so the plan does without; if a firewall is the cause, "
            "open a TCP port on all hosts and give it as --port"
        )
    outcome = status.gathered.outcome
    assert outcome
    served = tuple(name for name in outcome.receivers if name not in outcome.unreachable)
    if not served:
        return None
    stats = {"seconds": status.brief.seconds, "method": "deployed", "measured": status.measured()}
    plan = status.gathered.plan(network, flows=True, **stats)
    if not plan.converged and outcome.upper - outcome.rate <= outcome.gap * outcome.upper:
        warn("the plan is the best for the hosts and links as found; the bound is for those stated")
    return replace(plan, receivers=served, unreachable=())


def _never_connected(status: Status, failed: Container[str]) -> list[str]:
    links = {
        (min(name, link.neighbour), max(name, link.neighbour))
        for name, report in status.gathered.reports.items()
        for link in report.links
        if link.state == "never seen" and link.neighbour not in failed
    }
    return [f"{u} with {v}" for u, v in sorted(links)]
