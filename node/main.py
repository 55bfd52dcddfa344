"""`braidcast node CONFIG`."""

import socket
from pathlib import Path

from braidcast.network.spelling import count
from braidcast.node.config import NodeConfig
from braidcast.node.configfile import load_config
from braidcast.node.datapath import check_field
from braidcast.node.descriptors import for_node, require_descriptors
from braidcast.node.links.addresses import listen
from braidcast.node.planned import PlannedNode, Resources
from braidcast.node.process import Upkeep, serve
from braidcast.node.source import Source
from braidcast.node.state import State


def run_node(
    path: Path,
    upkeep: Upkeep,
    *,
    state: Path | None = None,
    inbox: Path | None = None,
    port: socket.socket | None = None,
    only_plans: bool = False,
) -> None:
    """A launcher passes a `port` that is already open, so that no one can take it in between."""
    config = load_config(path, NodeConfig)
    needed = for_node(len(config.links), only_plans=only_plans)
    require_descriptors(needed, f"a node with {count(len(config.links), 'neighbour')}")
    resources = Resources(
        State(state or path.with_suffix(".state"), config),
        inbox or path.with_suffix(".inbox"),
        port or listen(config.listen),
        only_plans,
    )
    serve_node(config, resources, upkeep)


def serve_node(config: NodeConfig, resources: Resources, upkeep: Upkeep) -> None:
    def start() -> PlannedNode:
        role = config.source
        node = Source(config, role, resources) if role else PlannedNode(config, resources)
        node.flush()
        return node

    check_field()
    serve(config.name, start, config.timing.tick, upkeep)
