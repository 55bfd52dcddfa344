"""Every command of the first release, with every flag. It runs on that release and on later ones.

Lines run in a copy of `release/networks`, in order, so a later one may read what an earlier wrote.
"""

import io
import json
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path

from braidcast.cli.main import main

RELEASE = Path(__file__).with_name("release")
TERMINALS = "--source S --receivers T1 --receiver T2"
# The same triangle in two files. Without any one of these flags its rate is not 9 Mbit/s.
READING = f"{TERMINALS} --links duplex --default-capacity 6 --unit Mbit/s"
TABLE = f"odd.csv --columns a,b,width {READING}"
GRAPH = f"odd.graphml --capacity-attribute width {READING}"
PAPER = "--rule paper --gap 0.2 --max-rounds 900 --step-a 50M --step-b 1 --step-c 9 --projection"
OUTPUT = "--json --no-flows --out {0}.json --report {0}.html"
SIMULATED = "--simulate --seed 3 --no-coordinator"

# A plan file by name, the network that it is for, and the command that makes it.
PLANS = {
    "solve": ("campus.toml", "solve {}"),
    "lp": ("campus.toml", "solve {} --method lp"),
    "feasible": ("butterfly.toml", "solve {} --rate 15M"),
    "infeasible": ("butterfly.toml", "solve {} --rate 25M"),
    "no-flows": (GRAPH, "solve {} --no-flows --method subgradient --rule accelerated"),
    "simulated": ("butterfly.toml", "run {} --simulate"),
    "transfer": (TABLE, "run {} --send odd.csv --into got --overwrite"),
}

COMMANDS = [
    "--version",
    *(f"{line.format(net)} --out {name}.json --json" for name, (net, line) in PLANS.items()),
    *(f"info {network} --json" for network in (TABLE, GRAPH)),
    *(f"verify {network} no-flows.json" for network in (TABLE, GRAPH)),
    "verify butterfly.toml solve.json",
    "solve missing.csv",
    f"solve {TABLE} {PAPER} 5.3 {OUTPUT.format('paper')}",
    f"solve {TABLE} --export-primal primal.lp --export-dual dual.mps --json",
    *(f"solve odd.csv --columns 1,2,4 {TERMINALS} --default-capacity 6 --links {kind} --json"
      for kind in ("shared", "oneway")),
    f"run {GRAPH} {SIMULATED} {PAPER} 5.4 {OUTPUT.format('run')}",
    f"demo {SIMULATED} {PAPER} 5.3 {OUTPUT.format('demo')}",
    f"report {TABLE} transfer.json --out flow.svg --flow-to T1",
    f"report {GRAPH} transfer.json --out bounds.png --bounds",
    *(f"report campus.toml solve.json --out arcs.{kind}" for kind in ("html", "csv", "graphml")),
    f"deploy {TABLE} {PAPER} 5.4 --out lan --hosts hosts.txt --base-port 7700",
    f"deploy {GRAPH} --out testbed --compose --no-coordinator",
]  # fmt: skip

DEPLOY = "deploy three.toml --out net"
SERVERS = [
    "node net/nodes/S.toml",
    "node net/nodes/T1.toml --alive-file T1.alive --verbose",
    "node net/nodes/T2.toml --state state --inbox inbox",
    "coordinator net/coordinator.toml --alive-file coordinator.alive --verbose",
]
STATUS = "status net/operator.toml --wait --timeout 120 --json --no-flows --out status.json"
LINK = "link net/operator.toml T1 T2 {} --kind shared"
SEND = "send net/operator.toml odd.csv --overwrite --json"


def call(line):
    """Run a command in this process. Returns its exit status, and its JSON if it prints any."""
    with redirect_stdout(io.StringIO()) as output:
        try:
            status = main(shlex.split(line))
        except SystemExit as ended:
            status = ended.code
    return status, json.loads(output.getvalue()) if "--json" in line else None


def outcome(line):
    """What a command answers, and which files it makes."""
    before = set(Path().rglob("*"))
    status, printed = call(line)
    made = [path for path in set(Path().rglob("*")) - before if path.is_file()]
    # The copy of the source for Docker has whatever files the product has.
    files = sorted(str(path) for path in made if len(path.parts) <= 3 and "image" not in path.parts)
    return {"status": status, "files": files, "json": printed}


@contextmanager
def serving():
    """The processes of the deployment in `net`, moved to ports that are free."""
    configs = list(Path("net").rglob("*.toml"))
    address = re.compile(r"127\.0\.0\.1:\d+")
    with ExitStack() as stack:
        moved = {}
        for old in {found for config in configs for found in address.findall(config.read_text())}:
            port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            moved[old] = f"127.0.0.1:{port}"
    for config in configs:
        config.write_text(address.sub(lambda old: moved[old[0]], config.read_text()))
        config.chmod(0o600)
    with ExitStack() as stack:
        for line in SERVERS:
            command = [sys.executable, "-P", "-m", "braidcast", *line.split()]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        yield


def whole_status():
    """The status once every process is up."""
    while True:
        with suppress(json.JSONDecodeError):
            status, found = call(STATUS)
            if not status and found["coordinator"] == "up" and not found["links_down"]:
                return found


def describe(network):
    """What is understood of one of the `triangle.*` files, and its rate."""
    terminals = "--source 1 --receivers all"
    facts = call(f"info {network} {terminals} --json")[1]
    return facts | {"rate": call(f"solve {network} {terminals} --json")[1]["rate"]}


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def keys(value, above=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, above)}
    if isinstance(value, dict):
        paths = {f"{above}/{key}": inner for key, inner in value.items()}
        return set(paths).union(*(keys(inner, path) for path, inner in paths.items()))
    return set()
