"""From the options that commands share to a network, its terminals and the settings."""

from argparse import Namespace

from braidcast._settings import make_settings
from braidcast.cli.terminal import warn
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from braidcast.network.units import parse_rate
from braidcast.protocol.settings import Settings


def network_of(options: Namespace) -> Network:
    return read_network(
        options.network,
        links=options.links,
        default_capacity=options.default_capacity,
        columns=options.columns,
        capacity_attribute=options.capacity_attribute,
    )


def multicast_of(options: Namespace) -> Multicast:
    return choose_terminals(network_of(options), options.source, options.receivers)


def show_notes(network: Network) -> None:
    """Called once all input is accepted, so that an error stays the only line."""
    for note in network.notes:
        warn(f"note: {note}")


def rate_of(text: str, what: str, unit: str | None) -> float:
    """A rate from the command line, in the network's unit."""
    try:
        rate, has_unit = parse_rate(text)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if has_unit and unit is None:
        raise InputError(f"{what}: the network's capacities have no unit, so give a bare number")
    return rate


def settings_of(options: Namespace, network: Network) -> Settings:
    return make_settings(
        flags=True,
        rule=options.rule,
        gap=options.gap,
        max_rounds=options.max_rounds,
        step_a=options.step_a and rate_of(options.step_a, "--step-a", network.unit),
        step_b=options.step_b,
        step_c=options.step_c,
        projection=options.projection,
    )
