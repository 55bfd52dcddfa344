"""`braidcast run` and `braidcast demo`."""

import asyncio
import random
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from braidcast._choices import check_timeout, sender_keywords
from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.outputs import check_outputs, present
from braidcast.cli.progress import showing_progress
from braidcast.cli.sending import conclude, open_sender
from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import RoundProgress, say, warn
from braidcast.client.observer import Observer
from braidcast.client.receipts import Delivery
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS
from braidcast.testbed.changes import delay_seconds
from braidcast.testbed.handle import RunningNetwork
from braidcast.testbed.launch import Setup, first_plan, plan_of_nothing, started, undeliverable
from braidcast.testbed.scenario import Step, play, read_scenario
from braidcast.testbed.timeline import write_timeline

DEMO_NETWORK = Path(__file__).parents[1] / "demo.toml"
DEMO_FILE_BYTES = 11_000_000  # about six seconds' worth
ONLY_FOR_SENDING = "name delete dry_run verbose quiet checksum keep_dirlinks hard_links compress"


def run(options: Namespace) -> int:
    if options.scenario and options.paths:
        raise InputError("--send does not go with --scenario; write `0 send PATH` in the scenario")
    if not options.scenario:
        if bool(options.paths) != bool(options.into):
            raise InputError("--send PATH and --into DIR go together")
        if not options.paths:
            _refuse_options_of_sending(options)
    multicast = multicast_of(options)
    if options.into and options.into.exists() and not options.into.is_dir():
        raise InputError(f"--into {options.into}: it is not a folder")
    sender = _open_sender(options.paths, options) if options.paths else None
    return _Run(multicast, options, options.into).perform(sender)


def demo(options: Namespace) -> int:
    multicast = choose_terminals(read_network(DEMO_NETWORK), None, None)
    if options.simulate:
        return _Run(multicast, options, None).perform(None)
    with tidy_on_termination(), tempfile.TemporaryDirectory(prefix="braidcast-demo-") as folder:
        sample = Path(folder, "sample.bin")
        sample.write_bytes(random.randbytes(DEMO_FILE_BYTES))
        return _Run(multicast, options, Path(folder)).perform(Sender([sample]))


