"""`braidcast measure`."""

import asyncio
import os
from argparse import Namespace

from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.survey import Survey, conduct, prepare
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, some
from braidcast.network.writer import write_network
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config

SILENCE_SECONDS = 15.0


def measure(options: Namespace) -> int:
    config, out = load_config(options.operator, OperatorConfig), options.out
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out {out}: the network is written as TOML, so its name ends in .toml")
    if out.is_dir() or not os.access(out.parent, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: cannot write there")
    survey = asyncio.run(_survey(config))
    network = survey.network(config.unit)
    write_network(network, out)
    nodes, links = count(len(network.names), "node"), count(len(network.u), "link")
    limits = count(len(network.uploads) + len(network.downloads), "limit")
    say(f"Wrote {nodes}, {links} and {limits} to {out}.")
    down = {link.neighbour for r in survey.reports.values() for link in r.links} | set(
        survey.receivers
    )
    if down := down - survey.reports.keys():
        warn(f"warning: left out, since they do not answer: {some(sorted(down))}")
    if unmeasured := [f"{u} -> {v}" for u, v in survey.unmeasured()]:
        warn(f"warning: as stated, since too little got through to measure: {some(unmeasured)}")
    return int(bool(down or unmeasured))


async def _survey(config: OperatorConfig) -> Survey:
    async with Operator(config, SILENCE_SECONDS) as operator:
        survey = await prepare(operator)
        rounds = len(survey.rounds)
        warn(
            f"This loads the network for about {survey.seconds:.0f} s, in {count(rounds, 'round')}."
        )
        await conduct(operator, survey, lambda done: warn(f"round {done} of {rounds}"))
    return survey
