"""`braidcast node` and `braidcast coordinator`."""

import logging
from argparse import Namespace


def node(options: Namespace) -> int:
    from braidcast.node.main import run_node

    run_node(options.config, log_level=_log_level(options))
    return 0


def coordinator(options: Namespace) -> int:
    from braidcast.coordinator.main import run_coordinator

    run_coordinator(options.config, log_level=_log_level(options))
    return 0


def _log_level(options: Namespace) -> int:
    return logging.DEBUG if options.verbose else logging.INFO
