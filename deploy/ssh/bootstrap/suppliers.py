"""Who gives a host its bundle: another host whose node runs from it, or else the sender.

The sender uploads to one host, for which the others wait. Each node that starts from the bundle
then supplies others, so their number soon doubles. The sender steps in where that fails or is late.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

FEW_HOSTS = 3  # up to so many are quicker served by the sender than by waiting for each other
AT_A_TIME = 2  # that one host supplies
PATIENCE_SECONDS, PATIENCE_FACTOR = 5.0, 3  # with a first host, before the sender serves one more
FAILURES = 2  # more than there were successes, after which hosts seem not to reach each other
FETCH_SECONDS, FETCH_FACTOR = 5.0, 4  # a fetch may take so long, plus so many of the sender's times


@dataclass(eq=False)
class Supplier:
    """A host whose node runs from a bundle."""

    addresses: Sequence[str]
    send: Callable[..., None]
    ports: dict[str, asyncio.Future[int]] = field(default_factory=dict)  # awaited, by token
    customers: int = 0

    async def offer(self, token: str) -> int:
        """Returns the port at which this token gets the bundle, or 0."""
        self.ports[token] = asyncio.get_running_loop().create_future()
        self.send("supply", token)
        try:
            return await self.ports[token]
        finally:
            del self.ports[token]

    def hear_port(self, token: str, port: int) -> None:
        if token in self.ports and not self.ports[token].done():
            self.ports[token].set_result(port)


class Suppliers:
    """Those of one bundle."""

    def __init__(self, longest_wait: float, progress_at: Callable[[], float]) -> None:
        """Nobody waits for `longest_wait` after the last progress of any upload."""
        self.upload_seconds = FETCH_SECONDS  # that the sender needed last time
        self._ready: list[Supplier] = []
        self._expected: set[object] = set()  # the hosts that are getting it, and will supply it
        self._longest_wait, self._progress_at = longest_wait, progress_at
        self._patience, self._step_in_at = PATIENCE_SECONDS, math.inf
        self._failures = 0
        self._changed = asyncio.Event()
        self._time = asyncio.get_running_loop().time

    @property
    def fetch_seconds(self) -> float:
        return FETCH_SECONDS + FETCH_FACTOR * self.upload_seconds

    async def take(self, host: object, *, will_supply: bool) -> Supplier | None:
        """Wait for a supplier, which must be given back. None stands for the sender."""
        while not (supplier := self._idlest()) and (seconds := self._seconds_to_wait()) > 0:
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._changed.wait()
        if supplier:
            supplier.customers += 1
        if will_supply:
            if not supplier and self._expected:
                self._patience *= PATIENCE_FACTOR
            self._step_in_at = self._time() + self._patience
            self._expected.add(host)
        return supplier

    def give_back(self, supplier: Supplier, *, has_served: bool) -> None:
        supplier.customers -= 1
        self._failures += -1 if has_served else 1
        if not has_served and supplier in self._ready:
            self._ready.remove(supplier)
        self._changed.set()

    def settle(self, host: object, supplier: Supplier | None) -> None:
        """This host's node has started, and is a supplier; or it has not."""
        self._expected.discard(host)
        if supplier:
            self._ready.append(supplier)
        self._changed.set()

    def remove(self, supplier: Supplier) -> None:
        if supplier in self._ready:
            self._ready.remove(supplier)
            self._changed.set()

    def _idlest(self) -> Supplier | None:
        free = [s for s in self._ready if s.customers < AT_A_TIME and self._failures < FAILURES]
        return min(free, key=lambda supplier: supplier.customers, default=None)

    def _seconds_to_wait(self) -> float:
        if self._failures >= FAILURES or not (self._ready or self._expected):
            return 0.0
        until = self._progress_at() + self._longest_wait
        return (until if self._ready else min(until, self._step_in_at)) - self._time()
