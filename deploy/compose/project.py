"""compose.yaml for any network. Names enter it only as labels, or as ASCII JSON."""

import json
import secrets
import textwrap
import zlib
from pathlib import Path

from braidcast.deploy.compose.testbed import EMULATOR, NODE_FILE, VARIABLE, VOLUMES, Testbed
from braidcast.deploy.filenames import digest
from braidcast.deploy.labels import short_labels, stable_label
from braidcast.network.errors import InputError

MAX_NODES = 1000  # a Linux bridge has 1,023 ports
NEIGHBOUR_TABLE = 1024  # entries by default, for all of a Linux machine's containers together
MAX_DESCRIPTION_BYTES = 128_000  # Linux limits one environment variable to 128 KiB
PAGE_PORT, PORT_VARIABLE = 8471, "BRAIDCAST_WATCH_PORT"  # the checkout's, and what overrides any
PAGE_PORTS = range(20_000, 30_000)  # of other testbeds: below those that the system hands out

# YAML reads these as booleans and as null.
_KEYWORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}

_TOP = """\
x-container: &container
  image: ${{COMPOSE_PROJECT_NAME}}-braidcast
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# There is no restart policy: a node that is stopped stays down, and the others plan around it.
x-process: &process
  <<: *container
  depends_on:
    setup: {{condition: service_completed_successfully}}
  # A process reads its config once. This label has Compose replace it when the network changes.
  labels: {{braidcast.network: "{digest}"}}
  healthcheck:
    # The event loop touches this file at every tick, so a frozen process fails too.
    test: find /tmp/alive -newermt '10 seconds ago' | grep -q .
    interval: 5s
    start_period: 60s

x-node: &node
  <<: *process
  command: braidcast node {node_file} --state state --inbox inbox --alive-file /tmp/alive

services:
  # Makes the keys, puts each container's config into that container's volume, and exits.
  setup:
    <<: *container
    pull_policy: build
    build:
      context: {context}
      dockerfile: {dockerfile}
      args:
        VOLUMES: >-
{volume_names}
    network_mode: none
    command: python -m braidcast.deploy.compose.testbed setup
    volumes:
{mounts}
    environment:
      # A link is [u, v, fixed capacity from u to v, fixed capacity from v to u, shared capacity].
      {variable}: |
{description}

  # Prints the proved rate, delivers a file, and stays for `docker compose exec operator ...`.
  operator:
    <<: *process
    command:
      - sh
      - -c
      - |
        trap 'exit 0' TERM
        {{
          python -m braidcast.testbed.compose settle
          until braidcast status operator.toml --wait; do sleep 5; done
          python -m braidcast.testbed.compose sample
          braidcast send operator.toml /tmp/sample.bin --overwrite
          python -m braidcast.watch.compose {page_port}
          touch /tmp/ready
          sleep infinity
        }} & wait
    healthcheck:
      test: test -e /tmp/ready
      interval: 5s
      start_period: 300s
    volumes: ["operator:/data"]

  # Serves the live page on the host's loopback, to whoever has the token that it prints.
  live_page:
    <<: *process
    command: braidcast watch operator.toml --host 0.0.0.0 --port {page_port}
    ports: ["127.0.0.1:{page_port}:{page_port}"]
    networks: [default, published]
    dns: [127.0.0.1] # so that no look-up leaves
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/{page_port}"]
      interval: 5s
      start_period: 60s
    volumes: ["operator:/data:ro"]
"""

_COORDINATOR = """
  coordinator:
    <<: *process
    command: braidcast coordinator coordinator.toml --alive-file /tmp/alive
    volumes: ["coordinator:/data"]
"""

_EMULATOR = f"""
  # Every link's connections pass through here, which holds them to its capacity and its delay.
  {EMULATOR}:
    <<: *process
    command: python -m braidcast.deploy.compose.testbed emulator
    volumes: ["{EMULATOR}:/data"]
"""

_NODE = """
  {service}:{comment}
    <<: *node
    volumes: ["{volume}:/data"]
"""

