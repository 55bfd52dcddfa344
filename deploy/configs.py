"""Splitting a network into one config for each process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import tomli_w
import zmq

from braidcast.deploy.emulator.config import EmulatorConfig, Entrance
from braidcast.network.atomic import write_text
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.node.config import (
    Config,
    CoordinatorConfig,
    LinkConfig,
    NodeConfig,
    OperatorConfig,
    Remote,
    SourceConfig,
    Timing,
)
from braidcast.protocol.control.lines import Line
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import MAX_NAME_LENGTH
from braidcast.protocol.terms import Limits, LinkTerms

COORDINATOR_FILE = "coordinator.toml"
EMULATOR_FILE = "emulator.toml"
OPERATOR_FILE = "operator.toml"


@dataclass(frozen=True)
class Place:
    address: str  # where others reach a node
    listen: str  # where it listens


@dataclass(frozen=True)
class Emulation:
    """Where the emulator stands between the nodes."""

    place: Place  # for the operator
    entrances: Mapping[tuple[str, str], Place]  # by the node that calls, and the one that it calls
    lines: list[Line]


def own_links(network: Network, node: int) -> dict[str, LinkTerms]:
    """All that a node is told of the topology, by neighbour."""
    links = {}
    for link in map(network.link, network.incident[node]):
        if link.u == node:
            links[network.names[link.v]] = LinkTerms.of(link.forward, link.backward, link.shared)
        else:
            links[network.names[link.u]] = LinkTerms.of(link.backward, link.forward, link.shared)
    return links


def own_limits(network: Network, node: int) -> Limits:
    return Limits(upload=network.uploads.get(node), download=network.downloads.get(node))


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"node {name[:40]!r}: a running node's name has 1 to {MAX_NAME_LENGTH} characters"
            )


def make_configs(
    multicast: Multicast,
    settings: Settings,
    places: Mapping[str, Place],
    files: Mapping[str, str],
    *,
    coordinator: bool,
    timing: Timing,
    measure: bool = True,
    emulation: Emulation | None = None,
    old: Mapping[str, Config] | None = None,
) -> dict[str, Config]:
    """The configs of the nodes in `places`, the operator, the coordinator and the emulator.

    `files` names each node's file. One that is in `old` keeps its key, and its timing, which is
    for people to tune.
    """
    check_names(places)
    old = old or {}
    network = multicast.network
    source, unit = network.names[multicast.source], network.unit
    keyed = [*files.values(), OPERATOR_FILE, COORDINATOR_FILE, EMULATOR_FILE]
    secret = {file: old[file].secret_key if file in old else _new_key() for file in keyed}
    public = {file: zmq.curve_public(key.encode()).decode() for file, key in secret.items()}
    role = SourceConfig(
        receivers=[network.names[receiver] for receiver in multicast.receivers],
        operator_key=public[OPERATOR_FILE],
        coordinator_key=public[COORDINATOR_FILE] if coordinator else None,
        settings=settings.for_capacities(network.shared),
    )
    configs: dict[str, Config] = {}
    for name, place in places.items():
        links = [
            LinkConfig(
                name=neighbour,
                address=(
                    emulation.entrances[name, neighbour] if emulation else places[neighbour]
                ).address,
                public_key=public[files[neighbour]],
                **terms.model_dump(exclude={"revision"}),
            )
            for neighbour, terms in own_links(network, network.numbers[name]).items()
        ]
        configs[files[name]] = NodeConfig(
            name=name,
            unit=unit,
            listen=place.listen,
            **own_limits(network, network.numbers[name]).model_dump(),
            secret_key=secret[files[name]],
            timing=getattr(old.get(files[name]), "timing", timing),
            measure=measure,
            emulated=bool(emulation),
            links=links,
            source=role if name == source else None,
        )
    remote = Remote(name=source, address=places[source].address, public_key=public[files[source]])
    emulator = None
    if emulation:
        address = emulation.place.address
        emulator = Remote(name="emulator", address=address, public_key=public[EMULATOR_FILE])
        configs[EMULATOR_FILE] = EmulatorConfig(
            secret_key=secret[EMULATOR_FILE],
            unit=unit,
            listen=emulation.place.listen,
            operator_key=public[OPERATOR_FILE],
            lines=emulation.lines,
            limits={name: own_limits(network, network.numbers[name]) for name in places},
            entrances=[
                Entrance(caller=u, callee=v, listen=place.listen, address=places[v].address)
                for (u, v), place in emulation.entrances.items()
            ],
        )
    configs[OPERATOR_FILE] = OperatorConfig(
        secret_key=secret[OPERATOR_FILE], unit=unit, source=remote, emulator=emulator
    )
    if coordinator:
        configs[COORDINATOR_FILE] = CoordinatorConfig(
            secret_key=secret[COORDINATOR_FILE],
            unit=unit,
            timing=getattr(old.get(COORDINATOR_FILE), "timing", timing),
            source=remote,
        )
    return configs


def write_configs(folder: Path, configs: Mapping[str, Config]) -> None:
    try:
        (folder / "nodes").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    for file, config in configs.items():
        write_config(folder / file, config)


def write_config(path: Path, config: Config) -> None:
    """It holds a secret key, so only its owner may read it."""
    write_text(path, tomli_w.dumps(config.model_dump(exclude_none=True)), mode=0o600)


def _new_key() -> str:
    return zmq.curve_keypair()[1].decode()
