"""Every command and option. A command's `handler` names its function as module:function."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from braidcast.network.errors import InputError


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
        sub = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        sub.set_defaults(handler=handler)
        return sub

    demo = command("demo", "run:demo", "run a built-in network, one process for each node")
    _computing(demo)
    _launching(demo)

    run = command("run", "run:run", "compute a plan with one process for each node")
    _network(run)
    _computing(run)
    _launching(run)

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

    verify = command("verify", "verify:verify", "check both bounds of a plan against its network")
    _network(verify)
    verify.add_argument("plan", metavar="PLAN", type=Path, help="the plan file")

    for name, summary in (("node", "be one node"), ("coordinator", "be the coordinator")):
        process = command(name, f"serve:{name}", f"{summary} of a network, until stopped")
        process.add_argument("config", metavar="CONFIG", type=Path, help="its config file")
        process.add_argument("--verbose", action="store_true", help="log more")
    return parser


def _network(parser: Parser) -> None:
    parser.add_argument("network", metavar="NET", type=Path, help="the network file")
    add = parser.add_argument_group("reading the network").add_argument
    add("--source", metavar="NAME", help="the sender, if not the one that the file names")
    add("--receivers", metavar="A,B|all", help="the receivers, if not those that the file names")
    add(
        "--links",
        choices=["shared", "duplex", "oneway"],
        help="the kind of the links whose kind the file does not state (default: shared)",
    )
    add("--default-capacity", metavar="RATE", help="for links that have none, such as 1G")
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


def _output(parser: Parser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="PLAN", type=Path, help="write the plan to this file")
    add("--json", action="store_true", help="print the plan, and nothing else, on standard output")
    add("--no-flows", action="store_true", help="leave each receiver's own flow out of the plan")


def _computing(parser: Parser) -> None:
    _rule(parser)
    _output(parser)


def _launching(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--simulate", action="store_true", help="run the nodes in one process, with random delays")
    add("--seed", type=int, default=0, help="of the simulator's delays (default: 0)")
