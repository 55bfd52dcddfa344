"""The sender of a simulated network, on the source's own machine: a route for the one driver."""

import math
from collections.abc import Callable
from dataclasses import replace
from random import Random

from braidcast.client.observer import Observer
from braidcast.client.receipts import INTERRUPTED, Delivery
from braidcast.client.transfer import Transfer, with_plans_rate
from braidcast.deploy.simulator.hosts import SimulatedAlarm, SimulatedDisk
from braidcast.deploy.simulator.simulation import Simulator
from braidcast.files.receive.receiver import Receiver
from braidcast.files.send.sender import Sender
from braidcast.network.errors import RunError
from braidcast.node.inbox import Inbox
from braidcast.node.outbox import Outbox
from braidcast.protocol.transfer.coded.scheduler import SourceScheduler
from braidcast.protocol.transfer.ports import OneLane
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS

LOOPBACK_SECONDS = 0.0001


class SimulatedOperator(OneLane):
    """It starts at once, and sets `delivery` at the end. Its seconds are simulated ones."""

    def __init__(
        self,
        simulator: Simulator,
        sender: Sender,
        receiver_for: Callable[[str], Receiver],
        observer: Observer,
        *,
        timeout: float = TIMEOUT_SECONDS,
        bwlimit: float = math.inf,
    ) -> None:
        def inbox_for(name: str, disk: SimulatedDisk) -> Inbox:
            inbox = Inbox(receiver_for(name), disk)
            inbox.start()
            return inbox

        simulator.equip(inbox_for)
        self.delivery: Delivery | None = None
        self.is_stopped = False  # as if its process were killed or suspended
        self._simulator, self._source = simulator, simulator.source_name
        self._alarm = SimulatedAlarm(simulator, self._step)
        self._transfer = Transfer(
            Outbox(sender, SimulatedDisk(simulator, self.wake)),
            observer,
            timeout=timeout,
            shares_stream=True,
            started_at=simulator.now,
            now=simulator.now,
        )
        random = Random(simulator.random.getrandbits(64))
        self._feeder = self._transfer.new_feeder(self._source, self, bwlimit, random, simulator.now)
        self._feeder.watch_source()
        self.wake()

    @property
    def problem(self) -> str | None:
        is_silent = self._feeder.is_source_silent
        return f"source {self._source} does not answer" if is_silent else self._feeder.problem

    def poll(self, now: float) -> None:
        if refusal := self._feeder.refusal:
            raise RunError(refusal)

    def review(self) -> None:
        pass

    def dismiss(self, name: str) -> None:
        self._feeder.dismiss(name)

    def interrupt(self) -> Delivery:
        """End the transfer at once, and return its result so far."""
        self._transfer.session.fail_all(INTERRUPTED)
        return self.delivery or self._conclude()

    def wake(self) -> None:
        self._alarm.set(self._simulator.now)

    def send_control(self, peer: str, data: bytes) -> bool:
        self._simulator.after(LOOPBACK_SECONDS, self._reach_source, data)
        return True

    def _step(self) -> None:
        if self.is_stopped or self.delivery:
            return
        now = self._simulator.now
        self._alarm.set(min(self._transfer.step(self, now), self._feeder.flush(now)))
        if self._transfer.session.is_over:
            self._conclude()

    def _conclude(self) -> Delivery:
        simulator = self._simulator
        sent = {name: host.scheduler.bytes_sent for name, host in simulator.hosts.items()}
        links = {(u, v): size for u in sent for v, size in sent[u].items() if size}
        delivery = replace(self._transfer.delivery(simulator.now), link_bytes=links)
        self.delivery = with_plans_rate(delivery, self._feeder, simulator.multicast.network.unit)
        self._feeder.end()
        self._feeder.flush(simulator.now)
        self._transfer.outbox.sender.close()
        return self.delivery

    def _reach_source(self, data: bytes) -> None:
        simulator = self._simulator
        if simulator.is_running(self._source):
            scheduler = simulator.hosts[self._source].scheduler
            assert isinstance(scheduler, SourceScheduler)
            scheduler.serve(memoryview(data), self._reply, simulator.now)
            simulator.wake(self._source)

    def _reply(self, data: bytes) -> bool:
        self._simulator.after(LOOPBACK_SECONDS, self._hear, data)
        return True

    def _hear(self, data: bytes) -> None:
        if not self.is_stopped:
            self._feeder.receive(self._source, memoryview(data), self._simulator.now)
            self.wake()
