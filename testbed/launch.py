"""Starting a network, on processes or in the simulator."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from braidcast.client.receipts import Delivery, undelivered
from braidcast.deploy.configs import check_names
from braidcast.deploy.emulator.config import lines_of
from braidcast.deploy.local.processes import local_network, timing_for
from braidcast.deploy.simulator.simulation import DELAY, Simulator
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import cut_off, make_plan
from braidcast.node.config import Timing
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.connecting import ALL_ROUNDS, operators, recording
from braidcast.testbed.handle import RunningNetwork
from braidcast.testbed.processes import Processes
from braidcast.testbed.simulated import Simulated
from braidcast.testbed.timeline import LOOK_SECONDS

INBOXES = Path("inboxes")  # inside a local network's temporary folder


@dataclass(frozen=True)
class Setup:
    """How a network is to be run."""

    coordinator: bool = True
    simulate: bool = False
    seed: int = 0
    emulate: bool = False  # links pass through the emulator. The simulator has lines of its own
    measure: bool = False  # nodes follow what their lines really carry
    delay: float | None = None  # of every link, in place of the network's own
    carries: bool = False  # files may be sent
    into: Path | None = None  # where they arrive, if not in a temporary folder
    record: bool = False  # keep a timeline
    timing: Timing | None = None  # of processes, in place of one that suits their number
    flows: bool = True
    trace: bool = False
    progress: Progress | None = None


@asynccontextmanager
async def started(
    multicast: Multicast, settings: Settings, setup: Setup
) -> AsyncIterator[RunningNetwork]:
    """The network, once its nodes have found each other. Nothing outlives the `async with`."""
    check_names(multicast.network.names)
    multicast.check_bounded()
    async with AsyncExitStack() as stack:
        if setup.simulate:
            net = _simulated(multicast, settings, setup, stack)
        else:
            net = await _processes(multicast, settings, setup, stack)
        net.flows, net.trace, net.progress = setup.flows, setup.trace, setup.progress
        while not ((brief := await net.peek(ALL_ROUNDS)).bounds or brief.planned):
            await net.engine.pause()  # a round ends only when every node has joined
        if setup.record:
            await net.lines()
            await net.status()
        yield net


async def first_plan(net: RunningNetwork) -> Plan:
    """The plan for the whole network. RunError if the nodes had to plan around one of them."""
    engine = net.engine
    if isinstance(engine, Processes):
        engine.needs_all = True
    status = await net.settled(flows=net.flows)
    gathered = status.gathered
    for name, report in gathered.reports.items():
        silent = [link.neighbour for link in report.links if link.state != "up"]
        if missing := [neighbour for neighbour in silent if neighbour not in gathered.parts]:
            raise RunError(f"node {missing[0]} stopped answering")
        if silent:
            raise RunError(f"node {name} lost touch with {', '.join(silent)}")
    if isinstance(engine, Processes):
        engine.needs_all = False
    return await net.read_plan(status, flows=net.flows, trace=net.trace)


async def launch(multicast: Multicast, settings: Settings, setup: Setup | None = None) -> Plan:
    """Run the network until it has a plan."""
    setup = setup or Setup()
    if nothing := plan_of_nothing(multicast, settings, setup):
        return nothing
    async with started(multicast, settings, setup) as net:
        return await first_plan(net)


def undeliverable(sender: Sender, nothing: Plan) -> Delivery:
    """The result of sending under a `plan_of_nothing`."""
    reasons = {
        str(receiver): "the source cannot reach it"
        if receiver in nothing.unreachable
        else "the rate is 0, since another receiver is unreachable"
        for receiver in nothing.receivers
    }
    return undelivered(sender, reasons)


def plan_of_nothing(multicast: Multicast, settings: Settings, setup: Setup) -> Plan | None:
    """The plan of rate 0, if a receiver is unreachable.

    A running network serves the receivers that it can reach. But `run` asks for the rate to all of
    them, and that answer needs no protocol.
    """
    check_names(multicast.network.names)
    multicast.check_bounded()
    solution = cut_off(multicast, flows=setup.flows)
    if solution and setup.trace:
        solution.trace = []
    return make_plan(multicast, solution, settings.gap) if solution else None


async def _processes(
    multicast: Multicast, settings: Settings, setup: Setup, stack: AsyncExitStack
) -> RunningNetwork:
    names = multicast.joined_names()
    lines = lines_of(multicast.network, set(names), setup.delay) if setup.emulate else []
    into = setup.into.resolve() if setup.into else INBOXES
    timing = setup.timing or timing_for(len(names))
    local = await stack.enter_async_context(
        local_network(
            multicast,
            settings,
            coordinator=setup.coordinator,
            into=into if setup.carries else None,
            timing=timing,
            lines=lines,
            measure=setup.measure,
        )
    )
    channels = await operators(local.operator, timing.grace, stack)
    engine = Processes(local, *channels, into)
    net = RunningNetwork(engine, multicast.network)
    await engine.guard(engine.operator.peek(ALL_ROUNDS))
    engine.start_clock()
    if setup.record:
        await stack.enter_async_context(recording(net))
    return net


def _simulated(
    multicast: Multicast, settings: Settings, setup: Setup, stack: AsyncExitStack
) -> RunningNetwork:
    network, names = multicast.network, set(multicast.joined_names())
    try:
        lines = lines_of(network, names, setup.delay)
    except InputError:
        if setup.emulate or setup.record:
            raise
        lines = lines_of(network, names, 0.0)  # a plan does not depend on delays
    delay = DELAY if setup.delay is None else (setup.delay, setup.delay)
    simulator = Simulator(
        multicast, settings, seed=setup.seed, coordinator=setup.coordinator, delay=delay
    )
    simulator.measures = setup.measure
    into = setup.into.resolve() if setup.into else INBOXES
    if setup.carries and not setup.into:
        into = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="braidcast-")))
    engine = Simulated(simulator, lines, into)
    net = RunningNetwork(engine, network)

    def look() -> None:
        net.recorder.hear(net.seconds, engine.operator.brief(ALL_ROUNDS))
        net.recorder.look(net.seconds)
        simulator.after(LOOK_SECONDS, look)

    if setup.record:
        look()
    return net
