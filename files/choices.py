"""What the user asks of a transfer, besides the paths. docs/sending.md says what each means."""

from typing import NamedTuple

Rule = tuple[bool, bytes]  # whether it includes, and its pattern. The first that matches decides


class Choices(NamedTuple):
    name: str | None = None
    overwrite: bool = False
    delete: bool = False
    dry_run: bool = False
    verbose: bool = False  # receivers list what they changed
    checksum: bool = False
    compress: bool = False
    copy_links: bool = False
    keep_dirlinks: bool = False
    hard_links: bool = False
    rules: tuple[Rule, ...] = ()
