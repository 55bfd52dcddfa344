"""What runs inside the Compose testbed besides the nodes, as `python -m` with this module's name.

`setup` sees every container's volume, and writes into each the one config that belongs there. So
keys are made where they are used, and are neither in an image nor in a file that git could see.
"""

import os
import sys
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from braidcast.deploy.configs import (
    COORDINATOR_FILE,
    OPERATOR_FILE,
    Place,
    make_configs,
    write_config,
)
from braidcast.deploy.labels import short_labels, stable_label
from braidcast.deploy.lan.places import DEFAULT_PORT
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast, NetworkBuilder
from braidcast.node.config import Config, CoordinatorConfig, NodeConfig, OperatorConfig, Timing
from braidcast.node.configfile import load_config
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import Model

VARIABLE = "BRAIDCAST_TESTBED"
VOLUMES = "/volumes"
NODE_FILE = "node.toml"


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

    @classmethod
    def of(
        cls, multicast: Multicast, settings: Settings, *, coordinator: bool, measure: bool = True
    ) -> Self:
        network, names = multicast.network, multicast.network.names
        return cls(
            source=names[multicast.source],
            receivers=[names[receiver] for receiver in multicast.receivers],
            unit=network.unit,
            coordinator=coordinator,
            measure=measure,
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
        network.unit = self.unit
        network.uploads = {numbers[name]: rate for name, rate in self.uploads.items()}
        network.downloads = {numbers[name]: rate for name, rate in self.downloads.items()}
        return Multicast(network, numbers[self.source], tuple(numbers[r] for r in self.receivers))


def set_up(testbed: Testbed, volumes: Path) -> None:
    """This runs at every start, and keeps the keys that it finds."""
    homes: dict[str, tuple[Path, type[Config]]] = {
        OPERATOR_FILE: (volumes / "operator" / OPERATOR_FILE, OperatorConfig),
        COORDINATOR_FILE: (volumes / "coordinator" / COORDINATOR_FILE, CoordinatorConfig),
    }
    labels = {name: stable_label(name) for name in testbed.nodes}
    for label in labels.values():
        homes[label] = (volumes / label / NODE_FILE, NodeConfig)
    old = {file: load_config(path, kind) for file, (path, kind) in homes.items() if path.exists()}
    places = {
        name: Place(f"{service}:{DEFAULT_PORT}", f"*:{DEFAULT_PORT}")
        for name, service in short_labels(testbed.nodes).items()
    }
    configs = make_configs(
        testbed.multicast(),
        testbed.settings,
        places,
        labels,
        coordinator=testbed.coordinator,
        timing=Timing(),
        measure=testbed.measure,
        old=old,
    )
    for file, config in configs.items():
        if config != old.get(file):
            write_config(homes[file][0], config)
    kept = len(configs.keys() & old.keys())
    print(f"{len(configs)} configs are ready: {len(configs) - kept} new keys, {kept} kept")


def main(step: str) -> None:
    try:
        set_up(Testbed.model_validate_json(os.environ[VARIABLE]), Path(VOLUMES))
    except (InputError, RunError) as error:
        sys.exit(f"braidcast: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
