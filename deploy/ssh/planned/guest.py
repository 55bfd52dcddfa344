"""A host's node during a `copy --network`. It is told more than `remote.py` lists:

    told                                        answers
    listen   as in any copy                     listening, and then a report twice a second
    move in  (a relay never is)                 marks
    start    its config, each neighbour's
             addresses, whether it receives

Each `start` replaces the node before it, on the same port.
"""

import os
import socket
from functools import partial
from pathlib import Path
from typing import Any

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.line import Report
from braidcast.deploy.ssh.lodger import REPORT_SECONDS, Lodger, expanded, move_in
from braidcast.files import sharing
from braidcast.network.spelling import count
from braidcast.node.actor import Node, Resources
from braidcast.node.config import NodeConfig
from braidcast.node.descriptors import for_node, require_descriptors
from braidcast.node.state import State
from braidcast.node.transfers import load_data_path
from braidcast.node.worker import Worker


class Guest(Lodger):
    _port: socket.socket
    _disk: Worker  # for moving in and out; the node has its own

    def __init__(self) -> None:
        load_data_path()  # while the other hosts log in
        self._folder: Path | None = None
        self._node: Node | None = None

    def _obey(self, kind: str, *content: Any) -> None:
        if kind == "listen":
            self._listen(*content)
        elif kind == "move in":
            self._folder = expanded(self._folder_name)
            marking = partial(move_in, self._folder, self._mark, self._error_if_missing)
            self._disk.submit(marking, partial(self._line.send, "marks"))
        elif kind == "start":
            self._start(*content)

    def _listen(
        self, _: str, ports: list[int] | None, folder: bytes, mark: str, error: str, *__: float
    ) -> None:
        self._folder_name, self._mark, self._error_if_missing = os.fsdecode(folder), mark, error
        self._port, self._disk = reach.open_port(ports), Worker(self._fail)
        self._announce(self._port.getsockname()[1])

    def _start(self, told: dict[str, Any], addresses: dict[str, list[str]], receives: bool) -> None:
        self._stop()
        config, who = NodeConfig.model_validate(told), count(len(addresses), "neighbour")
        require_descriptors(for_node(len(addresses), only_plans=False), f"a host with {who}")
        inbox = self._folder if receives else None
        resources = Resources(State(None, config), inbox, self._port.dup(), addresses=addresses)
        self._node = Node(config, resources)
        self._node.flush()

    def _tick(self) -> None:
        """The report shows only that it and its disk are alive. The protocol carries the rest."""
        steps, busy = 0, self._disk.busy_seconds if self._folder else 0.0
        if node := self._node:
            node.tick()
            steps, busy = node.transfers.disk_steps, node.transfers.disk_seconds
        self._line.send("report", *Report(0, steps, 0, busy < REPORT_SECONDS, busy, {}))

    def _stop(self) -> None:
        node, self._node = self._node, None
        if node:
            node.close()

    def _leave(self) -> None:
        self._stop()
        if self._folder:
            self._disk.close(partial(sharing.remove_marks, self._folder, self._mark))
