"""What the user can add to a network file, checked before the file is opened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from braidcast.network.errors import InputError
from braidcast.network.model import KINDS, Kind, check_capacity
from braidcast.network.readers.common.inventory import Inventory
from braidcast.network.spelling import quote, some
from braidcast.network.textfile import TextFile
from braidcast.network.units import parse_rate, unit_scale

Repeats = Literal["sum", "mean", "min", "max"]


@dataclass(frozen=True)
class Options:
    links: Kind | None = None  # for the links that state none, and with `all_links` for all
    all_links: bool = False
    repeats: Repeats | None = None
    unit: str = ""
    default_capacity: float | None = None
    default_has_unit: bool = False
    columns: tuple[str, ...] = ()
    capacity_attribute: str | None = None
    format: str | None = None
    table: str | None = None
    has_limits: bool = False  # the user gives uploads and downloads apart from the file
    inventory: Inventory | None = None

    @property
    def rows_are_links(self) -> bool:
        """The user has settled that a table is a plain list."""
        return self.format in ("csv", "tsv", "edgelist")

    def assuming(self, kind: Kind) -> "Options":
        """With the kind that is usual in a format, unless the user has named one."""
        return replace(self, links=self.links or kind)

    def name_format(self, name: str) -> None:
        if self.inventory:
            self.inventory.format = name

    def choose(self, file: TextFile, what: str, names: list[str], likely: list[int]) -> int:
        """Of several parts of a file, the one that --table names, or the only likely one."""
        wanted = self.table
        if wanted is None and len(likely) == 1:
            return likely[0]
        if wanted is not None:
            numbers = [str(place + 1) for place in range(len(names))]
            for forms in ([name.casefold() for name in names], numbers):
                if forms.count(wanted.casefold()) == 1:
                    return forms.index(wanted.casefold())
        places = likely if wanted is None else range(len(names))
        choices = some([f"{place + 1} {quote(names[place])}" for place in places])
        problem = (
            "links could be in several" if wanted is None else f"{quote(wanted)} is none of the"
        )
        raise file.error(f"{problem} {what}: {choices}; give one's name or number with --table")


def make_options(
    links: Kind | None,
    all_links: Kind | None,
    repeats: Repeats | None,
    unit: str | None,
    default_capacity: str | float | None = None,
    columns: str | Sequence[str] | None = None,
) -> Options:
    for flag, kind in (("--links", links), ("--all-links", all_links)):
        if kind is not None and kind not in KINDS:
            raise InputError(f"{flag} must be shared, duplex or oneway, not {quote(kind)}")
    if repeats is not None and repeats not in get_args(Repeats):
        raise InputError(f"--repeats must be sum, mean, min or max, not {quote(repeats)}")
    unit = check_unit(unit)
    capacity, has_unit = None, False
    if default_capacity is not None:
        try:
            capacity, has_unit = parse_rate(str(default_capacity))
            if unit and not has_unit:
                capacity, has_unit = parse_rate(f"{default_capacity} {unit}")
            check_capacity(capacity)
        except InputError as error:
            raise InputError(f"--default-capacity: {error}") from None
    names: tuple[str, ...] = ()
    if columns is not None:
        names = tuple(map(str.strip, columns.split(",") if isinstance(columns, str) else columns))
        if not 2 <= len(names) <= 3 or not all(names) or len(set(names)) < len(names):
            raise InputError(
                f"--columns takes three different columns, FROM,TO,CAPACITY, not {quote(columns)}"
            )
    return Options(all_links or links, bool(all_links), repeats, unit, capacity, has_unit, names)


def check_unit(unit: str | None) -> str:
    if unit is not None and unit_scale(unit) is None:
        raise InputError(f"--unit must be a unit of rate such as Mbit/s or MB/s, not {quote(unit)}")
    return unit or ""
