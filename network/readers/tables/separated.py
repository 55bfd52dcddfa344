"""CSV and TSV: from text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from braidcast.network.errors import InputError
from braidcast.network.readers.tables.rows import OPENING, SAMPLE_ROWS, Cells, Row, Table
from braidcast.network.textfile import TextFile

_DELIMITERS = "\t;|,"  # the comma last: it also turns up inside names and numbers
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def separated_table(file: TextFile, delimiter: str) -> Table:
    return Table(file, _rows(file, delimiter), delimiter)


def find_delimiter(file: TextFile) -> tuple[str, int]:
    """The one that splits the most rows, and its fit: a point for each of a row's first two splits.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    if (hint := _EXCEL_HINT.match(file.text)) and hint[1] in _DELIMITERS:
        return hint[1], 2 * SAMPLE_ROWS
    opening = TextFile(file.path, file.text[:OPENING])
    fit: Counter[str] = Counter()
    for delimiter in _DELIMITERS:
        with suppress(InputError):
            rows = (Row(*row) for row in _rows(opening, delimiter))
            for row in islice((row for row in rows if not row.is_comment), SAMPLE_ROWS):
                fit[delimiter] += min(len(row.filled) - 1, 2)
    best = max(_DELIMITERS, key=fit.__getitem__)
    return best, fit[best]


def _rows(file: TextFile, delimiter: str) -> Iterator[Cells]:
    """The rows that hold anything, with their cells trimmed."""
    reader = csv.reader(io.StringIO(file.text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            if any(cells) and not (line == 1 and _EXCEL_HINT.match(file.text)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise file.error(f"cannot read this row ({error}); is a quote left open?", line) from None
