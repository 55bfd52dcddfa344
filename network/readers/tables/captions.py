"""What the text above a matrix says about its cells.

Only plain statements are followed. Where a caption could mean several things, the matrix is
refused, since a wrong guess would give a proof about another network.
"""

import re

from braidcast.network.errors import InputError
from braidcast.network.readers.tables.rows import is_unit
from braidcast.network.spelling import listing, quote
from braidcast.network.units import unit_scale

_FLAGS = re.IGNORECASE
_WORD = re.compile(r"(\d ?)?([A-Za-z]++(?:/[a-z]++)?)")
_BOTH_WAYS = re.compile(
    r"(?<![a-z])(bi-?dir|both[ _-](way|direction)|(two|2)[ _-]way|duplex)|<(-++|=++)>|[↔⇄⇔]", _FLAGS
)
_ONE_WAY = re.compile(r"uni-?dir|one[ _-]way|->|<-|[→←]", _FLAGS)

_ROWS, _COLUMNS = r"rows?", r"col(?:umn)?s?"
_SENDS = r"(?:from|src|sources?|send(?:s|ers?)?|tx)"
_RECEIVES = r"(?:to|dst|dest|destinations?|targets?|receive(?:s|rs?)?|rx)"
_IS = r"(?: ?[:=(] ?| (?:is |are )?(?:the )?)"
_RIGHT, _LEFT = r"\)? ?(?:-++>|→) ?(?:\w++ ?\()?", r"\)? ?(?:<-++|←) ?(?:\w++ ?\()?"
_ROWS_SEND = re.compile(rf"\b{_COLUMNS}{_LEFT}{_ROWS}\b", _FLAGS)
_ROWS_RECEIVE = re.compile(
    rf"(<-++(?!>)|←)|\b{_COLUMNS}({_RIGHT}| to ){_ROWS}\b|\b{_RECEIVES} ?\({_ROWS}\)"
    rf"|\b{_ROWS}(?! to \w){_IS}{_RECEIVES}\b|\b{_COLUMNS}(?! from \w){_IS}{_SENDS}\b",
    _FLAGS,
)
_CORNER_ROWS_RECEIVE = re.compile(rf"{_RECEIVES} ?[\\/] ?\w", _FLAGS)

_DEVICE = r"(cpu|gpu|host|device|nic|hca|disk|ssd|nvme|fpga|tpu|switch|rack)s?"
_TWO_DEVICES = re.compile(
    rf"(?<![a-z]){_DEVICE}(?: ?(?:[\\/↔→←]|<?[-=]++>|<-++) ?|[ _-]to[ _-]){_DEVICE}(?![a-z])",
    _FLAGS,
)
_AXIS_NAMES = (r"([a-z]++) ?\({}\)", r"\b{}(?: ?[:=] ?| are (?:the )?)([a-z]++)")
_ROLE = re.compile(rf"{_SENDS}|{_RECEIVES}|client|server|local|remote|peer|initiator|.", _FLAGS)


def says_both_ways(caption: str) -> bool:
    """Tools print this over one direction of a two-way test, and also over the sum of both."""
    return bool(_BOTH_WAYS.search(caption))


def says_one_way(caption: str) -> bool:
    return bool(_ONE_WAY.search(caption))


def rows_receive(caption: str, corner: str) -> bool:
    """Whether data goes from column to row, as under "GPU(row) <- GPU(column)" or by "to\\from"."""
    if _ROWS_SEND.search(caption):
        return False
    return bool(_ROWS_RECEIVE.search(caption) or _CORNER_ROWS_RECEIVE.match(corner))


def two_kinds(caption: str) -> tuple[str, str] | None:
    """What the rows and the columns are, if they differ, as in "CPU(row) -> GPU(column)"."""
    for pattern in _AXIS_NAMES:
        rows = re.search(pattern.format(_ROWS), caption, _FLAGS)
        columns = re.search(pattern.format(_COLUMNS), caption, _FLAGS)
        if rows and columns and not (_ROLE.fullmatch(rows[1]) or _ROLE.fullmatch(columns[1])):
            return _if_different(rows[1], columns[1])
    devices = _TWO_DEVICES.search(caption)
    return _if_different(devices[1], devices[2]) if devices else None


def _if_different(first: str, second: str) -> tuple[str, str] | None:
    is_same = first.lower().removesuffix("s") == second.lower().removesuffix("s")
    return None if is_same else (first, second)


def has_unit(text: str) -> bool:
    return any(len(word) > 3 and is_unit(word) for _, word in _WORD.findall(text))


def unit_of_cells(title: str) -> str:
    """The unit that the title gives the cells, or "". Raises `InputError` if that is in doubt.

    A unit after a number, as in "on the 100 Gbps fabric", belongs to that number.
    """
    found = [
        (number, word)
        for number, word in _WORD.findall(title)
        if len(word) > 3 and is_unit(word) and ("/" in word or word.lower().endswith("ps"))
    ]
    units = [word for number, word in found if not number]
    if len({unit_scale(unit) for unit in units}) > 1:
        raise InputError(f"the title names the units {listing(units)}; give the cells' with --unit")
    if found and not units:
        problem = f"the title {quote(title)} may not mean that the cells are in {found[0][1]}"
        raise InputError(f"{problem}; give their unit with --unit")
    return units[0] if units else ""
