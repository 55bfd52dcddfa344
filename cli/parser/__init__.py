"""Every command and option. No command's code is loaded to parse them."""

import argparse
from typing import Any

from braidcast.cli.parser import copying, operating, reading, running, solving
from braidcast.cli.parser.base import Commands, Parser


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
    commands = Commands(parser)
    for subject in (copying, running, solving, reading, operating):
        subject.add_commands(commands)
    return parser
