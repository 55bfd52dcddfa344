"""`braidcast node` and `braidcast coordinator`."""

import logging
import os
from argparse import Namespace

from braidcast.node.process import Upkeep

# Pydantic would otherwise read the metadata of every installed package, to look for plugins.
os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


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
