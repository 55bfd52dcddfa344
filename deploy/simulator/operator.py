"""The operator of a simulated network, on the source's own machine."""

import asyncio

from braidcast.client.stream import Progress, StreamResult, check_answer, feed
from braidcast.deploy.simulator.hosts import ConsumerFor
from braidcast.deploy.simulator.simulation import Simulator
from braidcast.protocol.control.sending import Sending
from braidcast.protocol.transfer.coded.stream import Producer
from braidcast.protocol.transfer.coded.upload import Upload, read_from
from braidcast.protocol.transfer.machine import SourceDeliveryMachine

STEP_SECONDS = 0.002
RETRY_SECONDS = 1.0


class SimulatedOperator:
    """It starts at once. `carried` is set at the end, and a RunError ends the simulation."""

    def __init__(
        self,
        simulator: Simulator,
        producer: Producer,
        consumer_for: ConsumerFor,
        progress: Progress | None = None,
    ) -> None:
        self.carried: StreamResult | None = None
        self.stopped = False  # as if killed
        self._simulator, self._producer, self._progress = simulator, producer, progress
        self._upload = Upload(simulator.random.getrandbits(31))
        self._questions = 0
        simulator.equip(consumer_for)
        self._ask(0)

    @property
    def _source(self) -> SourceDeliveryMachine | None:
        simulator, name = self._simulator, self._simulator.source_name
        delivery = simulator.hosts[name].delivery if simulator.is_running(name) else None
        return delivery if isinstance(delivery, SourceDeliveryMachine) else None

    def _ask(self, asked: int) -> None:
        """Ask again, unless that has been done since question `asked`."""
        if self.stopped or self.carried or asked != self._questions:
            return
        self._questions += 1
        simulator, request = self._simulator, self._upload.request(self._questions, 0.0)
        if source := self._source:
            source.serve(request, lambda x: simulator.after(0, self._hear, x), simulator.now)
            simulator.wake(simulator.source_name)
        simulator.after(RETRY_SECONDS, self._ask, self._questions)

    def _hear(self, sending: Sending) -> None:
        simulator, upload, producer = self._simulator, self._upload, self._producer
        if self.stopped or sending.number != self._questions:
            return
        if check_answer(sending, simulator.source_name):
            if upload.latest is None:
                producer.start([receiver.name for receiver in sending.receivers])
            feed(producer, *upload.hear(sending, simulator.now))
            if self._progress:
                self._progress(upload.size, sending.receivers)
            if sending.state == "finished":
                self.carried = StreamResult.of(upload, simulator.multicast.network.unit)
                return
            self._supply()
        wait = STEP_SECONDS if upload.latest else 25 * STEP_SECONDS
        simulator.after(wait, self._ask, self._questions)

    def _supply(self) -> None:
        upload, producer = self._upload, self._producer
        while source := self._source:
            if chunk := upload.next_chunk():
                source.take(memoryview(chunk), self._simulator.now)
                upload.sent()
                continue
            reading = read_from(producer, upload.wanted) if upload.wanted else None
            if not (reading and (reading.size or reading.last)):
                return
            upload.add(reading)


async def carry(
    simulator: Simulator,
    producer: Producer,
    consumer_for: ConsumerFor,
    progress: Progress | None = None,
) -> StreamResult:
    """As `client.stream.carry`. Its seconds are simulated ones."""
    operator = SimulatedOperator(simulator, producer, consumer_for, progress)
    try:
        while not operator.carried:
            simulator.run_until(lambda: operator.carried, steps=500)
            await asyncio.sleep(0)  # lets Ctrl-C and other tasks in
    finally:
        for host in simulator.hosts.values():
            host.close()
    return operator.carried