class _Run:
    """One network, from its start to the command's exit status."""

    def __init__(self, multicast: Multicast, options: Namespace, into: Path | None) -> None:
        """All input is checked here, before anything starts."""
        self._multicast, self._options = multicast, options
        self._setup = replace(_setup(multicast, options), into=into)
        self._timeout = check_timeout(getattr(options, "timeout", TIMEOUT_SECONDS))
        self._steps: list[Step] = []
        if options.scenario:
            self._steps = read_scenario(options.scenario, multicast, self._setup)
        self._settings = _accept(multicast, options)

    def perform(self, sender: Sender | None) -> int:
        if self._options.watch:
            return self._watch(sender)
        nothing = plan_of_nothing(self._multicast, self._settings, self._setup)
        if nothing and not self._steps:
            if not sender:
                return self._present(nothing)
            self._announce(nothing)
            return self._conclude(nothing, [undeliverable(sender, nothing)])
        with tidy_on_termination():
            return asyncio.run(self._perform(sender))

    async def _perform(self, sender: Sender | None) -> int:
        carries = bool(sender) or any(step.action.verb == "send" for step in self._steps)
        setup = replace(self._setup, carries=carries)
        async with started(self._multicast, self._settings, setup) as net:
            with self._keeping_timeline(net):
                return await self._work(net, sender)

    def _watch(self, sender: Sender | None) -> int:
        """Unless a scenario says when it ends, the network then stays for the page until Ctrl-C."""
        from braidcast.watch.address import Address, invitation, listening
        from braidcast.watch.server import keep_running, watched

        options, status = self._options, None

        async def serve(address: Address) -> int:
            nonlocal status
            network = started(self._multicast, self._settings, replace(self._setup, carries=True))
            async with watched(network, address, owns_timeline=not options.timeline) as net:
                print(
                    invitation(address.url), file=sys.stderr if options.json else None, flush=True
                )
                with self._keeping_timeline(net):
                    if self._steps:
                        return await self._play(net)
                    try:
                        status = await self._work(net, sender)
                    except RunError as error:  # it may be the doing of the page's buttons
                        warn(f"braidcast: {error}")
                        status = 1
                    sys.stdout.flush()
                    warn(f"The network runs until Ctrl-C. {invitation(address.url)}")
                    return await keep_running(net)

        with listening() as address, tidy_on_termination():
            try:
                return asyncio.run(serve(address))
            except KeyboardInterrupt:
                if status is None:
                    raise
                return status

    @contextmanager
    def _keeping_timeline(self, net: RunningNetwork) -> Iterator[None]:
        try:
            yield
        finally:  # also after a failure or Ctrl-C, when it may be wanted most
            if self._options.timeline:
                net.recorder.stop()
                write_timeline(net.timeline, net.unit, self._options.timeline)

    async def _work(self, net: RunningNetwork, sender: Sender | None) -> int:
        if self._steps:
            return await self._play(net)
        plan = await first_plan(net)
        return await self._deliver(net, plan, sender) if sender else self._present(plan)

    async def _deliver(self, net: RunningNetwork, plan: Plan, sender: Sender) -> int:
        self._announce(plan)

        def conclude_early(so_far: Delivery) -> None:
            self._conclude(plan, [so_far])

        with showing_progress(quiet=self._options.quiet) as observer:
            observer = observer._replace(interrupted=conclude_early)
            delivery = await net.deliver(sender, observer, timeout=self._timeout)
        return self._conclude(plan, [delivery])

    async def _play(self, net: RunningNetwork) -> int:
        """The plan that is shown is that of the network as the scenario leaves it."""
        options, net.progress = self._options, None
        if not options.quiet:
            net.on_event = lambda seconds, event: warn(f"{seconds:8.2f} s  {event}")

        async def deliver(paths: Sequence[str]) -> Delivery:
            return await net.deliver(
                _open_sender(paths, options), Observer(), timeout=self._timeout
            )

        deliveries = await play(net, self._steps, deliver)
        if net.source in net.dead:
            warn(f"there is no plan, since source {net.source} is dead")
            return 0
        net.recorder.stop()  # the wait for the last plan is no part of the scenario
        plan = await net.plan()
        self._multicast = replace(self._multicast, network=net.network)
        self._announce(plan)
        if options.timeline and not (options.json or options.quiet):
            say(f"Timeline     written to {options.timeline}")
        return self._conclude(plan, deliveries)

    def _present(self, plan: Plan) -> int:
        return present(plan, self._multicast, self._options, quiet=self._options.quiet)

    def _announce(self, plan: Plan) -> None:
        """Show the plan now, unless it is to be JSON, which holds the transfer's result too."""
        if not self._options.json:
            self._present(plan)
            sys.stdout.flush()

    def _conclude(self, plan: Plan, deliveries: Sequence[Delivery]) -> int:
        options = self._options
        if deliveries:
            plan = deliveries[-1].added_to(plan)
        if options.json:
            self._present(plan)
        elif options.out:
            plan.save(options.out)
        statuses = [conclude(x, quiet=options.quiet, as_json=options.json) for x in deliveries]
        return max(statuses, default=0)


def _open_sender(paths: Sequence[str], options: Namespace) -> Sender:
    choices = sender_keywords(vars(options), options.patterns)
    return open_sender(paths, choices, quiet=options.quiet)


def _refuse_options_of_sending(options: Namespace) -> None:
    given = [
        name for name in ONLY_FOR_SENDING.split() if getattr(options, name) not in (None, False)
    ]
    if options.max_delete is not None:
        given.append("max_delete")
    if options.perms is not None:
        given.append("perms" if options.perms else "no_perms")
    for name in [*given, *(option for option, _ in options.patterns)]:
        raise InputError(f"--{name.replace('_', '-')} applies only to --send")


def _setup(multicast: Multicast, options: Namespace) -> Setup:
    if options.seed is not None and not options.simulate:
        raise InputError("--seed applies only to --simulate")
    if options.delay is not None and not (options.simulate or options.emulate):
        raise InputError("--delay applies only to --simulate and --emulate")
    return Setup(
        coordinator=not options.no_coordinator,
        simulate=options.simulate,
        seed=options.seed or 0,
        emulate=options.emulate,
        measure=options.emulate or bool(options.simulate and options.scenario),
        delay=None if options.delay is None else delay_seconds(options.delay),
        record=bool(options.scenario or options.timeline or options.watch),
        trace=options.trace,
        flows=not options.no_flows,
        progress=None if options.quiet else RoundProgress(multicast.network.unit),
    )


def _accept(multicast: Multicast, options: Namespace) -> Settings:
    settings = settings_of(options, multicast.network)
    check_outputs(options, multicast.network)
    if not options.quiet:
        show_notes(multicast.network)
    return settings
