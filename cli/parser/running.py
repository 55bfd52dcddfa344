"""Running a network on this machine, and sending files."""

from collections.abc import Callable
from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.cli.parser.operating import operator_options
from braidcast.cli.parser.reading import network_options
from braidcast.cli.parser.solving import computing_options

PATH = "a file, a folder, or - for standard input"


def add_commands(commands: Commands) -> None:
    demo = commands.add("demo", "run:demo", "plan a built-in network and deliver a file through it")
    computing_options(demo)
    _launching(demo)

    run = commands.add("run", "run:run", "compute a plan with one process for each node")
    network_options(run)
    computing_options(run)
    _launching(run)
    add = run.add_argument_group("delivering files").add_argument
    add(
        "--send",
        dest="paths",
        metavar="PATH",
        action="append",
        help=f"then carry {PATH}; repeatable",
    )
    add("--into", metavar="DIR", type=Path, help="to DIR/RECEIVER/")
    file_options(add)

    send = commands.add("send", "send:send", "carry files and folders through a running network")
    operator_options(send)
    send.add_argument("paths", metavar="PATH", nargs="+", help=PATH)
    file_options(send.add_argument)
    send.add_argument("--json", action="store_true", help="print the plan, with the results")


def file_options(add: Callable[..., object]) -> None:
    add("--name", help="what standard input, or a single path, is called at the receivers")
    add("--overwrite", action="store_true", help="replace files that differ at the receivers")
    add("-L", "--copy-links", action="store_true", help="send what links in folders point to")


def _launching(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--simulate", action="store_true", help="run the nodes in one process, with random delays")
    add("--seed", type=int, help="of the simulator's delays (default: 0)")
    add("--delay", metavar="TIME", help="of every simulated link instead, one way, such as 10ms")
