"""What the hosts of one `copy` share while they are bootstrapped: the bundles and their uploads."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

from braidcast.deploy.ssh.bootstrap.bundle import Bundle
from braidcast.deploy.ssh.bootstrap.suppliers import FEW_HOSTS, Suppliers
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.request import Request
from braidcast.network.errors import RunError

STALLED_SECONDS = 10.0  # hosts that share a cache folder wait so long for an upload that is stuck
PACKING_SECONDS = 1.5  # if packing takes longer, the user is told what is going on


class Upload:
    """One host's upload of a bundle, for which hosts that share its cache folder wait."""

    def __init__(self) -> None:
        self.progress_at = 0.0
        self.ended = asyncio.Event()

    async def wait(self) -> None:
        """Return once the upload has succeeded, failed or stalled."""
        progress_at = None
        while progress_at != self.progress_at and not self.ended.is_set():
            progress_at = self.progress_at
            with suppress(TimeoutError):
                async with asyncio.timeout(STALLED_SECONDS):
                    await self.ended.wait()


class BundleStore:
    """The bundles of one `copy`. Each is packed once, when a host first needs it."""

    def __init__(self, request: Request, note: Callable[[str], None]) -> None:
        self.request, self.note = request, cache(note)  # each note is shown once
        self.uploads: dict[str, Upload] = {}  # by the id with which a host claims a cache folder
        # With --port, a firewall is likely, and no other port may be opened.
        self.is_passed_on = len(request.targets) > FEW_HOSTS and not request.ports
        self.suppliers: defaultdict[str, Suppliers] = defaultdict(  # by the bundle's name
            lambda: Suppliers(request.login_timeout / 2, lambda: self.progress_at)
        )
        self._bundles: dict[object, asyncio.Future[Bundle]] = {}
        self._loop = asyncio.get_running_loop()
        self._packed_at = 0.0

    @property
    def progress_at(self) -> float:
        """The loop's time at which packing or an upload last made progress."""
        if not all(bundle.done() for bundle in self._bundles.values()):
            return self._loop.time()
        return max([self._packed_at, *(upload.progress_at for upload in self.uploads.values())])

    async def bundle(self, key: object, pack: Callable[..., Bundle]) -> Bundle:
        """The bundle under this key. The first caller's `pack` makes it."""
        if key not in self._bundles:
            self._bundles[key] = in_daemon_thread(partial(pack, coded=self.request.coded))
        note = "packing a node for the hosts that lack one; it is kept for the next time"
        timer = self._loop.call_later(PACKING_SECONDS, self.note, note)
        try:
            return await asyncio.shield(self._bundles[key])
        except OSError as error:
            raise RunError(f"cannot pack a node for it: {error}") from None
        finally:
            timer.cancel()
            self._packed_at = self._loop.time()
