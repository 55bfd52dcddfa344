"""`python faulty_node.py FAULT AFTER ARGUMENT…` is Braidcast with a fault.

Once its disk has taken AFTER bytes, it runs the statement FAULT before each write.
"""

import os  # noqa: F401 (faults use these)
import signal  # noqa: F401
import sys
import time
from functools import cache
from pathlib import Path

from braidcast.cli.main import main
from braidcast.files.receive.receiver import Receiver
from braidcast.node.actor import Node
from braidcast.node.links.connection import CONTROL
from braidcast.node.links.link import Link
from braidcast.protocol.transfer.pieces import Refusal  # noqa: F401
from braidcast.protocol.transfer.pull import messages as pull

fault, after, *arguments = sys.argv[1:]
sizes = []


def wait_for_file(path):
    """A gate: the disk stands still until the test, or another host, has made this file."""
    while not Path(path).exists():
        time.sleep(0.02)


def lose_large_frames():
    """As behind a switch port with a smaller MTU, but that TCP notices nothing."""
    Link.loses_large_frames = True


def received(self, connection, data, received=Link.received):
    if connection.lane == CONTROL or len(data) < 500 or not Link.loses_large_frames:
        received(self, connection, data)


@cache
def spoil_what_is_passed_on():
    """Plain pieces go on under the next number. Of coded packets, the first few are damaged."""
    spoiled = []

    def spoil(data):
        if data[0] == 0xC1:
            if len(data) > 2000 and len(spoiled) < 3:
                spoiled.append(data := data[:-1000] + bytes(1000))
        elif pieces := (response := pull.decode(memoryview(data))).pieces:
            shifted = [piece._replace(number=piece.number + 1) for piece in pieces]
            spoiled.append(data := pull.encode(response._replace(pieces=shifted)))
        if spoiled:
            Path(f"{Path.cwd()}.spoiled").touch()
        return data

    send_data, send_on_path = Node.send_data, Node.send_on_path
    Node.send_data = lambda self, peer, *parts: send_data(self, peer, spoil(b"".join(parts)))
    Node.send_on_path = lambda self, peer, path, *parts: send_on_path(
        self, peer, path, spoil(b"".join(parts))
    )


def write(self, pieces, write=Receiver.write):
    spoiled = []
    for piece in pieces:
        if sum(sizes) >= int(after):
            exec(fault, globals(), {"self": self, "piece": piece})
        sizes.append(len(piece.data))
        spoiled += write(self, [piece])
    return spoiled


Link.received, Link.loses_large_frames = received, False
Receiver.write = write
sys.exit(main(arguments))
