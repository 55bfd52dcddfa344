"""A parser whose errors are one line, and its list of commands."""

import argparse
from typing import Any, NoReturn

from braidcast.network.errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


class Commands:
    def __init__(self, parser: Parser) -> None:
        self._parsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(self, name: str, handler: str, summary: str) -> Parser:
        """`handler` is module:function, in `commands/`."""
        description = summary[0].upper() + summary[1:] + "."
        parser = self._parsers.add_parser(name, help=summary, description=description)
        parser.set_defaults(handler=handler)
        return parser
