"""The plan that the running nodes prove, as one for the network that was stated."""

import math
from collections.abc import Callable
from dataclasses import replace

from braidcast.client.operator import Operator
from braidcast.client.status import read_status
from braidcast.network.errors import RunError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.node.config import OperatorConfig


async def proved_plan(
    config: OperatorConfig, network: Network, timeout: float, warn: Callable[[str], None]
) -> Plan | None:
    """Wait for the plan for the receivers that are served. Returns None if there are none."""
    try:
        async with Operator(config, timeout) as operator:
            status = await read_status(operator, wait_seconds=math.inf, flows=True)
    except RunError as error:
        warn(f"there is no plan to show: {error}")
        return None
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
