"""What a user asks of a transfer, in options or in keywords, which have the same names."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from braidcast.files.choices import Choices
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote
from braidcast.network.units import parse_rate

Word = str | os.PathLike[str]
Words = Word | Iterable[Word]

MIN_BYTES_A_SECOND = 512  # as in rsync
MIN_TIMEOUT_SECONDS = 2.0  # since hosts report only once or twice a second
_RSYNC_RATE = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:(b)|([kmgtp])(ib|b)?)?([+-]1)?", re.IGNORECASE)


def as_list(words: Words | None) -> list[Word]:
    if words is None:
        return []
    return [words] if isinstance(words, str | bytes | os.PathLike) else list(words)


def sender_keywords(
    given: Mapping[str, Any], patterns: Sequence[tuple[str, Word]]
) -> dict[str, Any]:
    """The keywords for a Sender. `patterns` pairs each option's name with its pattern or file."""
    keywords = {name: given[name] for name in Choices._fields if name in given}
    if patterns:
        from braidcast.files.patterns import make_rules

        keywords["rules"] = make_rules(patterns)
    return keywords


def sender_keywords_from_python(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same for a Python call. Its keywords have no order, so includes come before excludes."""
    options = ("include", "include-from", "exclude", "exclude-from")
    return sender_keywords(
        given, [(o, word) for o in options for word in as_list(given[o.replace("-", "_")])]
    )


def parse_bwlimit(bwlimit: float | str | None) -> float:
    """The limit in bytes a second, or infinity. A rate that rsync can read has rsync's meaning."""
    text = "0" if bwlimit is None else str(bwlimit).strip()
    if words := _RSYNC_RATE.fullmatch(text.lower()):
        number, in_bytes, prefix, ending, offset = words.groups()
        power = 0 if in_bytes else 1 + "kmgtp".index(prefix or "k")
        rate: float = float(number) * (1000 if ending == "b" else 1024) ** power + int(offset or 0)
    else:
        try:
            value, has_unit = parse_rate(text)
        except InputError:
            forms = "500 (in KiB/s), 1.5M or 200Mbit/s"
            raise InputError(f"--bwlimit {quote(text)} is not a rate such as {forms}") from None
        rate = value / 8 if has_unit else value * 1024
    if rate and rate < MIN_BYTES_A_SECOND:
        least = f"{MIN_BYTES_A_SECOND} bytes a second"
        raise InputError(f"--bwlimit {quote(text)} is less than {least}; 0 is no limit")
    return rate or math.inf


def check_timeout(seconds: float) -> float:
    if not 0 < seconds < math.inf:
        raise InputError(f"the timeout must be a positive number, not {seconds}")
    if seconds < MIN_TIMEOUT_SECONDS:
        raise InputError(f"the timeout must be at least {MIN_TIMEOUT_SECONDS:g} s, not {seconds:g}")
    return float(seconds)
