"""`braidcast run` and `braidcast demo`."""

import asyncio
from argparse import Namespace
from pathlib import Path

from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.outputs import check_outputs, present
from braidcast.cli.terminal import RoundProgress
from braidcast.deploy.launch import launch
from braidcast.network.model import Multicast
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals

DEMO_NETWORK = Path(__file__).with_name("demo.toml")


def run(options: Namespace) -> int:
    return _run(multicast_of(options), options)


def demo(options: Namespace) -> int:
    return _run(choose_terminals(read_network(DEMO_NETWORK), None, None), options)


def _run(multicast: Multicast, options: Namespace) -> int:
    network = multicast.network
    settings = settings_of(options, network)
    check_outputs(options)
    show_notes(network)
    plan = asyncio.run(
        launch(
            multicast,
            settings,
            coordinator=not options.no_coordinator,
            seed=options.seed if options.simulate else None,
            flows=not options.no_flows,
            progress=RoundProgress(network.unit),
        )
    )
    return present(plan, network.title, options)
