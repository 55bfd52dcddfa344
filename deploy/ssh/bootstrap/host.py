"""Driving a host's shell until it runs a node: an installed one, a cached bundle, or a new one."""

import asyncio
import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from braidcast.deploy.ssh.bootstrap import first_stage, interpreter
from braidcast.deploy.ssh.bootstrap.bundle import Bundle
from braidcast.deploy.ssh.bootstrap.fetch import fetch
from braidcast.deploy.ssh.bootstrap.store import BundleStore, Upload
from braidcast.deploy.ssh.bootstrap.suppliers import Supplier, Suppliers
from braidcast.deploy.ssh.request import Target
from braidcast.network.errors import RunError
from braidcast.node.agent.channel import ControlChannel

CACHE_FOLDERS = 4  # as many as host.sh knows
_CHUNK_BYTES = 256 * 1024


class HostBootstrap:
    """The attempts to start a node on one host.

    Each login makes one attempt. If its node does not come up, the next login tries the next way:
    the host's own Braidcast, a bundle of this machine's Python, then wheels for the host's Python.
    """

    def __init__(
        self, store: BundleStore, target: Target, arguments: list[str], *, may_supply: bool
    ) -> None:
        self.supplier: Supplier | None = None  # what it is to other hosts, while its node runs
        self.runs_bundle = False  # the last attempt was with a bundle, not the host's own Braidcast
        self._store, self._target, self._arguments = store, target, arguments
        self._id = str(len(store.uploads))
        self._upload = store.uploads[self._id] = Upload()
        self._may_supply = may_supply and store.is_passed_on
        self._suppliers: Suppliers | None = None  # of the last attempt's bundle
        self._has_tried_installed = False
        self._tried: set[str] = set()  # the names of bundles
        self._uploaded: set[str] = set()

    async def start(
        self, channel: ControlChannel, on_answer: Callable[[], None], failure: str
    ) -> None:
        """Make the next attempt, or raise RunError if no way is left.

        `on_answer` is called once the shell has answered. `failure` says why the last node ended.
        """
        self._channel = channel
        self._upload.ended.clear()
        try:
            channel.write(_script())
            try_installed = not self._has_tried_installed
            answer, system = await self._call("begin", try_installed, *self._arguments)
            self._has_tried_installed, self._system = True, system.split()
            on_answer()
            if answer != "starting":
                await self._run(await self._choose_bundle(system, failure))
        finally:
            self._upload.ended.set()

    def supply_others(self, addresses: Sequence[str], send: Callable[..., None]) -> None:
        """The node is up, and other hosts may reach it at these addresses."""
        if self._suppliers:
            if self._may_supply and addresses:
                self.supplier = Supplier(addresses, send)
            self._suppliers.settle(self, self.supplier)

    def withdraw(self) -> None:
        """The login has ended."""
        if self._suppliers:
            self._suppliers.settle(self, None)
            if self.supplier:
                self._suppliers.remove(self.supplier)
        self._suppliers = self.supplier = None

    async def _choose_bundle(self, system: str, failure: str) -> Bundle:
        why = f"it is {system}, unlike this machine"
        if interpreter.runs_on(system.split()):
            try:
                own = await self._store.bundle(None, interpreter.own_bundle)
            except RunError as error:
                why = str(error)
            else:
                if own.name not in self._uploaded:
                    return own
                why = f"the node that was carried there does not start ({failure})"
        from braidcast.deploy.ssh.bootstrap import wheels

        ssh = shlex.join([*self._store.request.rsh, self._target.login])
        answer, description = await self._call("describe_python")
        if answer != "python":
            raise RunError(
                f"{why}, and it has no Python 3.11 or later; install one there, with its package "
                f"manager or with `{ssh} uv python install`"
            )
        python = wheels.Python(*description.split(" ", 4))
        try:
            bundle = await self._store.bundle(python, partial(wheels.bundle_for, python))
            if bundle.name in self._uploaded:
                raise RunError(f"its own Python does not start a node ({failure})")
        except RunError as error:
            raise RunError(
                f"{why}, and {error}; mend that, or put a clone of Braidcast there, run `{ssh} "
                "pipx install ./braidcast`, and give --remote-command .local/bin/braidcast"
            ) from None
        return bundle

    async def _run(self, bundle: Bundle) -> None:
        """Start the host's cached copy of the bundle, or upload it to the first usable folder."""
        self.runs_bundle, self._suppliers = True, self._store.suppliers[bundle.name]
        is_damaged = bundle.name in self._tried  # the cached copy did not start
        self._tried.add(bundle.name)
        if not is_damaged and await self._start_cached(bundle):
            return
        await self._require_tools()
        unusable = []
        may_fetch = self._store.is_passed_on
        for number in range(1, CACHE_FOLDERS + 1):
            run_id = self._store.request.run.hex()
            answer, detail = await self._call("claim", number, run_id, self._id)
            if answer == "claimed":
                first = self._store.uploads.get(detail, self._upload)
                if first is not self._upload:  # another host shares this folder, and uploads
                    await first.wait()
                    is_damaged = False
                if not is_damaged and await self._start_cached(bundle):
                    return
                size = len(bundle.archive) / 1e6
                self._store.note(f"carrying a node of {size:.0f} MB to the hosts that lack it")
                if may_fetch and await self._fetch(bundle, replace=is_damaged):
                    answer = "starting"
                else:
                    may_fetch = False
                    answer, detail = await self._send(bundle, replace=is_damaged)
                if answer == "starting":
                    self._uploaded.add(bundle.name)
                    return
            unusable.append(detail)
        raise RunError(
            f"no folder there can hold and run a node: tried {', '.join(unusable)}; make room in "
            "one, or name another as XDG_CACHE_HOME in its login script"
        )

    async def _start_cached(self, bundle: Bundle) -> bool:
        return (await self._call("start_cached", bundle.name))[0] == "starting"

    async def _require_tools(self) -> None:
        if tools := (await self._call("missing_tools"))[1].split():
            names = ", ".join("`head -c`" if tool == "head" else f"`{tool}`" for tool in tools)
            raise RunError(
                f"it lacks {names}, without which no node can be unpacked; install that there, "
                "with its package manager"
            )

    async def _fetch(self, bundle: Bundle, *, replace: bool) -> bool:
        """Get the bundle from another host, and start it. Returns False if the sender must."""
        suppliers, size = self._store.suppliers[bundle.name], len(bundle.archive)
        tools, _ = await self._call("choose_client")
        client = await self._first_stage() if tools == "none" else None
        if tools != "client" and not client:
            return False
        if not (supplier := await suppliers.take(self, will_supply=self._may_supply)):
            return False
        has_come = False
        try:
            if client:
                await self._call("receive_client", len(client.archive))
                await self._write(client)
            has_come = await fetch(
                self._call, supplier, size, self._upload, suppliers.fetch_seconds
            )
        finally:
            suppliers.give_back(supplier, has_served=has_come)
        if not has_come:
            return False
        answer, _ = await self._call("start_fetched", bundle.name, size, bundle.sha256, replace)
        if answer != "starting":
            suppliers.remove(supplier)
        return answer == "starting"

    async def _first_stage(self) -> Bundle | None:
        with suppress(RunError):
            if interpreter.runs_on(self._system):
                return await self._store.bundle("bash", first_stage.bash_bundle)
        return None

    async def _send(self, bundle: Bundle, *, replace: bool) -> tuple[str, str]:
        began_at = asyncio.get_running_loop().time()
        await self._call("receive", bundle.name, len(bundle.archive), bundle.sha256, replace)
        answer = await self._write(bundle)
        self._store.suppliers[bundle.name].upload_seconds = self._upload.progress_at - began_at
        return answer

    async def _write(self, bundle: Bundle) -> tuple[str, str]:
        """The shell reads its commands in blocks, so it must have said that it is waiting."""
        for start in range(0, len(bundle.archive), _CHUNK_BYTES):
            self._channel.write(bundle.archive[start : start + _CHUNK_BYTES])
            await self._channel.drained.wait()
            self._upload.progress_at = asyncio.get_running_loop().time()
        return await self._read_answer()

    async def _call(self, function: str, *arguments: str | int) -> tuple[str, str]:
        """Call a function of host.sh, and return its answer."""
        words = ({True: "yes", False: "no"}[a] if isinstance(a, bool) else a for a in arguments)
        self._channel.write(f"{shlex.join([function, *map(str, words)])}\n".encode())
        return await self._read_answer()

    async def _read_answer(self) -> tuple[str, str]:
        """The first word of the shell's next answer, and the rest."""
        answer, _, detail = (await self._channel.said.get()).partition(" ")
        return answer, detail


@cache
def _script() -> bytes:
    """host.sh, without its comments and empty lines."""
    text = Path(__file__).with_name("host.sh").read_bytes()
    return re.sub(rb"(?m)^(#.*)?\n", b"", text)
