"""Computing a plan with the distributed protocol, on processes or in the simulator."""

from collections.abc import Callable
from pathlib import Path

from braidcast.client.sending import Delivered, send_file
from braidcast.deploy.configs import check_names
from braidcast.deploy.local.processes import local_network
from braidcast.deploy.simulator.simulation import new_simulator, simulate
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import cut_off, make_plan
from braidcast.protocol.control.sending import Standing
from braidcast.protocol.planning.settings import Settings


async def launch(
    multicast: Multicast,
    settings: Settings,
    *,
    coordinator: bool = True,
    seed: int | None = None,
    delay: float | None = None,
    flows: bool = True,
    progress: Progress | None = None,
) -> Plan:
    """With a `seed`, use the simulator."""
    if nothing := _nothing(multicast, settings, flows):
        return nothing
    if seed is not None:
        simulator = new_simulator(
            multicast, settings, seed=seed, coordinator=coordinator, delay=delay
        )
        return await simulate(simulator, flows=flows, progress=progress)
    async with local_network(multicast, settings, coordinator=coordinator) as network:
        return await network.plan(flows=flows, progress=progress)


async def launch_and_send(
    multicast: Multicast,
    settings: Settings,
    file: Path,
    into: Path,
    *,
    coordinator: bool = True,
    flows: bool = True,
    overwrite: bool = False,
    progress: Progress | None = None,
    planned: Callable[[Plan], None] = lambda plan: None,
    sending: Callable[[int, list[Standing]], None] | None = None,
) -> tuple[Plan, Delivered]:
    """Plan, and then carry `file` to `into`/RECEIVER/."""
    if nothing := _nothing(multicast, settings, flows):
        planned(nothing)
        reasons = (
            "the rate is 0, since another receiver is unreachable",
            "the source cannot reach it",
        )
        failed = [
            Standing(name=str(t), received=0, stored=False, error=reasons[t in nothing.unreachable])
            for t in nothing.receivers
        ]
        return nothing, Delivered(file.stat().st_size, 0.0, 0.0, nothing.unit, failed, {})
    source = multicast.network.names[multicast.source]
    async with local_network(multicast, settings, coordinator=coordinator, into=into) as network:
        plan = await network.plan(flows=flows, progress=progress)
        planned(plan)
        # From here on the network plans around any node that dies, unless that is the source.
        transfer = send_file(network.operator, file, overwrite=overwrite, progress=sending)
        return plan, await network.watching(transfer, needed=lambda name: name == source)


def _nothing(multicast: Multicast, settings: Settings, flows: bool) -> Plan | None:
    """The plan of rate 0, if a receiver is unreachable.

    A running network serves the receivers that it can reach. Here the question is the rate to all
    of them, and the answer needs no protocol.
    """
    check_names(multicast.network.names)
    solution = cut_off(multicast, flows=flows)
    return make_plan(multicast, solution, settings.gap) if solution else None
