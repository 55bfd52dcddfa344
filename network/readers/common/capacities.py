"""From the capacities that one file spells out to numbers in one unit."""

from typing import Literal

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, check_capacity
from braidcast.network.spelling import quote
from braidcast.network.units import parse_rate, unit_scale

MISSING = frozenset({"", "-", "–", "—", "?", "n/a", "#n/a", "na", "none", "null", "unknown"})
NAN = ("NaN", "nan", "NAN")  # how igraph and pandas write an attribute that is missing
NO_LIMIT = frozenset({"unlimited", "no limit", "∞"})

_MAX_REMEMBERED = 10_000


class Capacities(dict[tuple[str, str], float | None]):
    """The value of (text, the unit that the file gives it), or None for a missing one.

    Real networks have few different speeds, so nearly every link costs one lookup.
    """

    def __init__(self, usual_unit: str, noun: str = "capacity") -> None:
        self._noun = noun
        self._usual_unit = usual_unit
        self._used_usual_unit = False
        self._samples: dict[bool, str] = {}  # the first capacity with a unit, and without

    def __missing__(self, key: tuple[str, str]) -> float | None:
        word = key[0].strip().lower()
        value = None if word in MISSING else UNLIMITED if word in NO_LIMIT else self._parse(*key)
        if len(self) < _MAX_REMEMBERED:
            self[key] = value
        return value

    @property
    def unit(self) -> Literal["bit/s"] | None:
        return "bit/s" if True in self._samples else None

    @property
    def ignored_usual_unit(self) -> bool:
        return not self._used_usual_unit and any(self.values())

    def admit_unit(self) -> bool:
        """Put the network in bit/s, unless it has bare numbers."""
        if False not in self._samples:
            self._samples.setdefault(True, "")
        return True in self._samples

    def _parse(self, text: str, unit: str) -> float:
        try:
            value, has_unit = parse_rate(text)
            if not has_unit and (unit or self._usual_unit):
                self._used_usual_unit |= not unit
                if unit and unit_scale(unit) is None:
                    raise InputError(f"unit {quote(unit)} is unknown; use one such as Mbit/s")
                value, has_unit = parse_rate(f"{text} {unit or self._usual_unit}")
        except InputError as error:
            raise InputError(f"{self._noun} {error}") from None
        if value and has_unit not in self._samples:  # 0 is 0 in any unit
            self._samples[has_unit] = text
            if len(self._samples) == 2:
                raise InputError(
                    f"{self._noun} {quote(self._samples[True])} has a unit and "
                    f"{quote(self._samples[False])} has none; give it one, or use --unit"
                )
        return check_capacity(value)


def is_rate(text: str) -> bool:
    try:
        parse_rate(text)
    except InputError:
        return False
    return True
