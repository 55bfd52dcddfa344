"""Starting a long-lived network, and looking after it."""

from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.cli.parser.reading import network_options
from braidcast.cli.parser.solving import output_options, rule_options
from braidcast.network.model import KINDS


def add_commands(commands: Commands) -> None:
    deploy = commands.add("deploy", "deploy:deploy", "write a config for each node of a network")
    network_options(deploy)
    rule_options(deploy)
    add = deploy.add_argument_group("deploying").add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")
    add(
        "--hosts",
        metavar="FILE",
        type=Path,
        help="each node's machine (default: the addresses in NET, or else this machine)",
    )
    add("--compose", action="store_true", help="write a Docker Compose project")
    add("--emulate", action="store_true", help="there, give each link its real capacity and delay")
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--no-measure", action="store_true", help="plan with the stated capacities alone")
    add("--base-port", metavar="N", type=int, help="the first port to use on each machine")

    _process(commands.add("node", "serve:node", "be one node, until stopped"), node=True)
    _process(commands.add("coordinator", "serve:coordinator", "be the coordinator, until stopped"))

    status = commands.add(
        "status", "operate:status", "show a running network's plan and who is down"
    )
    operator_options(status)
    add = status.add_argument
    add("--wait", action="store_true", help="until the plan allows for all known changes")
    add("--timeout", metavar="SECONDS", type=float, help="how long to wait, for the source too")
    add("--network-out", metavar="NET", type=Path, help="write the network as it now is, as .toml")
    output_options(status)

    watch = commands.add("watch", "watch:watch", "serve a live page of a running network")
    operator_options(watch)
    add = watch.add_argument
    add("--port", metavar="N", type=int, help="0 is any free one (default: 8470, if it is free)")
    add("--host", metavar="ADDRESS", default="127.0.0.1", help="to listen on (default: loopback)")

    link = commands.add("link", "operate:link", "change the capacity of a running link")
    operator_options(link)
    link.add_argument("u", metavar="U", help="one end; the tail of a one-way link")
    link.add_argument("v", metavar="V", help="the other end")
    link.add_argument("capacity", metavar="CAPACITY", help="such as 40 or '100 Mbit/s'")
    link.add_argument(
        "--kind", choices=KINDS, help="which capacity to set (default: the link's own)"
    )

    limit = commands.add("limit", "operate:limit", "change a running node's upload or download")
    operator_options(limit)
    limit.add_argument("node", metavar="NODE", help="its name")
    limit.add_argument("--upload", metavar="RATE", help="such as '20 Mbit/s', or none for no limit")
    limit.add_argument("--download", metavar="RATE", help="likewise")

    summary = "find a running network's capacities, and write them as a network file"
    measure = commands.add("measure", "measure:measure", summary)
    operator_options(measure)
    measure.add_argument("--out", metavar="NET", type=Path, required=True, help="a .toml file")


def _process(parser: Parser, *, node: bool = False) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG", type=Path, help="its config file")
    if node:
        add(
            "--state",
            metavar="DIR",
            type=Path,
            help="for changed capacities and limits (default: CONFIG.state)",
        )
        add("--inbox", metavar="DIR", type=Path, help="for delivered files (default: CONFIG.inbox)")
    add("--alive-file", metavar="PATH", type=Path, help="touch it at each tick, for health checks")
    add("--verbose", action="store_true", help="log more")


def operator_options(parser: Parser) -> None:
    parser.add_argument(
        "operator", metavar="OPERATOR", type=Path, help="operator.toml, from deploy"
    )
