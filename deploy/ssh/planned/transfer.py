"""The sender's side of a `copy --network`.

This process is the source's node, and its operator. Hosts that share a folder take turns, and each
turn is a run of the protocol in which the other hosts are relays. Usually there is one.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery, TransferProgress, undelivered
from braidcast.client.sending import SILENCE_SECONDS, send_files
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.planned.nodes import start_nodes, without
from braidcast.deploy.ssh.planned.proof import proved_plan
from braidcast.deploy.ssh.planned.roles import Roles
from braidcast.deploy.ssh.planned.watch import Watch
from braidcast.deploy.ssh.turns import Turns
from braidcast.files.send.sender import Sender
from braidcast.files.sharing import mark_for
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan
from braidcast.network.spelling import some
from braidcast.node.source import Source
from braidcast.protocol.transfer.members import Standing

NO_PIPE = "the host that wrote for its folder failed, and a pipe cannot be read again"


class Copy:
    def __init__(
        self,
        roles: Roles,
        hosts: Hosts,
        sender: Sender,
        port: socket.socket,
        progress: TransferProgress | None,
        warn: Callable[[str], None],
    ) -> None:
        self._roles, self._hosts, self._sender, self._port = roles, hosts, sender, port
        self._progress, self._warn = progress, warn
        self._watch = Watch(roles, hosts, warn)
        self._plan: Plan | None = None
        self._has_pipe = sender.is_reading

    async def run(self) -> Delivery:
        await self._watch.gather()
        roles, sessions = self._roles, self._hosts.sessions
        turns = Turns({mark_for(roles.request.run, name): name for name in roles.receivers})
        lost = self._lost(roles.multicast(roles.receivers))
        ready = [name for name in roles.receivers if name not in lost]
        due = [n for name in ready for n in turns.arrive(name, sessions[name].marks or ())]
        for writer in sorted(set(filter(None, map(turns.awaited_by, ready)))):
            self._warn(f"{writer} writes for all that share its folder")
        delivery = (await self._turn(due)).with_failures(lost)
        while turns.waiting:
            before, due = due, []
            for name in before:
                started = turns.leave(name, finished=(finished := name in delivery.finished))
                if self._has_pipe and not finished:
                    delivery = delivery.with_failures(dict.fromkeys(started, NO_PIPE))
                due += started
            later = await self._turn([name for name in due if name not in delivery.receivers])
            delivery = delivery.followed_by(later)
        receipts = {name: delivery.receivers[name] for name in roles.receivers}
        delivery = replace(delivery, receivers=receipts, unit=roles.network.unit)
        return replace(delivery, plan=self._plan and delivery.added_to(self._plan))

    def _lost(self, multicast: Multicast) -> dict[str, str]:
        """The receivers that have failed, or to which every way leads through a host that has."""
        failures, names = self._watch.failures, multicast.network.names
        reached = set(without(multicast, failures).receivers)
        cut_off = f"the network does not reach it without {some(list(failures))}"
        lost = (names[receiver] for receiver in multicast.receivers if receiver not in reached)
        return {name: failures.get(name, cut_off) for name in lost}

    async def _turn(self, receivers: list[str]) -> Delivery:
        if not receivers:
            return undelivered(self._sender, {})
        stated = self._roles.multicast(receivers)
        running, lost = without(stated, self._watch.failures), self._lost(stated)
        if not running.receivers:
            return undelivered(self._sender, lost)
        source, config = start_nodes(running, self._roles, self._hosts, self._port)
        with closing(source):
            async with Operator(config, SILENCE_SECONDS) as operator:
                work = asyncio.create_task(self._deliver(operator, stated))
                upkeep = map(asyncio.create_task, (_tick(source), self._follow(source, running)))
                tasks = [work, *upkeep]
                try:
                    for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                        task.result()
                finally:
                    for task in tasks:
                        task.cancel()
                    await asyncio.gather(*tasks, return_exceptions=True)
        return work.result().with_failures(lost)

    async def _deliver(self, operator: Operator, stated: Multicast) -> Delivery:
        """Data flows from the first plan on, while the nodes go on to prove the best."""
        bwlimit = self._roles.request.bwlimit
        send = partial(send_files, operator, self._sender, self._show, links=True, bwlimit=bwlimit)
        if self._plan:
            return await send()
        failures = self._watch.failures
        proof = asyncio.create_task(proved_plan(operator, stated.network, failures, self._warn))
        try:
            delivery = await send()
            if (await asyncio.wait([proof], timeout=self._roles.request.timeout))[0]:
                self._plan = proof.result()
            else:
                self._warn("there is no plan to show: its proof took longer than --timeout")
            return delivery
        finally:
            proof.cancel()

    async def _follow(self, source: Source, running: Multicast) -> None:
        """A session tells sooner than the protocol that a host is lost, and also why."""
        known, lost = 0, {}
        while True:
            await self._watch.review()
            if len(self._watch.failures) > known:
                known, lost = len(self._watch.failures), self._lost(running)
            source.transfers.give_up(lost)

    def _show(self, total: int | None, receivers: list[Standing]) -> None:
        if self._progress:  # the source's notes know nothing of --timeout; `Watch` has its own
            self._progress(total, [receiver._replace(note="") for receiver in receivers])


async def _tick(source: Source) -> None:
    source.flush()
    while True:
        await asyncio.sleep(source.config.timing.tick)
        source.tick()
