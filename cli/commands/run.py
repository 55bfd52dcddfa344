"""`braidcast run` and `braidcast demo`."""

import asyncio
import random
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from braidcast.cli.commands.send import TransferProgress, conclude
from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.outputs import check_outputs, present
from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import RoundProgress
from braidcast.client.sending import open_to_send
from braidcast.deploy.launch import launch, launch_and_send
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from braidcast.protocol.planning.settings import Settings

DEMO_NETWORK = Path(__file__).parents[1] / "demo.toml"
DEMO_FILE_BYTES = 11_000_000  # about six seconds' worth


def run(options: Namespace) -> int:
    if bool(options.send) != bool(options.into):
        raise InputError("--send FILE and --into DIR go together")
    multicast = multicast_of(options)
    if not options.send:
        return _plan(multicast, options)
    if options.simulate:
        raise InputError("--send needs real processes, so it does not go with --simulate")
    open_to_send(options.send).close()
    if options.into.exists() and not options.into.is_dir():
        raise InputError(f"--into {options.into}: it is not a folder")
    return _deliver(multicast, options, options.send, options.into, options.overwrite)


def demo(options: Namespace) -> int:
    multicast = choose_terminals(read_network(DEMO_NETWORK), None, None)
    if options.simulate:
        return _plan(multicast, options)
    with tidy_on_termination(), tempfile.TemporaryDirectory(prefix="braidcast-demo-") as folder:
        sample = Path(folder, "sample.bin")
        sample.write_bytes(random.randbytes(DEMO_FILE_BYTES))
        return _deliver(multicast, options, sample, Path(folder), overwrite=False)


def _plan(multicast: Multicast, options: Namespace) -> int:
    network = multicast.network
    work = launch(
        multicast,
        _accept(multicast, options),
        coordinator=not options.no_coordinator,
        seed=(options.seed or 0) if options.simulate else None,
        flows=not options.no_flows,
        progress=RoundProgress(network.unit),
    )
    return present(asyncio.run(work), multicast, options)


def _deliver(
    multicast: Multicast, options: Namespace, file: Path, into: Path, overwrite: bool
) -> int:
    def planned(plan: Plan) -> None:
        if not options.json:
            present(plan, multicast, options)
            sys.stdout.flush()

    work = launch_and_send(
        multicast,
        _accept(multicast, options),
        file,
        into,
        coordinator=not options.no_coordinator,
        flows=not options.no_flows,
        overwrite=overwrite,
        progress=RoundProgress(multicast.network.unit),
        planned=planned,
        sending=TransferProgress(),
    )
    plan, delivered = asyncio.run(work)
    plan = delivered.added_to(plan)
    if options.json:
        present(plan, multicast, options)
    elif options.out:
        plan.save(options.out)
    return conclude(delivered, file.name, quiet=options.json) or int(not plan.converged)


def _accept(multicast: Multicast, options: Namespace) -> Settings:
    if options.seed is not None and not options.simulate:
        raise InputError("--seed applies only to --simulate")
    settings = settings_of(options, multicast.network)
    check_outputs(options, multicast.network)
    show_notes(multicast.network)
    return settings
