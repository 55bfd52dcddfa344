"""Talking a host's shell into running a node: its own, one that it keeps, or one sent now."""

import asyncio
import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from braidcast.deploy.ssh.carrying import interpreter
from braidcast.deploy.ssh.carrying.bundle import Bundle
from braidcast.deploy.ssh.line import Line
from braidcast.deploy.ssh.lookup import aside
from braidcast.deploy.ssh.request import Request, Target
from braidcast.network.errors import RunError

PLACES = 4  # in host.sh
STALLED_SECONDS = 10.0  # of an upload, after which those that share its place stop waiting for it
PACKING_SECONDS = 1.5  # after which the user is told what takes so long
_CHUNK_BYTES = 256 * 1024


class Depot:
    """The bundles of one `copy`, each packed when a host first needs it, and their uploads."""

    def __init__(self, request: Request, note: Callable[[str], None]) -> None:
        self.request, self.note = request, cache(note)
        self.uploads: dict[str, Starter] = {}  # by the name under which each claims a place
        self._bundles: dict[object, asyncio.Future[Bundle]] = {}
        self._loop = asyncio.get_running_loop()
        self._packed_at = 0.0

    @property
    def moved_at(self) -> float:
        """When anything was last packed or sent."""
        if not all(bundle.done() for bundle in self._bundles.values()):
            return self._loop.time()
        return max([self._packed_at, *(upload.moved_at for upload in self.uploads.values())])

    async def bundle(self, key: object, pack: Callable[..., Bundle]) -> Bundle:
        if key not in self._bundles:
            self._bundles[key] = aside(partial(pack, coded=self.request.coded))
        words = "packing a node for the hosts that lack one; it is kept for the next time"
        telling = self._loop.call_later(PACKING_SECONDS, self.note, words)
        try:
            return await asyncio.shield(self._bundles[key])
        except OSError as error:
            raise RunError(f"cannot pack a node for it: {error}") from None
        finally:
            telling.cancel()
            self._packed_at = self._loop.time()


class Starter:
    """Of one host. If a node does not come up, the next login goes on with the next way."""

    def __init__(self, depot: Depot, target: Target, arguments: list[str]) -> None:
        self.is_carried = False  # what it started last was not the host's own
        self.moved_at = 0.0
        self._depot, self._target, self._arguments = depot, target, arguments
        self._name = str(len(depot.uploads))
        depot.uploads[self._name] = self
        self._tried: set[str] = set()  # the bundles that it had, and "" for its own Braidcast
        self._sent: set[str] = set()
        self._idle = asyncio.Event()

    async def start(self, line: Line, answered: Callable[[], None], failure: str) -> None:
        """`failure` is that of the last node, if there was one. RunError if nothing is left."""
        self._line = line
        self._idle.clear()
        try:
            line.write(_script())
            answer, system = await self._ask("begin", "" not in self._tried, *self._arguments)
            self._tried.add("")
            answered()
            if answer != "starting":
                await self._carry(system, failure)
        finally:
            self._idle.set()

    async def _carry(self, system: str, failure: str) -> None:
        why = f"it is {system}, unlike this machine"
        if interpreter.suits(system.split()):
            try:
                own = await self._depot.bundle(None, interpreter.own_bundle)
            except RunError as error:
                why = str(error)
            else:
                if own.name not in self._sent:
                    return await self._run(own)
                why = f"the node that was carried there does not start ({failure})"
        from braidcast.deploy.ssh.carrying import wheels

        ssh = shlex.join([*self._depot.request.rsh, self._target.login])
        answer, words = await self._ask("describe_python")
        if answer != "python":
            raise RunError(
                f"{why}, and it has no Python 3.11 or later; install one there, with its package "
                f"manager or with `{ssh} uv python install`"
            )
        python = wheels.Python(*words.split(" ", 4))
        try:
            bundle = await self._depot.bundle(python, partial(wheels.bundle_for, python))
            if bundle.name in self._sent:
                raise RunError(f"its own Python does not start a node ({failure})")
        except RunError as error:
            raise RunError(
                f"{why}, and {error}; mend that, or put a clone of Braidcast there, run `{ssh} "
                "pipx install ./braidcast`, and give --remote-command .local/bin/braidcast"
            ) from None
        return await self._run(bundle)

    async def _run(self, bundle: Bundle) -> None:
        """One that it had and that did not start is damaged, and is replaced."""
        self.is_carried, is_damaged, refusals = True, bundle.name in self._tried, []
        self._tried.add(bundle.name)
        if not is_damaged and await self._finds(bundle):
            return
        if tools := (await self._ask("lacking"))[1].split():
            names = ", ".join(f"`{tool}{' -c' * (tool == 'head')}`" for tool in tools)
            raise RunError(
                f"it lacks {names}, without which no node can be unpacked; install that there, "
                "with its package manager"
            )
        for place in range(1, PLACES + 1):
            answer, words = await self._ask(
                "claim", place, self._depot.request.run.hex(), self._name
            )
            if answer == "claimed":
                if (first := self._depot.uploads.get(words, self)) is not self:
                    await first.wait()
                    is_damaged = False
                if not is_damaged and await self._finds(bundle):
                    return
                answer, words = await self._upload(bundle, replace=is_damaged)
                if answer == "starting":
                    self._sent.add(bundle.name)
                    return
            refusals.append(words)
        raise RunError(
            f"no folder there can hold and run a node: tried {', '.join(refusals)}; make room in "
            "one, or name another as XDG_CACHE_HOME in its login script"
        )

    async def wait(self) -> None:
        """Until it has sent its bundle, has failed to, or is stuck."""
        moved_at = None
        while moved_at != self.moved_at and not self._idle.is_set():
            moved_at = self.moved_at
            with suppress(TimeoutError):
                async with asyncio.timeout(STALLED_SECONDS):
                    await self._idle.wait()

    async def _finds(self, bundle: Bundle) -> bool:
        return (await self._ask("look", bundle.name))[0] == "starting"

    async def _upload(self, bundle: Bundle, *, replace: bool) -> tuple[str, str]:
        size = len(bundle.archive)
        self._depot.note(f"carrying a node of {size / 1e6:.0f} MB to the hosts that lack it")
        # The shell reads its commands in blocks, so nothing may follow one until it has answered.
        await self._ask("take", bundle.name, size, bundle.sha256, replace)
        for start in range(0, size, _CHUNK_BYTES):
            self._line.write(bundle.archive[start : start + _CHUNK_BYTES])
            await self._line.drained.wait()
            self.moved_at = asyncio.get_running_loop().time()
        return await self._hear()

    async def _ask(self, *words: str | int) -> tuple[str, str]:
        spelt = ({True: "yes", False: "no"}[w] if isinstance(w, bool) else str(w) for w in words)
        self._line.write(f"{shlex.join(spelt)}\n".encode())
        return await self._hear()

    async def _hear(self) -> tuple[str, str]:
        answer, _, words = (await self._line.said.get()).partition(" ")
        return answer, words


@cache
def _script() -> bytes:
    text = Path(__file__).with_name("host.sh").read_bytes()
    return re.sub(rb"(?m)^(#.*)?\n", b"", text)
