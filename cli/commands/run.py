"""`braidcast run` and `braidcast demo`."""

import asyncio
import random
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from braidcast._choices import sender_keywords
from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.outputs import check_outputs, present
from braidcast.cli.progress import showing_progress
from braidcast.cli.sending import conclude, open_sender
from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import RoundProgress
from braidcast.deploy.launch import delay_seconds, launch, launch_and_send
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from braidcast.protocol.planning.settings import Settings

DEMO_NETWORK = Path(__file__).parents[1] / "demo.toml"
DEMO_FILE_BYTES = 11_000_000  # about six seconds' worth
ONLY_FOR_SENDING = "name delete dry_run verbose quiet checksum keep_dirlinks hard_links compress"


def run(options: Namespace) -> int:
    if bool(options.paths) != bool(options.into):
        raise InputError("--send PATH and --into DIR go together")
    if not options.paths:
        _refuse_options_of_sending(options)
    multicast = multicast_of(options)
    if not options.paths:
        return _plan(multicast, options)
    if options.into.exists() and not options.into.is_dir():
        raise InputError(f"--into {options.into}: it is not a folder")
    choices = sender_keywords(vars(options), options.patterns)
    sender = open_sender(options.paths, choices, quiet=options.quiet)
    return _deliver(multicast, options, sender, options.into)


def _refuse_options_of_sending(options: Namespace) -> None:
    given = [
        name for name in ONLY_FOR_SENDING.split() if getattr(options, name) not in (None, False)
    ]
    for name in [*given, *(option for option, _ in options.patterns)]:
        raise InputError(f"--{name.replace('_', '-')} applies only to --send")


def demo(options: Namespace) -> int:
    multicast = choose_terminals(read_network(DEMO_NETWORK), None, None)
    if options.simulate:
        return _plan(multicast, options)
    with tidy_on_termination(), tempfile.TemporaryDirectory(prefix="braidcast-demo-") as folder:
        sample = Path(folder, "sample.bin")
        sample.write_bytes(random.randbytes(DEMO_FILE_BYTES))
        return _deliver(multicast, options, Sender([sample]), Path(folder))


def _plan(multicast: Multicast, options: Namespace) -> int:
    how = _launching(multicast, options)
    plan = asyncio.run(launch(multicast, _accept(multicast, options), **how))
    return present(plan, multicast, options)


def _deliver(multicast: Multicast, options: Namespace, sender: Sender, into: Path) -> int:
    def planned(plan: Plan) -> None:
        if not options.json:
            present(plan, multicast, options, quiet=options.quiet)
            sys.stdout.flush()

    how, settings = _launching(multicast, options), _accept(multicast, options)
    with showing_progress(quiet=options.quiet) as progress:
        plan, delivery = asyncio.run(
            launch_and_send(
                multicast, settings, sender, into, planned=planned, sending=progress, **how
            )
        )
    plan = delivery.added_to(plan)
    if options.json:
        present(plan, multicast, options, quiet=options.quiet)
    elif options.out:
        plan.save(options.out)
    return conclude(delivery, quiet=options.quiet, as_json=options.json)


def _launching(multicast: Multicast, options: Namespace) -> dict[str, Any]:
    for option in ("seed", "delay"):
        if getattr(options, option) is not None and not options.simulate:
            raise InputError(f"--{option} applies only to --simulate")
    return {
        "coordinator": not options.no_coordinator,
        "seed": (options.seed or 0) if options.simulate else None,
        "delay": None if options.delay is None else delay_seconds(options.delay),
        "flows": not options.no_flows,
        "trace": options.trace,
        "progress": None if options.quiet else RoundProgress(multicast.network.unit),
    }


def _accept(multicast: Multicast, options: Namespace) -> Settings:
    settings = settings_of(options, multicast.network)
    check_outputs(options, multicast.network)
    if not options.quiet:
        show_notes(multicast.network)
    return settings
