"""The route of `copy --network`: the paper's protocol, on nodes that are started over ssh.

This process is the source's node, and its operator. The nodes start once every host has logged in
or failed, since a plan is for all of them.
"""

import asyncio
import time
from collections.abc import Iterable
from dataclasses import replace
from random import Random

from braidcast.client.bottleneck import Rates, rates_of
from braidcast.client.copy import addresses
from braidcast.client.copy.proof import proved_plan
from braidcast.client.copy.roles import Roles, without
from braidcast.client.copy.route import SshRoute, describe_pairs
from braidcast.client.receipts import Delivery
from braidcast.client.transfer import Transfer, with_plans_rate
from braidcast.deploy.configs import OPERATOR_FILE, Place, make_configs
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan
from braidcast.network.spelling import some
from braidcast.node.agent import ports
from braidcast.node.agent.channel import HEARTBEAT_SECONDS
from braidcast.node.agent.tunnel import LOOPBACK
from braidcast.node.alarm import Alarm
from braidcast.node.config import NodeConfig, OperatorConfig, Timing
from braidcast.node.planned import Resources
from braidcast.node.source import Source
from braidcast.node.state import State
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.ports import OneLane
from braidcast.protocol.transfer.session import Status


class LocalFeed(OneLane):
    """The feeder of a source in this very process. They pass messages by calling each other."""

    def __init__(self, source: Source, transfer: Transfer, worker: Worker, bwlimit: float) -> None:
        self._source, self._alarm = source, Alarm(self._flush)
        self.feeder = transfer.new_feeder(
            source.config.name, self, bwlimit, Random(), time.monotonic()
        )
        self.feeder.on_news = lambda: transfer.wake()
        worker.after_job = self._wake
        self._wake()

    def send_control(self, peer: str, data: bytes) -> bool:
        self._source.serve_sender(memoryview(data), self._reply)
        return True

    def close(self) -> None:
        self._alarm.close()

    def _reply(self, data: bytes) -> bool:
        asyncio.get_running_loop().call_soon(self._receive, data)
        return True

    def _receive(self, data: bytes) -> None:
        self.feeder.receive(self._source.config.name, memoryview(data), time.monotonic())
        self._wake()

    def _wake(self) -> None:
        self._alarm.set(0.0)

    def _flush(self) -> None:
        self._alarm.set(self.feeder.flush(time.monotonic()))


