"""Rates and times as people write them and as they like to read them."""

import math
import re
from decimal import Decimal
from functools import lru_cache

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED
from braidcast.network.spelling import quote

_PREFIXES = ("", "k", "M", "G", "T", "P")
_POWERS = {prefix.lower(): power for power, prefix in enumerate(_PREFIXES)}
_POWERS |= {"kilo": 1, "mega": 2, "giga": 3, "tera": 4, "peta": 5}

_RATE = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(.*)", re.DOTALL)
_UNIT = re.compile(
    r"(?:(?P<prefix>kilo|mega|giga|tera|peta|[kmgtp])(?P<binary>i)?)?"
    r"(?:(?P<word>bits?|bytes?|b)(?P<per>ps|(?:/|per)s(?:ec(?:ond)?)?)?)?",
    re.IGNORECASE,
)
_ETHERNET = re.compile(r"g(?:b|ig)?e", re.IGNORECASE)  # 10GE, 10GbE, 1GigE
_TIME_POWERS = {
    word: power
    for power, words in (
        (0, "s sec secs second seconds"),
        (-3, "ms msec msecs millis millisecond milliseconds"),
        (-6, "us µs μs usec usecs microsecond microseconds"),
        (-9, "ns nsec nanosecond nanoseconds"),
    )
    for word in words.split()
}
_NOT_FINITE = {"nan": "not a number (NaN)", "inf": "infinite", "infinity": "infinite"}
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}


def narrow(text: str) -> str:
    """ASCII for the full-width forms of East Asian keyboards. NFKC would also turn 10³ into 103."""
    return text if text.isascii() else text.translate(_NARROW)


def parse_rate(text: str) -> tuple[float, bool]:
    """Return the value and whether it had a unit. With a unit, the value is in bit/s."""
    if text.replace(".", "", 1).isdecimal() and len(text) < 300:  # the usual case, made quick
        return float(text), False
    text = text.strip()
    match = _RATE.fullmatch(narrow(text))
    if match is None:
        problem = _NOT_FINITE.get(text.lower().lstrip("+-"), "not a rate such as 40 or 100 Mbit/s")
        raise InputError(f"{quote(text)} is {problem}")
    number, unit = match.groups()
    if not unit:
        value = float(number)
    elif len(number) > 1000:
        raise InputError(f"{quote(text)} has too many digits")
    elif scale := unit_scale(unit):
        value = float(Decimal(number) * scale)  # as floats, 2.01 × 1e9 is not 2,010,000,000
    elif unit[0] in ".,":
        raise InputError(f"{quote(text)} is not a number such as 2500 or 2.5")
    else:
        raise InputError(f"{quote(text)} has an unknown unit; use one such as Mbit/s, G or MB/s")
    if value < 0:
        raise InputError(f"{quote(text)} is negative")
    if value == math.inf:
        raise InputError(f"{quote(text)} is too large")
    return abs(value), bool(unit)  # abs, because "-0" is not negative


@lru_cache(maxsize=256)
def unit_scale(unit: str) -> int | None:
    """The bit/s in one `unit`, or None if it is not a unit of rate."""
    unit = "".join(unit.split())
    if _ETHERNET.fullmatch(unit):
        return 10**9
    match = _UNIT.fullmatch(unit)
    if not unit or match is None:
        return None
    base = 1024 if match["binary"] else 1000
    scale: int = base ** _POWERS.get((match["prefix"] or "").lower(), 0)
    word, per = match["word"] or "", match["per"]
    # Letter case tells bytes from bits, except in MBPS, which is how Mbps looks in capitals.
    if word.lower().startswith("byte") or (word == "B" and per != "PS"):
        return 8 * scale if per else None  # a bare "10 GB" is a size, or a slip for 10 Gb
    return scale


def parse_seconds(text: str, usual_unit: str = "") -> float:
    """A time such as "10ms". A bare number, unless it is 0, needs a `usual_unit`."""
    match = _RATE.fullmatch(narrow(text.strip())) if len(text) < 1000 else None
    if match and not (match[2] or usual_unit) and float(match[1]):
        raise InputError(f"{quote(text)} has no unit; write it as in 10ms")
    if not match or not is_time_unit(unit := match[2] or usual_unit or "s"):
        raise InputError(f"{quote(text)} is not a time such as 10ms or 0.01s")
    seconds = float(Decimal(match[1]).scaleb(_TIME_POWERS[unit.lower()]))
    if not 0 <= seconds < math.inf:
        raise InputError(f"{quote(text)} is {'negative' if seconds < 0 else 'too large'}")
    return abs(seconds)


def is_time_unit(word: str) -> bool:
    return word.lower() in _TIME_POWERS


def exact_time(seconds: float) -> str:
    """In milliseconds, with all the digits that it takes to read the same value back."""
    return f"{_digits(Decimal(repr(float(seconds))).scaleb(3))}ms"


def format_rate(value: float, unit: str | None) -> str:
    """Five significant digits, with the prefix that suits them."""
    if UNLIMITED <= value < math.inf:
        return "no limit"
    if not math.isfinite(value):
        return f"{value} {unit or ''}".rstrip()
    rounded = Decimal(f"{value:.5g}")  # first, because rounding can carry into the next prefix
    return _digits(rounded) if unit is None else _with_prefix(rounded, unit)


def exact_rate(value: float) -> str:
    """In bit/s with a prefix, and with all the digits that it takes to read the same value back."""
    return _with_prefix(Decimal(repr(float(value))), "bit/s")


def _with_prefix(value: Decimal, unit: str) -> str:
    power = min(max(value.adjusted() // 3, 0), len(_PREFIXES) - 1)
    return f"{_digits(value.scaleb(-3 * power))} {_PREFIXES[power]}{unit}"


def _digits(number: Decimal) -> str:
    return format(number.normalize(), "f" if -6 <= number.adjusted() < 15 else "e")


def bits_per_unit(unit: str | None) -> float:
    """For a transfer, capacities without a unit are read as Mbit/s."""
    return 1.0 if unit else 1e6
