"""The Compose testbed's own containers, as `python -m` with this module's name.

`setup` sees every container's volume, and writes into each the one config that belongs there. So
keys are made where they are used, and are neither in an image nor in a file that git could see.
`emulator` runs the emulated lines.
"""

import os
import sys
from array import array
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from braidcast.deploy.configs import (
    COORDINATOR_FILE,
    EMULATOR_FILE,
    OPERATOR_FILE,
    Emulation,
    Place,
    make_configs,
    write_config,
)
from braidcast.deploy.emulator.config import EmulatorConfig, arcs_of, lines_of
from braidcast.deploy.emulator.main import run_emulator
from braidcast.deploy.labels import short_labels, stable_label
from braidcast.deploy.lan.places import DEFAULT_PORT
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast, Network, NetworkBuilder
from braidcast.node.config import Config, CoordinatorConfig, NodeConfig, OperatorConfig, Timing
from braidcast.node.configfile import load_config
from braidcast.node.process import Upkeep
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import Model

VARIABLE = "BRAIDCAST_TESTBED"
VOLUMES = "/volumes"
NODE_FILE = "node.toml"
EMULATOR = "line_emulator"  # its service and its volume. No node's label has an underscore
ALIVE = Path("/tmp/alive")


class Testbed(Model):
    """All that `setup` is told. It stands in compose.yaml, so that file alone is the testbed."""

    source: str
    receivers: list[str]
    unit: Literal["bit/s"] | None
    coordinator: bool
    settings: Settings
    nodes: list[str]
    links: list[tuple[str, str, float, float, float]]  # u, v, fixed u→v, fixed v→u, shared
    uploads: dict[str, float] = Field(default_factory=dict)
    downloads: dict[str, float] = Field(default_factory=dict)
    measure: bool = True
    emulate: bool = False
    delays: list[float] = Field(default_factory=list)  # in seconds, by link, if any has one

    @classmethod
    def of(
        cls,
        multicast: Multicast,
        settings: Settings,
        *,
        coordinator: bool,
        measure: bool = True,
        emulate: bool = False,
    ) -> Self:
        network, names = multicast.network, multicast.network.names
        delays = [line.delay for line in lines_of(network, network.numbers)] if emulate else []
        return cls(
            source=names[multicast.source],
            receivers=[names[receiver] for receiver in multicast.receivers],
            unit=network.unit,
            coordinator=coordinator,
            measure=measure,
            emulate=emulate,
            delays=delays if any(delays) else [],
            settings=settings,
            nodes=names,
            links=[(names[x.u], names[x.v], *x[2:]) for x in network.links()],
            uploads={names[node]: rate for node, rate in network.uploads.items()},
            downloads={names[node]: rate for node, rate in network.downloads.items()},
        )

    def multicast(self) -> Multicast:
        builder = NetworkBuilder()
        numbers = {name: builder.add_node(name) for name in self.nodes}
        for u, v, forward, backward, shared in self.links:
            builder.add_link(u, v, shared, "shared")
            builder.add_link(u, v, forward, "oneway")
            builder.add_link(v, u, backward, "oneway")
        network = builder.build()
        network.unit, network.delays = self.unit, array("d", self.delays) or None
        network.uploads = {numbers[name]: rate for name, rate in self.uploads.items()}
        network.downloads = {numbers[name]: rate for name, rate in self.downloads.items()}
        return Multicast(network, numbers[self.source], tuple(numbers[r] for r in self.receivers))


def set_up(testbed: Testbed, volumes: Path) -> None:
    """This runs at every start, and keeps the keys that it finds."""
    homes: dict[str, tuple[Path, type[Config]]] = {
        OPERATOR_FILE: (volumes / "operator" / OPERATOR_FILE, OperatorConfig),
        COORDINATOR_FILE: (volumes / "coordinator" / COORDINATOR_FILE, CoordinatorConfig),
        EMULATOR_FILE: (volumes / EMULATOR / EMULATOR_FILE, EmulatorConfig),
    }
    labels = {name: stable_label(name) for name in testbed.nodes}
    for label in labels.values():
        homes[label] = (volumes / label / NODE_FILE, NodeConfig)
    old = {file: load_config(path, kind) for file, (path, kind) in homes.items() if path.exists()}
    places = {
        name: Place(f"{service}:{DEFAULT_PORT}", f"*:{DEFAULT_PORT}")
        for name, service in short_labels(testbed.nodes).items()
    }
    multicast = testbed.multicast()
    configs = make_configs(
        multicast,
        testbed.settings,
        places,
        labels,
        coordinator=testbed.coordinator,
        timing=Timing(),
        measure=testbed.measure,
        emulation=_emulation(multicast.network) if testbed.emulate else None,
        old=old,
    )
    for file, config in configs.items():
        if config != old.get(file):
            write_config(homes[file][0], config)
    kept = len(configs.keys() & old.keys())
    print(f"{len(configs)} configs are ready: {len(configs) - kept} new keys, {kept} kept")


def _emulation(network: Network) -> Emulation:
    def place(number: int) -> Place:
        return Place(f"{EMULATOR}:{DEFAULT_PORT + number}", f"*:{DEFAULT_PORT + number}")

    lines = lines_of(network, network.numbers)
    return Emulation(place(0), {arc: place(n) for n, arc in enumerate(arcs_of(lines), 1)}, lines)


def main(step: str) -> None:
    try:
        if step == "setup":
            set_up(Testbed.model_validate_json(os.environ[VARIABLE]), Path(VOLUMES))
        else:
            run_emulator(Path(EMULATOR_FILE), Upkeep(alive_file=ALIVE), state=Path("lines.json"))
    except (InputError, RunError) as error:
        sys.exit(f"braidcast: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
