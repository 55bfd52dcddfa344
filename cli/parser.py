"""Every command and option. A command's `handler` names its function as module:function."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from braidcast.network.errors import InputError
from braidcast.network.model import KINDS

OVERWRITE = "replace a file of that name at the receivers"
REPORT = "a page (.html), a figure (.svg, .png) or a table of arcs (.csv, .graphml)"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"braidcast {version('braidcast')}")
        parser.exit()


def build_parser() -> Parser:
    parser = Parser(
        prog="braidcast",
        description="Find, prove and deliver the maximum multicast rate of a network.",
        epilog="Exit status: 0 done, 1 a negative answer or a failure, 2 bad input or usage.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str) -> Parser:
        sub = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        sub.set_defaults(handler=handler)
        return sub

    demo = command("demo", "run:demo", "plan a built-in network and deliver a file through it")
    _computing(demo)
    _launching(demo)

    run = command("run", "run:run", "compute a plan with one process for each node")
    _network(run)
    _computing(run)
    _launching(run)
    add = run.add_argument_group("delivering a file").add_argument
    add("--send", metavar="FILE", type=Path, help="then carry this file to the receivers")
    add("--into", metavar="DIR", type=Path, help="as DIR/RECEIVER/FILE")
    add("--overwrite", action="store_true", help=OVERWRITE)

    solve = command("solve", "solve:solve", "compute a plan in one process, much faster")
    _network(solve)
    _computing(solve)
    add = solve.add_argument_group("solving").add_argument
    add(
        "--method",
        choices=["subgradient", "lp"],
        default="subgradient",
        help="max-flows and share updates (the default), or the primal LP by HiGHS",
    )
    add("--rate", metavar="RATE", help="only decide whether this rate is feasible, with the proof")
    for side in ("primal", "dual"):
        add(f"--export-{side}", metavar="FILE", type=Path, help=f"write the {side} LP: .lp or .mps")

    info = command("info", "info:info", "show what is understood of a network file")
    _network(info)
    info.add_argument("--json", action="store_true", help="print it as JSON")

    verify = command("verify", "verify:verify", "check both bounds of a plan against its network")
    _network(verify)
    verify.add_argument("plan", metavar="PLAN", type=Path, help="the plan file")

    report = command("report", "report:report", "draw a plan, or export it for other tools")
    _network(report)
    report.add_argument("plan", metavar="PLAN", type=Path, help="the plan file")
    report.add_argument("--out", metavar="FILE", type=Path, required=True, help=REPORT)
    add = report.add_mutually_exclusive_group().add_argument
    add("--flow-to", metavar="NAME", help="as the figure: this receiver's own flow")
    add("--bounds", action="store_true", help="as the figure: the two bounds, round by round")

    deploy = command("deploy", "deploy:deploy", "write a config for each node of a network")
    _network(deploy)
    _rule(deploy)
    add = deploy.add_argument_group("deploying").add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")
    add("--hosts", metavar="FILE", type=Path, help="each node's machine (default: this one)")
    add("--compose", action="store_true", help="write a Docker Compose project")
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--base-port", metavar="N", type=int, help="the first port to use on each machine")

    _process(command("node", "serve:node", "be one node, until stopped"), node=True)
    _process(command("coordinator", "serve:coordinator", "be the coordinator, until stopped"))

    status = command("status", "operate:status", "show a running network's plan and who is down")
    _operator(status)
    add = status.add_argument
    add("--wait", action="store_true", help="until the plan allows for all known changes")
    add("--timeout", metavar="SECONDS", type=float, help="how long to wait, for the source too")
    _output(status)

    link = command("link", "operate:link", "change the capacity of a running link")
    _operator(link)
    link.add_argument("u", metavar="U", help="one end; the tail of a one-way link")
    link.add_argument("v", metavar="V", help="the other end")
    link.add_argument("capacity", metavar="CAPACITY", help="such as 40 or '100 Mbit/s'")
    link.add_argument(
        "--kind", choices=KINDS, help="which capacity to set (default: the link's own)"
    )

    send = command("send", "send:send", "carry a file through a running network")
    _operator(send)
    send.add_argument("file", metavar="FILE", type=Path, help="goes to each receiver's inbox")
    send.add_argument("--overwrite", action="store_true", help=OVERWRITE)
    send.add_argument("--json", action="store_true", help="print the plan, with the goodput")
    return parser


def _process(parser: Parser, *, node: bool = False) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG", type=Path, help="its config file")
    if node:
        add(
            "--state",
            metavar="DIR",
            type=Path,
            help="for changed capacities (default: CONFIG.state)",
        )
        add("--inbox", metavar="DIR", type=Path, help="for delivered files (default: CONFIG.inbox)")
    add("--alive-file", metavar="PATH", type=Path, help="touch it at each tick, for health checks")
    add("--verbose", action="store_true", help="log more")


def _operator(parser: Parser) -> None:
    parser.add_argument(
        "operator", metavar="OPERATOR", type=Path, help="operator.toml, from deploy"
    )


def _network(parser: Parser) -> None:
    parser.add_argument("network", metavar="NET", type=Path, help="the network file")
    add = parser.add_argument_group("reading the network").add_argument
    add("--source", metavar="NAME", help="the sender, if not the one that the file names")
    add("--receivers", metavar="A,B|all", help="the receivers, if not those that the file names")
    add("--receiver", metavar="NAME", action="append", help="one receiver, by its exact name")
    add(
        "--links",
        choices=KINDS,
        help="the kind of the links whose kind the file does not state (default: shared)",
    )
    add("--default-capacity", metavar="RATE", help="for links that have none, such as 1G")
    add("--unit", help="the unit of capacities that have none, such as Mbit/s")
    add("--capacity-attribute", metavar="NAME", help="the attribute that holds capacities")
    add("--columns", metavar="FROM,TO,CAPACITY", help="a table's columns, by heading or number")


def _rule(parser: Parser) -> None:
    add = parser.add_argument_group("the algorithm").add_argument
    add("--gap", type=float, help="stop once upper - lower <= GAP * upper (default: 1e-6)")
    add("--rule", choices=["accelerated", "paper"], help="how shares move (default: accelerated)")
    add("--max-rounds", metavar="N", type=int, help="stop after N rounds (default: 1000)")
    add = parser.add_argument_group("--rule paper, with step size a / (b*k + c)").add_argument
    add("--step-a", metavar="RATE", help="default: 12 times the median shared capacity")
    add("--step-b", metavar="B", type=float, help="default: 1")
    add("--step-c", metavar="C", type=float, help="default: 10")
    add("--projection", choices=["5.3", "5.4"], help="the paper's equation (default: 5.3)")


def _output(parser: Parser, *, report: bool = False) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="PLAN", type=Path, help="write the plan to this file")
    if report:
        add("--report", metavar="FILE", type=Path, help=f"also write {REPORT}")
    add("--json", action="store_true", help="print the plan, and nothing else, on standard output")
    add("--no-flows", action="store_true", help="leave each receiver's own flow out of the plan")


def _computing(parser: Parser) -> None:
    _rule(parser)
    _output(parser, report=True)


def _launching(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--simulate", action="store_true", help="run the nodes in one process, with random delays")
    add("--seed", type=int, help="of the simulator's delays (default: 0)")
