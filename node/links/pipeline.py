"""Encrypting and decrypting large frames on other threads, and keeping their order."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from braidcast.files.threads import Pool, Task

T = TypeVar("T")

_pool = Pool()  # of the whole process


class Pipeline(Generic[T]):
    """Jobs whose results go to `deliver` in the order of the jobs, on the event loop."""

    def __init__(self, deliver: Callable[[T], None], on_batch: Callable[[], None]) -> None:
        """`on_batch` follows the results that come after `add` has returned."""
        self._deliver, self._on_batch = deliver, on_batch
        self._tasks: deque[Task[T]] = deque()
        self._loop = asyncio.get_running_loop()

    def add(self, job: Callable[[], T], size: int) -> None:
        if _pool.wants(size):
            self._tasks.append(_pool.start(job, self._finished))
        elif self._tasks:
            self._tasks.append(Task(job))
        else:
            self._deliver(job())
        while len(self._tasks) > 4 * _pool.size:  # which bounds the memory; no job takes long
            self._deliver(self._tasks.popleft().result())

    def clear(self) -> None:
        self._tasks.clear()

    def _finished(self) -> None:
        with suppress(RuntimeError):  # the loop has ended meanwhile
            self._loop.call_soon_threadsafe(self._collect)

    def _collect(self) -> None:
        tasks = self._tasks
        if tasks and not tasks[0].is_pending:
            while tasks and not tasks[0].is_pending:
                self._deliver(tasks.popleft().result())
            self._on_batch()
