"""`braidcast measure`."""

import asyncio
import os
from argparse import Namespace

from braidcast.cli.outputs import check_network_output
from braidcast.cli.terminal import say, warn
from braidcast.client.measurement import Measurement, conduct, prepare
from braidcast.client.operator import Operator
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, some
from braidcast.network.writer import write_network
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config

SILENCE_SECONDS = 15.0


def measure(options: Namespace) -> int:
    config, out = load_config(options.operator, OperatorConfig), options.out
    check_network_output("--out", out)
    if out.is_dir() or not os.access(out.parent, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: cannot write there")
    measurement = asyncio.run(_measure(config))
    network = measurement.network(config.unit)
    write_network(network, out)
    nodes, links = count(len(network.names), "node"), count(len(network.u), "link")
    limits = count(len(network.uploads) + len(network.downloads), "limit")
    say(f"Wrote {nodes}, {links} and {limits} to {out}.")
    down = {link.neighbour for r in measurement.reports.values() for link in r.links} | set(
        measurement.receivers
    )
    if down := down - measurement.reports.keys():
        warn(f"warning: left out, since they do not answer: {some(sorted(down))}")
    if unmeasured := [f"{u} -> {v}" for u, v in measurement.unmeasured()]:
        warn(f"warning: as stated, since too little got through to measure: {some(unmeasured)}")
    return int(bool(down or unmeasured))


async def _measure(config: OperatorConfig) -> Measurement:
    async with Operator(config, SILENCE_SECONDS) as operator:
        measurement = await prepare(operator)
        rounds, seconds = len(measurement.rounds), measurement.seconds
        warn(f"This loads the network for about {seconds:.0f} s, in {count(rounds, 'round')}.")
        await conduct(operator, measurement, lambda done: warn(f"round {done} of {rounds}"))
    return measurement
