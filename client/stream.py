"""Carrying a stream of bytes through a running network, and its receivers' replies back."""

import asyncio
import math
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Self, TypeVar

from braidcast.client.operator import Operator
from braidcast.network.errors import RunError
from braidcast.network.units import bits_per_unit
from braidcast.protocol.control.sending import Sending
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire
from braidcast.protocol.transfer.coded.stream import Producer
from braidcast.protocol.transfer.coded.upload import Upload, read_from
from braidcast.protocol.transfer.members import Standing

T = TypeVar("T")
Progress = Callable[[int, list[Standing]], None]  # the bytes read so far, and each receiver

PLAN_WAIT_SECONDS = 300.0
PLAN_POLL_SECONDS = 0.05
IDLE_SECONDS = 0.01  # before asking again a producer that had nothing
FULL_SECONDS = 0.002  # before trying a full connection again
CANCEL_SECONDS = 3.0


@dataclass(frozen=True)
class StreamResult:
    size: int  # of the stream
    seconds: float  # from the first packet until the last receiver was done
    planned_rate: float  # of the last plan, in the network's unit
    unit: str | None
    receivers: list[Standing]
    replanned: bool = False

    @classmethod
    def of(cls, upload: Upload, unit: str | None) -> Self:
        last = upload.latest
        assert last
        return cls(
            upload.size, last.seconds, last.planned_rate, unit, last.receivers, last.replanned
        )

    @property
    def goodput(self) -> float:
        """In the network's unit."""
        return 8 * self.size / self.seconds / bits_per_unit(self.unit) if self.seconds else 0.0


async def carry(
    operator: Operator,
    producer: Producer,
    progress: Progress | None = None,
    bwlimit: float = math.inf,
) -> StreamResult:
    """Returns once every receiver is done or has failed. Cancelling it ends the transfer.

    At most `bwlimit` bytes a second go to the source, and so to any receiver.
    """
    with ThreadPoolExecutor(1) as worker:
        run = _Run(operator, producer, worker)
        tasks = list(map(asyncio.create_task, (run.follow(progress), run.supply(bwlimit))))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except BaseException as error:
            await _stop(tasks)
            if not isinstance(error, RunError):
                await run.cancel()
            raise
        await _stop(tasks)
    return StreamResult.of(run.upload, operator.config.unit)


async def link_bytes(operator: Operator) -> dict[tuple[str, str], int]:
    """All that each node sent to each neighbour during the last transfer."""
    reports = (await operator.inspect()).reports.values()
    sent = {(r.name, x.neighbour): x.transfer_bytes for r in reports for x in r.links}
    return {arc: size for arc, size in sent.items() if size}


def check_answer(sending: Sending, source: str) -> bool:
    """Whether the transfer has begun. RunError if it never will, or cannot go on."""
    if sending.state == "busy":
        raise RunError(f"source {source} is sending something else; try again when it has finished")
    if sending.state == "forgotten":
        raise RunError(f"source {source} restarted during the transfer; run the command again")
    return sending.state != "planning"


def feed(producer: Producer, replies: list[tuple[str, bytes]], lost: dict[str, str]) -> None:
    for receiver, reply in replies:
        producer.hear(receiver, reply)
    for receiver, reason in lost.items():
        producer.lose(receiver, reason)


class _Run:
    """The producer has a thread of its own, so that a slow disk never silences the operator."""

    def __init__(self, operator: Operator, producer: Producer, worker: ThreadPoolExecutor) -> None:
        self.upload = Upload(secrets.randbits(31))
        self._operator, self._producer, self._worker = operator, producer, worker
        self._loop = asyncio.get_running_loop()
        self._news = asyncio.Event()
        self._had, self._uploading_at = 0, self._loop.time()

    async def follow(self, progress: Progress | None) -> None:
        source, deadline = self._operator.config.source.name, self._loop.time() + PLAN_WAIT_SECONDS
        while not check_answer(sending := await self._ask(), source):
            if self._loop.time() > deadline:
                raise RunError(f"source {source} has no plan yet; see `braidcast status`")
            await asyncio.sleep(PLAN_POLL_SECONDS)
        told = [self._aside(self._producer.start, [r.name for r in sending.receivers])]
        while True:
            try:
                replies, lost = self.upload.hear(sending, self._loop.time())
            except ProtocolError as error:
                raise RunError(f"source {source} broke the protocol: {error}") from None
            if replies or lost:
                told.append(self._aside(feed, self._producer, replies, lost))
            while told and (told[0].done() or sending.state == "finished"):
                await told.pop(0)
            self._news.set()
            self._check_upload(sending)
            if progress:
                progress(self.upload.size, sending.receivers)
            if sending.state == "finished":
                return
            check_answer(sending := await self._ask(), source)

    async def supply(self, bwlimit: float) -> None:
        upload, bucket = self.upload, TokenBucket(bwlimit, self._loop.time())
        while True:
            self._news.clear()
            while chunk := upload.next_chunk():
                attempt = upload.attempt
                bucket.spend(on_the_wire(len(chunk))[0], self._loop.time())
                if (early := bucket.free_at - self._loop.time()) > 0:
                    await asyncio.sleep(early)
                while not self._operator.upload(chunk):
                    await asyncio.sleep(FULL_SECONDS)
                if attempt == upload.attempt:
                    upload.sent()
            if wanted := upload.wanted:
                reading = await self._aside(read_from, self._producer, wanted)
                if reading.size or reading.last:
                    upload.add(reading)
                    continue
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS if wanted else None):
                    await self._news.wait()

    async def cancel(self) -> None:
        with suppress(RunError, TimeoutError):  # the source also gives up by itself, later
            async with asyncio.timeout(CANCEL_SECONDS):
                await self._ask(cancel=True)

    def _check_upload(self, sending: Sending) -> None:
        problem, now = self._operator.upload_problem, self._loop.time()
        if not problem or sending.have > self._had:
            self._had, self._uploading_at = sending.have, now
        elif now > self._uploading_at + 2 * self._operator.patience:
            source = self._operator.config.source.name
            raise RunError(f"source {source} answers, but no data gets through to it: {problem}")

    async def _ask(self, *, cancel: bool = False) -> Sending:
        number = secrets.randbits(62)
        request = self.upload.request(number, self._operator.rtt, cancel=cancel)
        sending = await self._operator.request(number, request)
        assert isinstance(sending, Sending)
        return sending

    def _aside(self, work: Callable[..., T], *arguments: object) -> "asyncio.Future[T]":
        return self._loop.run_in_executor(self._worker, work, *arguments)


async def _stop(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
