"""`braidcast node` and `braidcast coordinator`."""

import logging
from argparse import Namespace

from braidcast.node.process import Upkeep


def node(options: Namespace) -> int:
    from braidcast.node.main import run_node

    folders = {"state": options.state, "inbox": options.inbox}
    run_node(options.config, _upkeep(options), **folders)
    return 0


def coordinator(options: Namespace) -> int:
    from braidcast.coordinator.main import run_coordinator

    run_coordinator(options.config, _upkeep(options))
    return 0


def _upkeep(options: Namespace) -> Upkeep:
    return Upkeep(logging.DEBUG if options.verbose else logging.INFO, options.alive_file)
