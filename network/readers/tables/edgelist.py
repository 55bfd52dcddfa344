"""Plain edge lists: tables whose cells are separated by any white space."""

import re
from collections.abc import Iterator
from itertools import islice

from braidcast.network.readers.common.vocabulary import HEADS, TAILS, find_end, plain
from braidcast.network.readers.tables.rows import (
    COMMENTS,
    NUMERIC,
    SAMPLE_ROWS,
    Cells,
    Table,
    join_units,
)
from braidcast.network.textfile import TextFile

_WORD = re.compile(r'"([^"]*+)"(?!\S)|(?<=\s)#(?!\w).*|(\S++)')  # quoted, a remark, or bare
_NAME = r'(?:"[^"]*+"|[^\s,;|]++)'
_NUMBER_AND_MORE = r"[\d.]++(?>(?:,\d++)*)[^,;|#\t]*+[\d.\s]*+"
_LINK = re.compile(rf"{_NAME}\s++{_NAME}(\s++{_NUMBER_AND_MORE})?\s*+(?:#.*)?")


def spaced_table(file: TextFile) -> Table:
    return Table(file, spaced_rows(file), " ")


def spaces_fit(file: TextFile) -> int:
    """How well white space splits the first rows, on the scale of `find_delimiter`."""
    lines = filter(None, map(str.strip, file.text.split("\n")))
    sample = islice((text for text in lines if not text.startswith(COMMENTS)), SAMPLE_ROWS)
    return sum(2 if link[1] else 1 for link in map(_LINK.fullmatch, sample) if link)


def has_stray_tabs(file: TextFile) -> bool:
    """Whether tabs and spaces were both typed to line columns up, so that tabs alone mislead."""
    lines = filter(None, map(str.strip, file.text.split("\n")))
    sample = list(islice((text for text in lines if not text.startswith(COMMENTS)), SAMPLE_ROWS))
    rows = [join_units(text.split(), 2) for text in sample]
    if len(set(map(len, rows))) != 1 or len(rows[0]) < 3 or any('"' in text for text in sample):
        return False
    is_headed = None not in (find_end(rows[0], TAILS), find_end(rows[0], HEADS))
    if not all(any(map(NUMERIC.match, cells[2:])) for cells in rows[is_headed:]):
        return False
    is_ragged = len({text.count("\t") for text in sample}) > 1
    return is_ragged or any(re.search(r"\S  +\S", text) for text in sample[:1] if is_headed)


def spaced_rows(file: TextFile) -> Iterator[Cells]:
    started = False
    for line, text in enumerate(file.text.split("\n"), 1):
        cells = text.split()
        if not cells:
            continue
        if cells[0].startswith(COMMENTS):
            words = [] if started else join_units(text.lstrip("#%/ \t").split(), 2)
            yield (
                line,
                words if words and _is_header(words) else cells[:1] if started else [text.strip()],
            )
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