class PlannedRoute(SshRoute):
    _others_while_logins_last = "the plan waits for that"

    def __init__(self, roles: Roles, hosts: Hosts, transfer: Transfer, worker: Worker) -> None:
        relays = hosts.keys() - set(roles.receivers)
        super().__init__(roles.request, hosts, transfer, relays)
        self._roles, self._worker = roles, worker
        self._stated = roles.multicast(roles.receivers)
        self._node: Source | None = None
        self._feed: LocalFeed | None = None
        self._tasks: list[asyncio.Task[object]] = []
        self._proof: asyncio.Task[Plan | None] | None = None
        transfer.labels = roles.given_names

    @property
    def problem(self) -> str | None:
        return self._feed.feeder.problem if self._feed else None

    def poll(self, now: float) -> None:
        super().poll(now)
        for task in self._tasks:
            if task.done():
                task.result()
        if not self._node:
            self._start_when_ready()
        if self._node:
            self._elect()

    def dismiss(self, name: str) -> None:
        """A receiver that has itself refused the files goes on as a relay."""
        member = self._session.members[name]
        if not (member.status and member.status.error):
            self._hosts[name].fail(member.error)
        super().dismiss(name)
        self._fail_the_cut_off()

    def review(self) -> None:
        super().review()
        self._fail_the_cut_off()  # a host may also die after it has finished

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        at_source = self._node.links.received_bytes if self._node else {}
        delivery = self._with_link_bytes(delivery, self._roles.source, at_source)
        if not (self._feed and self._proof):
            return delivery
        delivery = with_plans_rate(delivery, self._feed.feeder, self._roles.network.unit)
        delivery = self._transfer.with_bottleneck(delivery, self._roles.source, self._limits())
        self._feed.feeder.end()
        if not in_haste and delivery.finished:
            await asyncio.wait([self._proof], timeout=self._session.timeout)
            if not self._proof.done():
                self._transfer.warn(
                    "there is no plan to show: its proof took longer than --timeout"
                )
        plan = self._proof.result() if self._proof.done() else None
        return replace(delivery, plan=plan and delivery.added_to(plan))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._feed:
            self._feed.close()
        if self._node:
            self._node.close()

    def _admit(self, name: str) -> None:
        """Its node is running already, as a relay."""

    def _limits(self) -> dict[str, Rates]:
        network = self._roles.network
        return {
            name: rates_of(network.uploads.get(node), network.downloads.get(node), network.unit)
            for node, name in enumerate(network.names)
        }

    def _lost(self) -> list[str]:
        return [name for name, host in self._hosts.items() if host.failure]

    def _fail_the_cut_off(self) -> None:
        """Give up the receivers to which every way leads through a host that is lost."""
        lost = self._lost()
        if ("lost", len(lost)) not in self._told:
            self._told.add(("lost", len(lost)))
            reached = set(without(self._stated, lost).receivers)
            for receiver in self._stated.receivers:
                name = self._stated.network.names[receiver]
                if receiver not in reached and name not in lost:
                    self._session.fail(name, f"the network does not reach it without {some(lost)}")

    def _start_when_ready(self) -> None:
        members = [member for member in self._session.members.values() if member.is_active]
        for member in members:
            member.is_held_back = member.name in self._markers
        if not all(m.is_held_back or (m.is_relay and m.has_joined) for m in members):
            return
        self._fail_the_cut_off()
        if receivers := [member.name for member in self._session.receivers if member.is_active]:
            self._start_nodes(without(self._roles.multicast(receivers), self._lost()))

    def _start_nodes(self, multicast: Multicast) -> None:
        """Give each node fresh keys, its own links, and the likely addresses of its neighbours."""
        roles, network = self._roles, multicast.network
        port = ports.source_port(roles.request.ports)
        here = addresses.here(port)
        names = [network.names[n] for n in network.reachable(multicast.source, by_any_link=True)]
        place = Place(f"{LOOPBACK}:{here.port}", f"{LOOPBACK}:{here.port}")  # for the operator
        files = {name: f"nodes/{name}" for name in names}
        configs = make_configs(
            *(multicast, roles.settings, dict.fromkeys(names, place), files),
            coordinator=False,
            timing=Timing(tick=HEARTBEAT_SECONDS),
        )

        def told(name: str) -> tuple[NodeConfig, dict[str, list[str]]]:
            config = configs[files[name]]
            assert isinstance(config, NodeConfig)
            neighbours = (link.name for link in config.links)
            return config, {n: addresses.to_dial(self._hosts, here, name, n) for n in neighbours}

        for name in self._hosts.keys() & names:
            config, ways = told(name)
            self._hosts[name].send("plan", config.model_dump(), ways)
        (config, ways), operator = told(roles.source), configs[OPERATOR_FILE]
        assert config.source and isinstance(operator, OperatorConfig)
        resources = Resources(State(None, config), None, port, addresses=ways)
        source = self._node = Source(config, config.source, resources)
        self._feed = LocalFeed(source, self._transfer, self._worker, roles.request.bwlimit)
        proving = proved_plan(operator, roles.network, self._session.timeout, self._transfer.warn)
        self._proof = asyncio.create_task(proving)
        self._tasks += self._proof, asyncio.create_task(_tick(source))

    def _unconnected(self) -> dict[str, Iterable[str]]:
        own = self._node.describe(Status()).unconnected if self._node else ()
        return super()._unconnected() | {self._roles.source: own}

    def _describe_unconnected(self, pairs: list[tuple[str, str]]) -> str:
        return f"cannot connect {describe_pairs(pairs)}, so the plan does without"


async def _tick(source: Source) -> None:
    source.flush()
    while True:
        await asyncio.sleep(source.config.timing.tick)
        source.tick()
