"""What changed at the receivers, or would, with those that agree grouped together."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from braidcast.client.receipts import Receipt
from braidcast.deploy.ssh.ranges import fold
from braidcast.network.spelling import count, some

T = TypeVar("T", bound=Hashable)


def list_changes(receivers: Mapping[str, Receipt]) -> Iterator[str]:
    """Nothing, unless some receiver has listed a change."""
    if not any(receipt.changes for receipt in receivers.values()):
        return
    known = ((n, frozenset(r.changes)) for n, r in receivers.items() if r.changes or r.delivered)
    for changes, names in _agreeing(known).items():
        yield f"{names}:" if changes else f"{names}: no change"
        for what, path in sorted(changes, key=lambda change: change[1].split("/")):
            yield f"  {what:8} {path}"


def tally(numbers: Mapping[str, int], noun: str, plural: str = "") -> str:
    """Such as "2 files on gpu[1-3], 1 file on gpu4". Empty if all are 0."""
    groups = _agreeing((name, number) for name, number in numbers.items() if number)
    return some([f"{count(number, noun, plural)} on {names}" for number, names in groups.items()])


def _agreeing(answers: Iterable[tuple[str, T]]) -> dict[T, str]:
    groups: dict[T, list[str]] = {}
    for name, answer in answers:
        groups.setdefault(answer, []).append(name)
    return {answer: fold(names) for answer, names in groups.items()}
