"""What the user asks of a transfer, besides the paths. The manual says what each means."""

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
    perms: bool | None = None  # True is --perms, and False is --no-perms
    max_delete: int | None = None
    rules: tuple[Rule, ...] = ()

    @property
    def changes_modes(self) -> bool:
        """Whether what a receiver has already is given the mode that was sent."""
        return self.overwrite if self.perms is None else self.perms
