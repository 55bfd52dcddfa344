"""Running the distributed protocol, on processes or in the simulator: a plan, and then files."""

import re
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from braidcast.client.receipts import Delivery, TransferProgress, undelivered
from braidcast.client.sending import delivery_of, send_files, with_total
from braidcast.deploy.configs import check_names
from braidcast.deploy.filenames import file_name
from braidcast.deploy.local.processes import local_network
from braidcast.deploy.simulator.operator import carry
from braidcast.deploy.simulator.simulation import new_simulator, simulate
from braidcast.files.send.sender import Sender
from braidcast.files.stream import Incoming, Outgoing
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import cut_off, make_plan
from braidcast.network.spelling import quote
from braidcast.protocol.planning.settings import Settings

MAX_DELAY_SECONDS = 1.0  # with more, neighbours would take each other for dead
_DELAY = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?) *(s|ms|us|µs|)")
_PER_SECOND = {"": 1, "s": 1, "ms": 1e3, "us": 1e6, "µs": 1e6}


async def launch(
    multicast: Multicast,
    settings: Settings,
    *,
    coordinator: bool = True,
    seed: int | None = None,
    delay: float | None = None,
    flows: bool = True,
    trace: bool = False,
    progress: Progress | None = None,
) -> Plan:
    """With a `seed`, use the simulator."""
    if nothing := _nothing(multicast, settings, flows, trace):
        return nothing
    if seed is not None:
        simulator = new_simulator(
            multicast, settings, seed=seed, coordinator=coordinator, delay=delay
        )
        return await simulate(simulator, flows=flows, trace=trace, progress=progress)
    async with local_network(multicast, settings, coordinator=coordinator) as network:
        return await network.plan(flows=flows, trace=trace, progress=progress)


async def launch_and_send(
    multicast: Multicast,
    settings: Settings,
    sender: Sender,
    into: Path,
    *,
    coordinator: bool = True,
    seed: int | None = None,
    delay: float | None = None,
    flows: bool = True,
    trace: bool = False,
    progress: Progress | None = None,
    planned: Callable[[Plan], None] = lambda plan: None,
    sending: TransferProgress | None = None,
) -> tuple[Plan, Delivery]:
    """As `launch`, and then carry the sender's files to `into`/RECEIVER/."""
    if nothing := _nothing(multicast, settings, flows, trace):
        planned(nothing)
        reasons = (
            "the rate is 0, since another receiver is unreachable",
            "the source cannot reach it",
        )
        failed = {str(t): reasons[t in nothing.unreachable] for t in nothing.receivers}
        return nothing, undelivered(sender, failed)
    if seed is not None:
        simulator = new_simulator(
            multicast, settings, seed=seed, coordinator=coordinator, delay=delay
        )
        planned(plan := await simulate(simulator, flows=flows, trace=trace, progress=progress))
        stream = Outgoing(sender)
        with closing(sender):
            carried = await carry(
                simulator,
                stream,
                lambda name, reply: Incoming(into.resolve() / file_name(name), reply),
                with_total(stream, sending),
            )
        sent = {name: host.delivery.bytes_sent for name, host in simulator.hosts.items()}
        links = {(u, v): size for u in sent for v, size in sent[u].items() if size}
        return plan, delivery_of(sender, stream, carried, links)
    source = multicast.network.names[multicast.source]
    async with local_network(multicast, settings, coordinator=coordinator, into=into) as network:
        planned(plan := await network.plan(flows=flows, trace=trace, progress=progress))
        # From here on the network plans around any node that dies, unless that is the source.
        transfer = send_files(network.operator, sender, sending, links=True)
        return plan, await network.watching(transfer, needed=lambda name: name == source)


def delay_seconds(delay: float | str) -> float:
    """A simulated link's delay, from seconds or from text such as "10ms"."""
    if not (match := _DELAY.fullmatch(str(delay).strip().lower())):
        raise InputError(f"the delay {quote(delay)} is not a time such as 10ms or 0.01s")
    if (seconds := float(match[1]) / _PER_SECOND[match[2]]) > MAX_DELAY_SECONDS:
        hint = "" if match[2] else f"; for milliseconds, write {match[1]}ms"
        raise InputError(f"the delay {quote(delay)} is more than {MAX_DELAY_SECONDS:g} s{hint}")
    return seconds


def _nothing(multicast: Multicast, settings: Settings, flows: bool, trace: bool) -> Plan | None:
    """The plan of rate 0, if a receiver is unreachable.

    A running network serves the receivers that it can reach. Here the question is the rate to all
    of them, and the answer needs no protocol.
    """
    check_names(multicast.network.names)
    multicast.check_bounded()
    solution = cut_off(multicast, flows=flows)
    if solution and trace:
        solution.trace = []
    return make_plan(multicast, solution, settings.gap) if solution else None
