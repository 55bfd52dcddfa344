"""Running a network on this machine, and sending files."""

from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.cli.parser.operating import operator_options
from braidcast.cli.parser.reading import network_options
from braidcast.cli.parser.solving import computing_options

OVERWRITE = "replace a file of that name at the receivers"


def add_commands(commands: Commands) -> None:
    demo = commands.add("demo", "run:demo", "plan a built-in network and deliver a file through it")
    computing_options(demo)
    _launching(demo)

    run = commands.add("run", "run:run", "compute a plan with one process for each node")
    network_options(run)
    computing_options(run)
    _launching(run)
    add = run.add_argument_group("delivering a file").add_argument
    add("--send", metavar="FILE", type=Path, help="then carry this file to the receivers")
    add("--into", metavar="DIR", type=Path, help="as DIR/RECEIVER/FILE")
    add("--overwrite", action="store_true", help=OVERWRITE)

    send = commands.add("send", "send:send", "carry a file through a running network")
    operator_options(send)
    send.add_argument("file", metavar="FILE", type=Path, help="goes to each receiver's inbox")
    send.add_argument("--overwrite", action="store_true", help=OVERWRITE)
    send.add_argument("--json", action="store_true", help="print the plan, with the goodput")


def _launching(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--no-coordinator", action="store_true", help="let the source set the step sizes")
    add("--simulate", action="store_true", help="run the nodes in one process, with random delays")
    add("--seed", type=int, help="of the simulator's delays (default: 0)")
