"""Plain edge lists: tables whose cells are separated by any white space."""

import re
from collections.abc import Iterator
from itertools import islice

from braidcast.network.readers.common.vocabulary import HEADS, TAILS, plain
from braidcast.network.readers.tables.rows import COMMENTS, SAMPLE_ROWS, Cells, Table, join_units
from braidcast.network.textfile import TextFile

_WORD = re.compile(r'"([^"]*+)"(?!\S)|(?<=\s)#(?!\w).*|(\S++)')  # quoted, a remark, or bare
_NAME = r'(?:"[^"]*+"|[^\s,;|]++)'
_NUMBER_AND_MORE = r"[\d.]++(?:,\d++)*+[^,;|#\t]*+[\d.\s]*+"
_LINK = re.compile(rf"{_NAME}\s++{_NAME}(\s++{_NUMBER_AND_MORE})?\s*+(?:#.*)?")


def spaced_table(file: TextFile) -> Table:
    return Table(file, _rows(file), " ")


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
            words = join_units(text.lstrip("#%/ \t").split(), 2)
            yield line, words if not started and _is_header(words) else cells[:1]
            continue
        started = True
        if '"' in text or "#" in text:
            cells = [word[word.lastindex] for word in _WORD.finditer(text) if word.lastindex]
        yield line, join_units(cells, 2) if len(cells) > 3 else cells


def _is_header(words: list[str]) -> bool:
    """Whether a comment's words name the columns, of links or of limits."""
    first, second = (*map(plain, words[:2]), "", "")[:2]
    of_limits = first in ("node", "host", "name") and second.startswith(("upload", "download"))
    return of_limits or (first in TAILS and second in HEADS)
