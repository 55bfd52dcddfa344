"""How a network file is read."""

from collections.abc import Callable
from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.network.model import KINDS


def add_commands(commands: Commands) -> None:
    info = commands.add("info", "info:info", "show what is understood of a network file")
    network_options(info)
    info.add_argument("--json", action="store_true", help="print it as JSON")


def network_options(parser: Parser) -> None:
    parser.add_argument("network", metavar="NET", type=Path, help="the network file")
    add = parser.add_argument_group("reading the network").add_argument
    add("--source", metavar="NAME", help="the sender, if not the one that the file names")
    add("--receivers", metavar="A,B|all", help="the receivers, if not those that the file names")
    add("--receiver", metavar="NAME", action="append", help="one receiver, by its exact name")
    add("--limits", metavar="FILE", type=Path, help="a table of node, upload and download")
    reading_options(add)


def reading_options(add: Callable[..., object]) -> None:
    add(
        "--links",
        choices=KINDS,
        help="the kind of the links whose kind the file does not state (default: shared)",
    )
    add("--all-links", choices=KINDS, help="the kind of every link, whatever the file states")
    add(
        "--repeats",
        choices=("sum", "mean", "min", "max"),
        help="how to join entries for one link: sum for parallel links, another for measurements",
    )
    add("--default-capacity", metavar="RATE", help="for links that have none, such as 1G")
    add("--unit", help="the unit of capacities that have none, such as Mbit/s")
    add("--capacity-attribute", metavar="NAME", help="the attribute that holds capacities")
    add("--columns", metavar="FROM,TO,CAPACITY", help="a table's columns, by heading or number")
    add("--format", metavar="NAME", help="where the content leaves it open, such as csv or matrix")
    add("--table", metavar="NAME", help="one of several sheets or matrices, by name or number")
