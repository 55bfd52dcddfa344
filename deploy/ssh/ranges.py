"""Many names in one, as ClusterShell and Slurm write them: gpu[01-08,12]."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from math import prod

from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_RUN = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18})(?:/([0-9]{1,18}))?)?")
_LAST_NUMBER = re.compile(r"([\w.@\\-]*?)([0-9]{1,18})([A-Za-z_.-]*)")

Run = tuple[range, int]  # the numbers, and the width to which they are padded


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split at the characters of `separators`, which is the inside of a regex's class."""
    return re.split(rf"[{separators}](?![^\[\]]*\])", text)


def expand(pattern: str, limit: int) -> list[str]:
    """The names that a pattern stands for. They are counted first, so too many cost nothing."""
    parts = _BRACKETS.split(pattern)
    texts, brackets = parts[::2], [list(map(_run, inside.split(","))) for inside in parts[1::2]]
    if any(sign in text for text in texts for sign in "[]"):
        raise InputError(f"the brackets in {quote(pattern)} do not pair up")
    if brackets and any(sign in text for text in texts for sign in "!&^"):
        raise InputError(f"{quote(pattern)} is an operation on sets; `nodeset -f` makes it a range")
    sizes = (sum(len(numbers) for numbers, _ in runs) for runs in brackets)
    if (size := prod(sizes)) > limit:
        many = f"{size:,}" if size < 10**18 else "countless"
        raise InputError(f"{quote(pattern)} is {many} hosts; the limit is {limit}")
    spelt = ([f"{n:0{width}}" for numbers, width in runs for n in numbers] for runs in brackets)
    return ["".join(map(str.__add__, texts, (*chosen, ""))) for chosen in product(*spelt)]


def _run(text: str) -> Run:
    if not (words := _RUN.fullmatch(text.strip())):
        raise InputError(f"{quote(text)} is not a number, or a range such as 01-08 or 1-7/2")
    first, last, step = words[1], words[2] or words[1], int(words[3] or 1)
    if int(first) > int(last):
        raise InputError(f"the range {quote(text)} runs backwards")
    if not step:
        raise InputError(f"the range {quote(text)} has a step of 0")
    if len(last) > len(first) and last.startswith("0"):
        raise InputError(f"the range {quote(text)} pads only its end with zeros")
    return range(int(first), int(last) + 1, step), len(first)


def fold(names: Iterable[str]) -> str:
    """Join names with commas. Those that differ only in their last number become one range."""
    families: dict[tuple[str, ...], list[str]] = {}  # by what stands around the number
    for name in names:
        if (words := _LAST_NUMBER.fullmatch(name)) and (words[1].rpartition("@")[2] or words[3]):
            families.setdefault((words[1], words[3]), []).append(words[2])
        else:
            families[name,] = []
    return ",".join(_bracket(numbers).join(around) for around, numbers in families.items())


def _bracket(numbers: Sequence[str]) -> str:
    if len(numbers) < 2:
        return "".join(numbers)
    runs: list[list[str]] = []
    for number in sorted(numbers, key=lambda number: (len(number), number)):
        if runs and number == f"{int(runs[-1][-1]) + 1:0{len(runs[-1][0])}}":
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return f"[{','.join(map('-'.join, runs))}]"
