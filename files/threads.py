"""Threads for the work on bytes: reading, hashing, encrypting and writing.

All of these give up the interpreter's lock, so they can fill several cores. But handing a job over
has a price. A pool therefore takes only large jobs, and only while they come quickly. Any other is
done by whoever asks for its result.
"""

import os
import queue
import resource
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
MAX_THREADS = 8  # of one pool. With more, they would wait for the interpreter's lock
LARGE_BYTES = 256 * 1024
QUICK_RATE = 300e6  # bytes a second, at which any one kind of work takes a tenth of a core or so
METER_SECONDS = 0.1
IDLE_SECONDS = 2.0  # after which a thread ends
AMPLE_OPEN_FILES = 1024


def may_hold_descriptors() -> bool:
    """Whether the limit on open files leaves room for those that jobs on a disk keep open."""
    return not 0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[0] < AMPLE_OPEN_FILES


class Task(Generic[T]):
    """A job that is done once: by a pool, or else when its result is first asked for."""

    __slots__ = ("_error", "_finished", "_job", "_value")
    _value: T

    def __init__(self, job: Callable[[], T]) -> None:
        self._job: Callable[[], T] | None = job
        self._error: Exception | None = None
        self._finished: threading.Lock | None = None  # which is held while a pool has the job

    @property
    def is_pending(self) -> bool:
        """Whether asking for the result would wait for another thread."""
        return self._finished is not None and self._finished.locked()

    def result(self) -> T:
        """It raises what the job has raised."""
        if self._finished:
            with self._finished:
                pass
        self._run()
        if self._error:
            raise self._error
        return self._value

    def _run(self) -> None:
        if job := self._job:
            self._job = None
            try:
                self._value = job()
            except Exception as error:
                self._error = error


class Pool:
    """Threads that start as they are needed, and end when idle. No exit waits for them.

    One thread at a time may hand it jobs. Work that can hang on a disk needs a pool of its own.
    """

    def __init__(self, threads: int = min(CORES, MAX_THREADS)) -> None:
        self.size = threads
        self._queue: queue.SimpleQueue[tuple[Task[Any], Callable[[], None] | None]]
        self._queue, self._lock = queue.SimpleQueue(), threading.Lock()
        self._threads = self._unfinished = 0
        self._metered_at, self._bytes, self._was_quick = 0.0, 0, False

    def wants(self, size: int) -> bool:
        """Count a job on so many bytes. Returns whether it is worth another thread."""
        if size < LARGE_BYTES or CORES == 1:
            return False
        now = time.monotonic()
        if (seconds := now - self._metered_at) > METER_SECONDS:
            self._was_quick = self._bytes > QUICK_RATE * seconds
            self._metered_at, self._bytes = now, 0
        self._bytes += size
        return self._was_quick or self._bytes > QUICK_RATE * METER_SECONDS

    def start(self, job: Callable[[], T], then: Callable[[], None] | None = None) -> Task[T]:
        """`then` is called on the pool's thread, once the result is there."""
        task = Task(job)
        task._finished = threading.Lock()
        task._finished.acquire()
        with self._lock:
            self._unfinished += 1
            if self._threads < min(self.size, self._unfinished):
                threading.Thread(target=self._work, daemon=True).start()
                self._threads += 1
        self._queue.put((task, then))
        return task

    def _work(self) -> None:
        while True:
            try:
                self._finish(*self._queue.get(timeout=IDLE_SECONDS))
            except queue.Empty:
                with self._lock:
                    if self._unfinished < self._threads:
                        self._threads -= 1
                        return

    def _finish(self, task: Task[Any], then: Callable[[], None] | None) -> None:
        assert task._finished
        task._run()
        with self._lock:
            self._unfinished -= 1
        task._finished.release()
        if then:
            then()
