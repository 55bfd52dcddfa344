"""From the options that commands share to a network, its terminals and the settings."""

from argparse import Namespace

from braidcast._settings import make_settings
from braidcast.cli.terminal import warn
from braidcast.network.model import Multicast, Network
from braidcast.network.readers import Inventory, read_network
from braidcast.network.terminals import choose_sources, choose_terminals
from braidcast.protocol.planning.settings import Settings


def network_of(options: Namespace, inventory: Inventory | None = None) -> Network:
    return read_network(
        options.network,
        links=options.links,
        default_capacity=options.default_capacity,
        columns=options.columns,
        capacity_attribute=options.capacity_attribute,
        unit=options.unit,
        limits=options.limits,
        format=options.format,
        repeats=options.repeats,
        all_links=options.all_links,
        table=options.table,
        inventory=inventory,
    )


def multicast_of(options: Namespace) -> Multicast:
    network = network_of(options)
    if (sources := getattr(options, "sources", None)) is not None:
        return choose_sources(network, sources, options.receivers, options.receiver or ())
    return choose_terminals(network, options.source, options.receivers, options.receiver or ())


def show_notes(network: Network) -> None:
    """Called once all input is accepted, so that an error stays the only line."""
    for note in network.notes:
        warn(f"note: {note}")


def settings_of(options: Namespace, network: Network) -> Settings:
    choices = {name: getattr(options, name) for name in Settings.model_fields if name != "steps"}
    return make_settings(network.unit, choices, flags=True)
