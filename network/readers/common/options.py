"""What the user can add to a network file, checked before the file is opened."""

from collections.abc import Sequence
from dataclasses import dataclass

from braidcast.network.errors import InputError
from braidcast.network.model import KINDS, Kind, check_capacity
from braidcast.network.readers.common.survey import Survey
from braidcast.network.spelling import quote
from braidcast.network.units import parse_rate, unit_scale


@dataclass(frozen=True)
class Options:
    links: Kind | None = None
    default_capacity: float | None = None
    default_has_unit: bool = False
    columns: tuple[str, ...] = ()
    capacity_attribute: str | None = None
    unit: str = ""
    survey: Survey | None = None


def make_options(
    links: Kind | None,
    default_capacity: str | float | None,
    columns: str | Sequence[str] | None,
    capacity_attribute: str | None,
    unit: str | None,
    survey: Survey | None,
) -> Options:
    if links is not None and links not in KINDS:
        raise InputError(f"--links must be shared, duplex or oneway, not {quote(links)}")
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
    return Options(links, capacity, has_unit, names, capacity_attribute, unit, survey)


def check_unit(unit: str | None) -> str:
    if unit is not None and unit_scale(unit) is None:
        raise InputError(f"--unit must be a unit of rate such as Mbit/s or MB/s, not {quote(unit)}")
    return unit or ""
