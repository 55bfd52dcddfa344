"""What the commands that send have in common: their start, and their last words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from braidcast.cli.changes import list_changes, tally
from braidcast.cli.terminal import say, warn
from braidcast.client.grouping import group_by_cause
from braidcast.client.receipts import Delivery
from braidcast.deploy.ssh.ranges import fold
from braidcast.files.send.sender import Sender
from braidcast.network.model import UNLIMITED
from braidcast.network.spelling import count, some
from braidcast.network.units import bits_per_unit, format_rate
from braidcast.protocol.transfer.session import NEXT_LINE

INTERRUPTED_STATUS = 130  # as a shell reports SIGINT
SHORTEST_SECONDS = 1.0
ERRORS_SHOWN = 3  # for each receiver


def open_sender(paths: Sequence[str], choices: Mapping[str, Any], *, quiet: bool) -> Sender:
    sender = Sender(paths, **choices)
    for note in sender.skipped:
        if not quiet and note not in sender.unreadable:  # those are told at the end, as failures
            warn(f"skipped {note}")
    return sender


def conclude(
    delivery: Delivery, *, quiet: bool, as_json: bool = False, verbose: bool = False
) -> int:
    """Say how a transfer went, and return the exit status. Failures are always told."""
    if not (quiet or as_json):
        say(*list_changes(delivery.receivers))
        say(*(_outputs(delivery) if verbose else ()))
        say(*(_forecast if delivery.dry_run else _summary)(delivery))
    for line in (*_failures(delivery), *_failed_commands(delivery)):
        warn(line)
    for warning in () if quiet else delivery.warnings:
        warn(f"warning: {warning}")
    for error in delivery.unreadable:
        warn(f"braidcast: {error}")
    if delivery.interrupted:
        warn("braidcast: interrupted")
        return INTERRUPTED_STATUS
    return 2 if delivery.unreadable else 1 if delivery.failed else 0


def _failures(delivery: Delivery) -> Iterator[str]:
    """Receivers that failed alike are named together, as a range that `copy` takes."""
    causes = {}
    for name, receipt in delivery.receivers.items():
        if errors := [error for error in receipt.errors if error not in delivery.unreadable]:
            if receipt.failed and (receipt.written or receipt.identical):
                errors[0] = f"{receipt.failed:,} of the files failed: {errors[0]}"
            causes[name] = NEXT_LINE.join(errors[:ERRORS_SHOWN])
    if causes:
        did = "would" if delivery.dry_run else "did"
        yield f"braidcast: {_some_of(len(causes), delivery)} {did} not get everything"
    for names, cause in group_by_cause(causes):
        yield from _indented(names, cause)


def _failed_commands(delivery: Delivery) -> Iterator[str]:
    causes = {name: r.command_error for name, r in delivery.receivers.items() if r.command_error}
    if causes:
        yield f"braidcast: the command did not succeed on {_some_of(len(causes), delivery)}"
    for names, cause in group_by_cause(causes):
        yield from _indented(names, cause)


def _indented(names: list[str], cause: str) -> Iterator[str]:
    first, *further = cause.split(NEXT_LINE)
    yield f"  {fold(names)}: {first}"
    yield from (f"    {line}" for line in further)


def _outputs(delivery: Delivery) -> Iterator[str]:
    outputs = {name: r.output for name, r in delivery.receivers.items() if r.output}
    for output in dict.fromkeys(outputs.values()):
        yield f"{fold([name for name in outputs if outputs[name] == output])} printed:"
        yield from (f"  {line}" for line in output.splitlines())


def _some_of(number: int, delivery: Delivery) -> str:
    return f"{number:,} of {count(len(delivery.receivers), 'receiver')}"


def _summary(delivery: Delivery) -> Iterator[str]:
    receipts = delivery.receivers.values()
    if served := sum(receipt.delivered for receipt in receipts):
        what = _what(delivery)
        whom = _some_of(served, delivery) if served < len(receipts) else count(served, "receiver")
        yield f"Delivered    {what} to {whom} in {delivery.seconds:.3g} s, BLAKE3 checked"
    if deletions := _deletions(delivery):
        yield f"Deleted      {deletions}"
    if not served:
        return
    if delivery.sent < delivery.size:
        part = f"{count(delivery.sent, 'byte')} that some receiver lacked, without holes"
        yield f"Sent         {part if delivery.sent else 'nothing; all was there already'}"
    if delivery.sent or not delivery.size:
        yield f"Goodput      {_goodput(delivery)}"
    if limit := delivery.limited_by:
        yield f"Limited by   the {limit.what} of {limit.node}"
    if delivery.finished:
        yield from _travels(delivery)
    if ran := sum(r.output is not None and not r.command_error for r in receipts):
        yield f"Command      succeeded on {_some_of(ran, delivery)}"


def _forecast(delivery: Delivery) -> Iterator[str]:
    yield f"Dry run      of {_what(delivery)}; nothing was changed"
    if writes := tally({name: r.written for name, r in delivery.receivers.items()}, "file"):
        yield f"Would write  {writes}"
    if deletions := _deletions(delivery):
        yield f"Would delete {deletions}"


def _what(delivery: Delivery) -> str:
    files = "" if delivery.files == 1 else f"{count(delivery.files, 'file')}, "
    return f"{some(delivery.names, 3) or 'nothing'} ({files}{count(delivery.size, 'byte')})"


def _deletions(delivery: Delivery) -> str:
    return tally({name: r.deleted for name, r in delivery.receivers.items()}, "entry", "entries")


def _travels(delivery: Delivery) -> list[str]:
    """The slowest hosts come first, since a long list is cut."""
    times = sorted(delivery.finished.items(), key=lambda item: -item[1])
    lines = [f"Finished     {some([f'{name} after {seconds:.3g} s' for name, seconds in times])}"]
    if delivery.interrupted:  # all of them, so that the next command can leave them out
        lines.append(f"Complete on  {fold(delivery.finished)}")
    if links := delivery.link_bytes:
        ours = sum(size for (tail, _), size in links.items() if tail == "source")
        part = (
            f", of which {ours:,} left {delivery.source_host or 'this machine'}"
            if ours and not delivery.planned_rate
            else ""
        )
        lines.append(f"Travelled    {count(sum(links.values()), 'byte')}{part}")
    if delivery.slow:
        lines.append(f"Slow         {some(delivery.slow)} took far longer than the rest")
    return lines


def _goodput(delivery: Delivery) -> str:
    goodput, planned = (
        format_rate(rate * bits_per_unit(delivery.unit), "bit/s")
        for rate in (delivery.goodput, delivery.planned_rate)
    )
    if not 0 < delivery.planned_rate < UNLIMITED / 1000:  # there was no plan, or it had no bound
        return f"{goodput} achieved"
    if delivery.replanned:
        return f"{goodput} achieved; the plan changed on the way, and ended at {planned}"
    if delivery.seconds < SHORTEST_SECONDS:
        return f"{goodput} achieved; too short a transfer to reach the planned {planned}"
    part = delivery.goodput / delivery.planned_rate
    return f"{goodput} achieved, {part:.1%} of the planned {planned}"
