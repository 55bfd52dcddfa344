"""How fast each node may go: which row of a table of limits is whose, and `--bwlimit`."""

import math
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from braidcast.deploy.lan.addresses import parse_address
from braidcast.deploy.ssh.request import SOURCE, Target
from braidcast.network.errors import InputError
from braidcast.network.spelling import listing, quote

if TYPE_CHECKING:
    from braidcast.network.readers import LimitTable


@dataclass(frozen=True)
class Caps:
    """By node name, for those that have one. Rates are in bit/s."""

    uploads: dict[str, float] = field(default_factory=dict)
    downloads: dict[str, float] = field(default_factory=dict)
    addresses: dict[str, str] = field(default_factory=dict)

    def limits_of(self, name: str) -> tuple[float, float]:
        """Its upload and download, in bytes a second."""
        return self.uploads.get(name, math.inf) / 8, self.downloads.get(name, math.inf) / 8

    def lower_to(self, bwlimit: float, targets: Sequence[Target]) -> None:
        """In bytes a second, each way. The nodes of one host share it evenly."""
        sharers = Counter(target.host for target in targets)
        for target in targets if bwlimit < math.inf else ():
            rate = 8 * bwlimit / sharers[target.host]
            for capped in (self.uploads, self.downloads):
                capped[target.name] = min(rate, capped.get(target.name, rate))


def match_limits(
    limits: "LimitTable", targets: Sequence[Target], warn: Callable[[str], None]
) -> Caps:
    """Nodes that share a row, as those of one host do, share its limits evenly."""
    addresses = {
        row: host_in(text, f"limits: the address of {quote(row)}")
        for row, text in limits.addresses.items()
    }
    known = {address: row for row, address in addresses.items()}
    known |= {row.casefold(): row for row in limits.lines}
    rows: dict[str, str] = {}
    for target in targets:
        for spelling in (target.name, target.login, target.host, f"[{target.host}]"):
            if spelling.casefold() in known:
                rows.setdefault(target.name, known[spelling.casefold()])
    here = socket.gethostname().casefold()
    is_remote = any(target.name == SOURCE for target in targets)
    for spelling in () if is_remote else (SOURCE, "localhost", here, here.partition(".")[0]):
        if spelling in known and known[spelling] not in rows.values():
            rows.setdefault(SOURCE, known[spelling])
    if unused := [row for row in limits.lines if row not in rows.values()]:
        problem = f"limits: no host is called {listing(unused)}"
        advice = f"name hosts as in --to, and this machine {quote(SOURCE)}"
        if not rows:
            raise InputError(f"{problem}; {advice}")
        warn(f"{problem}, so that is ignored; {advice}")

    caps, sharers = Caps(), Counter(rows.values())
    scale = 1.0 if limits.unit else 1e6  # as in any transfer, a bare number is Mbit/s
    for name, row in rows.items():
        needed = "upload" if name == SOURCE else "download"
        for side, stated, capped in (
            ("upload", limits.uploads, caps.uploads),
            ("download", limits.downloads, caps.downloads),
        ):
            if (rate := stated.get(row)) == 0 and side == needed:
                raise InputError(f"limits: the {side} of {quote(row)} is 0, so nothing can arrive")
            if rate is not None:
                capped[name] = rate * scale / sharers[row]
        if row in addresses:
            caps.addresses[name] = addresses[row]
    return caps


def host_in(address: str, what: str) -> str:
    try:
        return parse_address(address)[0]
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
