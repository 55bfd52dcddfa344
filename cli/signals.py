"""Signals, for the commands that have something to tidy or to keep when they are stopped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType


@contextmanager
def handling(
    number: signal.Signals, handler: Callable[[int, FrameType | None], object]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def tidy_on_termination() -> AbstractContextManager[None]:
    """Treat SIGTERM as Ctrl-C.

    Under `asyncio.run` that cancels the main task, where raising at once would skip its tidying.
    """

    def interrupt(_: int, frame: FrameType | None) -> None:
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    return handling(signal.SIGTERM, interrupt)
