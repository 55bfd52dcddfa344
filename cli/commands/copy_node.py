"""`braidcast copy-node`, which `copy` starts on each host."""

from argparse import Namespace

from braidcast.node.agent.main import run_agent


def copy_node(options: Namespace) -> int:
    run_agent(coded=options.coded)
