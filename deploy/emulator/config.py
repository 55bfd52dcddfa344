"""What the emulator is told at its start. It has no key of any link."""

from collections.abc import Container, Iterable
from typing import Literal

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.spelling import quote
from braidcast.node.config import Address, Config, Key
from braidcast.protocol.control.lines import MAX_DELAY_SECONDS, Line
from braidcast.protocol.schema import Model, Name
from braidcast.protocol.terms import Limits, LinkTerms


class Entrance(Model):
    """The port at which one end of a line calls the other."""

    caller: Name
    callee: Name
    listen: Address
    address: Address  # the callee's own


class EmulatorConfig(Config):
    role: Literal["emulator"] = "emulator"
    listen: Address  # for the operator
    operator_key: Key
    lines: list[Line]
    limits: dict[Name, Limits]
    entrances: list[Entrance]


def arcs_of(lines: Iterable[Line]) -> list[tuple[str, str]]:
    """Either end of a line may call the other, so each has an entrance."""
    return [arc for line in lines for arc in ((line.u, line.v), (line.v, line.u))]


def lines_of(network: Network, names: Container[str], delay: float | None = None) -> list[Line]:
    """The lines between these nodes, as stated. A `delay` replaces that of every link."""
    delays = network.link_delays() if delay is None else [delay] * len(network.u)
    lines = []
    for link, seconds in zip(network.links(), delays, strict=True):
        u, v = network.names[link.u], network.names[link.v]
        if u not in names:
            continue
        if seconds > MAX_DELAY_SECONDS:
            raise InputError(
                f"link {quote(u)} to {quote(v)}: its delay of {seconds:g} s is more than "
                f"the {MAX_DELAY_SECONDS:g} s that nodes can work with"
            )
        terms = LinkTerms.of(link.forward, link.backward, link.shared)
        lines.append(Line(u=u, v=v, terms=terms, delay=seconds))
    return lines
