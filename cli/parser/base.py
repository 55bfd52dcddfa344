"""A parser whose errors are one line, and its list of commands."""

import argparse
from typing import Any, NoReturn

from braidcast.network.errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        from braidcast.files.send.urls.address import without_credentials

        raise InputError(f"{without_credentials(message)} (see `{self.prog} --help`)")


def _of_kind(kind: type[Parser] = Parser, **options: Any) -> Parser:
    """A stand-in for argparse's one `parser_class`, so that each command can choose its own."""
    return kind(**options)


class Commands:
    """The subcommands of a parser."""

    def __init__(self, parser: Parser) -> None:
        self._parsers: Any = parser.add_subparsers(  # type: ignore[call-overload]
            title="commands", metavar="COMMAND", required=True, parser_class=_of_kind
        )

    def add(self, name: str, handler: str, summary: str, **options: Any) -> Parser:
        """`handler` is module:function, in `commands/`. `kind` may name a subclass of Parser."""
        description = summary[0].upper() + summary[1:] + "."
        parser: Parser = self._parsers.add_parser(
            name, help=summary, description=description, **options
        )
        parser.set_defaults(handler=handler)
        return parser
