"""Plain edge lists: tables whose cells are separated by any white space."""

import re
from collections.abc import Iterator
from itertools import islice

from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.vocabulary import HEADS, TAILS, plain
from braidcast.network.readers.tables.layout import COMMENTS, SAMPLE_ROWS, Cells
from braidcast.network.readers.tables.table import read_table
from braidcast.network.textfile import TextFile
from braidcast.network.units import unit_scale

_WORD = re.compile(r'"([^"]*+)"(?!\S)|(?<=\s)#(?!\w).*|(\S++)')  # quoted, a remark, or bare
_NAME = r'(?:"[^"]*+"|[^\s,;|]++)'
_NUMBER_AND_MORE = r"[\d.]++(?:,\d++)*+[^,;|#\t]*+[\d.\s]*+"
_LINK = re.compile(rf"{_NAME}\s++{_NAME}(\s++{_NUMBER_AND_MORE})?\s*+(?:#.*)?")


def read_edge_list(file: TextFile, options: Options) -> Network:
    return read_table(file, options, _rows(file), " ")


def spaces_fit(file: TextFile) -> int:
    """How well white space splits the first rows, on the scale of `find_delimiter`."""
    lines = filter(None, map(str.strip, file.text.split("\n")))
    sample = islice((text for text in lines if not text.startswith(COMMENTS)), SAMPLE_ROWS)
    return sum(2 if link[1] else 1 for link in map(_LINK.fullmatch, sample) if link)


def _rows(file: TextFile) -> Iterator[Cells]:
    started = False
    for line, text in enumerate(file.text.split("\n"), 1):
        cells = text.split()
        if not cells:
            continue
        if cells[0].startswith(COMMENTS):
            words = _join_units(text.lstrip("#%/ \t").split())
            is_header = len(words) > 1 and plain(words[0]) in TAILS and plain(words[1]) in HEADS
            yield line, words if is_header and not started else cells[:1]
            continue
        started = True
        if '"' in text or "#" in text:
            cells = [word[word.lastindex] for word in _WORD.finditer(text) if word.lastindex]
        yield line, _join_units(cells) if len(cells) > 3 else cells


def _join_units(cells: list[str]) -> list[str]:
    """`100 Mbit/s` is one cell, and so is `capacity (Mbit/s)`."""
    joined = cells[:3]
    for cell in cells[3:]:
        if (joined[-1][-1:].isdigit() or cell.startswith(("(", "["))) and _is_unit(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _is_unit(cell: str) -> bool:
    return not cell[:1].isdigit() and unit_scale(cell.strip("([])")) is not None