_BOTTOM = """
networks:
  # Nothing leaves the testbed, not even the look-up of a stopped node's name.
  default: {{internal: true}}
  # An internal network can publish no port. This one can, and has no NAT to the outside.
  published:
    driver_opts: {{com.docker.network.bridge.enable_ip_masquerade: "false"}}

volumes:
{volumes}
"""


def compose_file(
    testbed: Testbed, *, context: str, dockerfile: str, page_port: int = PAGE_PORT
) -> str:
    description = _describe(testbed)
    if len(testbed.nodes) > MAX_NODES or len(description) > MAX_DESCRIPTION_BYTES:
        raise InputError(
            f"{len(testbed.nodes):,} nodes and {len(testbed.links):,} links are too many for "
            f"Compose, which takes {MAX_NODES:,} nodes and about 2,000 links; use --hosts"
        )
    services = {"coordinator": _COORDINATOR} if testbed.coordinator else {}
    if testbed.emulate:
        services[EMULATOR] = _EMULATOR
    volumes = ["operator", *services, *map(stable_label, testbed.nodes)]
    top = _TOP.format(
        digest=digest(description),
        node_file=NODE_FILE,
        context=context,
        dockerfile=dockerfile,
        volume_names=_indent(textwrap.fill(" ".join(volumes), 88, break_on_hyphens=False), 10),
        mounts="\n".join(f"      - {volume}:{VOLUMES}/{volume}" for volume in volumes),
        variable=VARIABLE,
        page_port=f"${{{PORT_VARIABLE}:-{page_port}}}",
        description=_indent(description.replace("$", "$$"), 8),  # $ starts an interpolation
    )
    nodes = [
        _NODE.format(
            service=_key(service),
            comment="" if service == name else f" # {json.dumps(name)}",
            volume=stable_label(name),
        )
        for name, service in short_labels(testbed.nodes).items()
    ]
    bottom = _BOTTOM.format(volumes="\n".join(f"  {_key(volume)}:" for volume in volumes))
    return "".join([top, *services.values(), *nodes, bottom])


def page_port_for(folder: Path) -> int:
    """A port that follows from a testbed's folder, so that several can run side by side."""
    return PAGE_PORTS[zlib.crc32(bytes(folder.resolve())) % len(PAGE_PORTS)]


def name_line(existing: Path) -> str:
    """The line that names the project, for a file that replaces `existing` if that is there.

    Compose would name it after its folder, and projects of one name share volumes and remove each
    other's containers. A testbed that exists keeps its name or lack of one, and so its volumes.
    """
    if existing.is_file():
        lines = existing.read_text(errors="replace").splitlines(keepends=True)
        return next((line for line in lines if line.startswith("name:")), "")
    return f"name: braidcast-{secrets.token_hex(4)}\n"


def neighbour_table_note(testbed: Testbed) -> str | None:
    """Each end of a link takes an entry, and each container may take two for the bridge."""
    entries = 2 * (len(testbed.links) + len(testbed.nodes) + 4)
    if entries <= NEIGHBOUR_TABLE:
        return None
    settings = (f"net.ipv4.neigh.default.gc_thresh{n}={(n - 1) * 2 * entries}" for n in (2, 3))
    return (
        f"the containers may need {entries:,} entries in Linux's neighbour table, which holds "
        f"{NEIGHBOUR_TABLE:,} by default; on Docker's host: sudo sysctl -w {' '.join(settings)}"
    )


def _describe(testbed: Testbed) -> str:
    """JSON, with a line for each link."""
    fields = testbed.model_dump(exclude={"links"}, exclude_defaults=True)
    lines = [f'"{key}": {json.dumps(value)},' for key, value in fields.items()]
    links = _indent(",\n".join(map(json.dumps, testbed.links)), 2)
    return "{\n" + _indent("\n".join([*lines, '"links": [', links, "]"]), 2) + "\n}"


def _key(label: str) -> str:
    return f'"{label}"' if label in _KEYWORDS else label


def _indent(text: str, blanks: int) -> str:
    return textwrap.indent(text, " " * blanks)
