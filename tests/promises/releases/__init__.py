"""A program for each release, which uses every command and flag that the release added.

Its lines run among the network files, in order, so a later one may read what an earlier wrote.
The folder of the same name has the networks that it added, and what `record` kept of it.
"""

import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Release:
    commit: str
    plans: dict[str, tuple[str, str]]  # by name, the network and the command that makes the plan
    others: list[str]  # the other commands that need no running network
    deploy: str  # into `net`
    servers: list[str]
    inboxes: list[str]
    saved: list[str]  # the changes that the stored links.json files hold
    saved_rate: float  # which needs every one of them
    changes: dict[str, float]  # further ones, each with the rate after it
    measure: str | None = None
    resumed: tuple[str, ...] = ()  # the commands whose partial data is stored

    def __str__(self):
        return self.commit

    @property
    def folder(self):
        return Path(__file__).with_name(self.commit)

    @property
    def commands(self):
        plans = (
            f"{x.format(net)} --out {name}.json --json" for name, (net, x) in self.plans.items()
        )
        return ["--version", *plans, *self.others]

    @property
    def lines(self):
        running = [*self.servers, *self.saved, *self.changes, STATUS, SEND, self.measure]
        return [*self.commands, self.deploy, *filter(None, running)]

    def recorded(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())


TERMINALS = "--source S --receivers T1 --receiver T2"
# The same triangle in two files. Without any one of these flags its rate is not 9 Mbit/s.
READING = f"{TERMINALS} --links duplex --default-capacity 6 --unit Mbit/s"
TABLE = f"odd.csv --columns a,b,width {READING}"
GRAPH = f"odd.graphml --capacity-attribute width {READING}"
PAPER = "--rule paper --gap 0.2 --max-rounds 900 --step-a 50M --step-b 1 --step-c 9 --projection"
OUTPUT = "--json --no-flows --out {0}.json --report {0}.html"
SIMULATED = "--simulate --seed 3 --no-coordinator"
STATUS = "status net/operator.toml --wait --timeout 120 --json --no-flows --out status.json"
SEND = "send net/operator.toml odd.csv --overwrite --json"

FIRST = Release(
    "91e8bde",
    plans={
        "solve": ("campus.toml", "solve {}"),
        "lp": ("campus.toml", "solve {} --method lp"),
        "feasible": ("butterfly.toml", "solve {} --rate 15M"),
        "infeasible": ("butterfly.toml", "solve {} --rate 25M"),
        "no-flows": (GRAPH, "solve {} --no-flows --method subgradient --rule accelerated"),
        "simulated": ("butterfly.toml", "run {} --simulate"),
        "transfer": (TABLE, "run {} --send odd.csv --into got --overwrite"),
    },
    others=[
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
        *(f"report campus.toml solve.json --out arcs.{end}" for end in ("html", "csv", "graphml")),
        f"deploy {TABLE} {PAPER} 5.4 --out lan --hosts hosts.txt --base-port 7700",
        f"deploy {GRAPH} --out testbed --compose --no-coordinator",
    ],
    deploy="deploy three.toml --out net",
    servers=[
        "node net/nodes/S.toml",
        "node net/nodes/T1.toml --alive-file T1.alive --verbose",
        "node net/nodes/T2.toml --state state --inbox inbox",
        "coordinator net/coordinator.toml --alive-file coordinator.alive --verbose",
    ],
    inboxes=["net/nodes/T1.inbox", "inbox"],
    saved=["link net/operator.toml T1 T2 3M --kind shared"],
    saved_rate=10.5e6,
    changes={"link net/operator.toml T1 T2 5M --kind shared": 11.5e6},
)  # fmt: skip

# Its rate is 9 Mbit/s too, and each flag but --format is needed for that.
SURVEY = (
    f"survey.json {TERMINALS} --format json --table edges --repeats mean --all-links shared"
    " --limits limits.csv"
)
SWITCH = "switch.csv --source S --receivers all"
# The addresses in caps.csv keep a copy on loopback.
HOST = "127.0.0.2"
REACHING = "--rsh 'sh rsh' --limits caps.csv"

