"""`braidcast node CONFIG`."""

import logging
import socket
from pathlib import Path

from braidcast.node.actor import Node
from braidcast.node.config import NodeConfig
from braidcast.node.configfile import load_config
from braidcast.node.process import log_as, serve
from braidcast.node.sockets import listen
from braidcast.node.source import Source


def run_node(
    path: Path,
    *,
    port: socket.socket | None = None,
    lifeline: int | None = None,
    log_level: int = logging.INFO,
) -> None:
    """A launcher passes a `port` that is already open, so that no one can take it in between."""
    config = load_config(path, NodeConfig)
    opened = port or listen(config.listen)
    log_as(config.name, log_level)

    def start() -> Node:
        return Source(config, config.source, opened) if config.source else Node(config, opened)

    serve(start, config.timing.tick, lifeline)
