"""Running a network on this machine, and sending files."""

from collections.abc import Callable
from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.cli.parser.files import PATH, bwlimit_option, file_options
from braidcast.cli.parser.operating import operator_options
from braidcast.cli.parser.reading import network_options
from braidcast.cli.parser.rsync_options import PathsParser
from braidcast.cli.parser.solving import computing_options


def add_commands(commands: Commands) -> None:
    demo = commands.add("demo", "run:demo", "plan a built-in network and deliver a file through it")
    computing_options(demo)
    _launching(demo)
    demo.set_defaults(quiet=False, scenario=None)

    run = commands.add("run", "run:run", "compute a plan with one process for each node")
    network_options(run)
    computing_options(run)
    add = _launching(run)
    add("--scenario", metavar="FILE", type=Path, help="play its timed events")
    add = run.add_argument_group("delivering files").add_argument
    add(
        "--send",
        dest="paths",
        metavar="PATH",
        action="append",
        help=f"then carry {PATH}; repeatable",
    )
    add("--into", metavar="DIR", type=Path, help="to DIR/RECEIVER/")
    file_options(run)

    summary = "carry files and folders through a running network"
    send = commands.add("send", "send:send", summary, kind=PathsParser)
    operator_options(send)
    send.add_argument("paths", metavar="PATH", nargs="+", help=PATH)
    file_options(send)
    bwlimit_option(send.add_argument, "the rate")
    send.add_argument("--json", action="store_true", help="print the plan, with the results")


def _launching(parser: Parser) -> Callable[..., object]:
    add = parser.add_argument_group("running").add_argument
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--simulate", action="store_true", help="run the nodes in one process, with random delays")
    add("--seed", type=int, help="of the simulator's delays (default: 0)")
    add("--emulate", action="store_true", help="give each link its real capacity and delay")
    add("--delay", metavar="TIME", help="of every simulated or emulated link, such as 10ms")
    add("--timeline", metavar="FILE", type=Path, help="write rates and goodput over time, as CSV")
    add("--watch", action="store_true", help="serve a live page, and keep running until Ctrl-C")
    return add