SECOND = Release(
    "a88b91d",
    plans={
        "limits": (SURVEY, "solve {}"),
        "limits-lp": (SURVEY, "solve {} --method lp"),
        "switch": (SWITCH, "solve {} --rate 10M"),
        "delayed": (SURVEY, "run {} --simulate --delay 10ms"),
        "folder": ("pair.toml", "run {} --send folder --name renamed --into got"),
    },
    others=[
        *(f"info {network} --json" for network in (SURVEY, SWITCH)),
        f"verify {SURVEY} limits.json",
        f"report {SURVEY} limits.json --out arcs.csv",
        "demo --simulate --delay 1ms --gap 0.2 --json",
        f"deploy {SWITCH} --out lan",
        f"deploy {SURVEY} --out surveyed",
        f"copy folder odd.csv --to ana@{HOST}:copied {REACHING} --overwrite --json"
        " --remote-command 'python -P -m braidcast' --port 20000-29999 --login-timeout 120",
        f"copy odd.csv --name other.csv --to {HOST}:a --to {HOST}:b --rsh false --json",
    ],
    deploy="deploy pair.toml --out net --no-measure",
    servers=[
        "node net/nodes/S.toml",
        "node net/nodes/T1.toml --state state --inbox inbox --alive-file T1.alive",
        "coordinator net/coordinator.toml --alive-file coordinator.alive",
    ],
    inboxes=["inbox"],
    saved=[
        "link net/operator.toml S T1 310M",
        "limit net/operator.toml S --upload none",
        "limit net/operator.toml T1 --download 320M",
    ],
    saved_rate=310e6,
    changes={
        "link net/operator.toml S T1 500M": 320e6,
        "send net/operator.toml folder --name renamed": 320e6,
        "limit net/operator.toml S --upload '8 Mbit/s' --download none": 8e6,
    },
    measure="measure net/operator.toml --out measured.toml",
    resumed=("copy", "send"),
)

PRICED = "priced.csv --source S --receivers all"
GATHER = "priced.csv --sources all --receivers all"
CHOOSING = (
    "--include note --include-from included.txt --exclude '*.o' --exclude-from excluded.txt"
    " --delete --archive --checksum --copy-links --keep-dirlinks --hard-links --compress"
    " --recursive --partial --progress --verbose"
)
SHORT_OPTIONS = "-azcLKHrPv -n -q"

THIRD = Release(
    "cf7fa71",
    plans={
        "trees": (PRICED, "solve {} --trees"),
        "cheapest": (PRICED, "solve {} --least-cost --rate 6M"),
        "all-gather": (GATHER, "solve {}"),
        "mirrored": ("pair.toml", f"run {{}} --send folder --into got {CHOOSING}"),
    },
    others=[
        f"verify {GATHER} all-gather.json",
        f"report {PRICED} trees.json --out trees.html",
        f"deploy {SWITCH} --out lan",
        f"copy folder --hosts hostfile --into mirror {REACHING} {CHOOSING} --json"
        " --timeout 120 --bwlimit 200Mbit/s",
        f"copy {SHORT_OPTIONS} --dry-run --quiet folder {HOST}:mirror {REACHING} --json",
        f"copy folder {HOST}:coded -e 'sh rsh' --json --network stated.csv --format csv"
        " --columns a,b,width --default-capacity 90 --unit Mbit/s --links duplex",
        f"copy folder {HOST}:coded -e 'sh rsh' --json --network stated.json --table edges"
        " --capacity-attribute width --repeats mean --all-links shared",
    ],
    deploy=SECOND.deploy,
    servers=SECOND.servers,
    inboxes=SECOND.inboxes,
    saved=SECOND.saved,
    saved_rate=SECOND.saved_rate,
    changes={
        "link net/operator.toml S T1 500M": 320e6,
        f"send net/operator.toml folder {CHOOSING} --bwlimit 10M": 320e6,
        f"send net/operator.toml {SHORT_OPTIONS} folder": 320e6,
        "limit net/operator.toml S --upload '8 Mbit/s' --download none": 8e6,
    },
    resumed=("copy", "send"),
)

RELEASES = [FIRST, SECOND, THIRD]
