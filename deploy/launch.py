"""Computing a plan with the distributed protocol, on processes or in the simulator."""

from braidcast.deploy.configs import check_names
from braidcast.deploy.local import local_network
from braidcast.deploy.simulator import simulate
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import cut_off, make_plan
from braidcast.protocol.settings import Settings


async def launch(
    multicast: Multicast,
    settings: Settings,
    *,
    coordinator: bool = True,
    seed: int | None = None,
    flows: bool = True,
    progress: Progress | None = None,
) -> Plan:
    """With a `seed`, use the simulator."""
    # A running network serves the receivers that it can reach. Here the question is the rate to
    # all of them, and the answer needs no protocol.
    if nothing := cut_off(multicast, flows=flows):
        return make_plan(multicast, nothing, settings.gap)
    check_names(multicast.network.names)
    if seed is not None:
        return await simulate(
            multicast, settings, seed=seed, coordinator=coordinator, flows=flows, progress=progress
        )
    async with local_network(multicast, settings, coordinator=coordinator) as network:
        return await network.plan(flows=flows, progress=progress)
