"""Having a host's shell fetch the bundle from another host, while the sender watches the time."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress

from braidcast.deploy.ssh.bootstrap.store import Upload
from braidcast.deploy.ssh.bootstrap.suppliers import Supplier

POLL_SECONDS = 0.05
STALLED_SECONDS = 2.0  # without an answer of the supplier's, or without a byte more

Call = Callable[..., Awaitable[tuple[str, str]]]  # a function of host.sh, for its answer


async def fetch(call: Call, supplier: Supplier, size: int, upload: Upload, seconds: float) -> bool:
    """Returns whether so many bytes have come in time. They have yet to be checked."""
    deadline = asyncio.get_running_loop().time() + seconds
    for address in supplier.addresses:
        token, port = secrets.token_hex(16), 0
        with suppress(TimeoutError):
            async with asyncio.timeout(STALLED_SECONDS):
                port = await supplier.offer(token)
        if not port:
            break
        await call("begin_fetch", address, port, token, size)
        arrived = await _watch(call, size, upload, deadline)
        await call("end_fetch")
        if arrived:
            return arrived == size
    return False


async def _watch(call: Call, size: int, upload: Upload, deadline: float) -> int:
    """Returns the bytes that have arrived, once the fetch has ended or is given up."""
    time = asyncio.get_running_loop().time
    arrived, moved_at = 0, time()
    while True:
        asked_at = time()
        await asyncio.sleep(POLL_SECONDS)
        state, count = await call("watch_fetch")
        if count.isdecimal() and int(count) > arrived:
            arrived = int(count)
            moved_at = upload.progress_at = time()
        is_late = asked_at > min(deadline, moved_at + STALLED_SECONDS)
        if arrived >= size or state != "running" or is_late:
            return arrived
