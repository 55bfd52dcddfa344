"""CSV and TSV: one link a row, as programs write it or as a spreadsheet saves it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.decimals import normalize_column
from braidcast.network.readers.draft import Draft
from braidcast.network.readers.layout import Layout, Row, find_layout
from braidcast.network.readers.mirrored import resolve_mirrored
from braidcast.network.readers.options import Options
from braidcast.network.readers.vocabulary import parse_kind
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile

_SAMPLE_ROWS = 100
_DELIMITERS = "\t;|,"  # the comma last: it also turns up inside names and numbers
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def read_table(file: TextFile, options: Options) -> Network:
    delimiter = _find_delimiter(file)
    layout = find_layout(file, list(islice(_rows(file, delimiter), _SAMPLE_ROWS)), options)
    draft = Draft(file, options)
    rows = _link_rows(draft, layout, _rows(file, delimiter))
    cells = [row.cell(layout.capacity) for row in rows]
    capacities, notes = normalize_column(file, cells, [row.line for row in rows], delimiter)
    draft.notes += notes
    for row, capacity in zip(rows, capacities, strict=True):
        try:
            kind = parse_kind(row.cell(layout.kind))
        except InputError as error:
            raise file.error(error, row.line) from None
        tail, head = row.cells[layout.tail], row.cells[layout.head]
        unit = row.cell(layout.unit) or layout.usual_unit
        draft.add_link(tail, head, capacity, kind, row.line, unit)
    if layout.guessed:
        _confirm_header(draft, layout)
    resolve_mirrored(draft)
    taken = (layout.tail, layout.head, layout.capacity, layout.kind)
    others = [name for column, name in enumerate(layout.header) if name and column not in taken]
    return draft.build(attributes=others)


def _rows(file: TextFile, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with their cells trimmed."""
    reader = csv.reader(io.StringIO(file.text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            if any(cells) and not (line == 1 and _EXCEL_HINT.match(file.text)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise file.error(f"cannot read this row ({error}); is a quote left open?", line) from None


def _find_delimiter(file: TextFile) -> str:
    """The one that splits the most rows. `csv.Sniffer` is misled by titles and decimal commas."""
    if (hint := _EXCEL_HINT.match(file.text)) and hint[1] in _DELIMITERS:
        return hint[1]
    opening = TextFile(file.path, file.text[:65536])
    split: Counter[str] = Counter()
    for delimiter in _DELIMITERS:
        with suppress(InputError):
            for row in islice(_rows(opening, delimiter), _SAMPLE_ROWS):
                split[delimiter] += 0 if row.is_comment else min(len(row.filled) - 1, 2)
    return max(_DELIMITERS, key=split.__getitem__)


def _link_rows(draft: Draft, layout: Layout, rows: Iterator[Row]) -> list[Row]:
    """Skip what is surely not a link, and refuse what may be a damaged one."""
    links: list[Row] = []
    comments: dict[str, int] = {}
    for row in rows:
        if row.line < layout.first_line or row.cells == layout.header:
            continue
        tail, head = row.cell(layout.tail), row.cell(layout.head)
        if not "".join(row.cells).strip("-="):
            continue  # a rule under the header
        if row.is_comment:
            comments.setdefault(row.cells[0], row.line)
        elif not (tail and head):
            if (tail or head).lower().rstrip(":") not in ("total", "sum", "grand total"):
                found = listing([cell for cell in row.cells if cell])
                raise draft.file.error(f"a link needs two nodes; this row has {found}", row.line)
            draft.notes.append(f"line {row.line} was skipped as a total")
        elif "\n" in tail or "\n" in head:
            raise draft.file.error("a name spans lines; is a quote left open?", row.line)
        elif any(row.cells[layout.width :]):
            raise draft.file.error(
                f"this row has {len(row.cells)} cells, not {layout.width}; "
                "put quotes around a name or number that holds the separator",
                row.line,
            )
        else:
            links.append(row)
    for row in links if comments else ():
        if (name := row.cells[layout.head]) in comments:
            problem = f"'#' starts a comment, but {quote(name)} is also a node; rename it"
            raise draft.file.error(problem, comments[name])
    return links


def _confirm_header(draft: Draft, layout: Layout) -> None:
    """A first link with a mistyped capacity looks like a header, but its nodes come up again."""
    header = Row(layout.first_line - 1, layout.header)
    tail, head, capacity = map(header.cell, (layout.tail, layout.head, layout.capacity))
    if any(entry.tail in (tail, head) or entry.head in (tail, head) for entry in draft.entries):
        draft.add_link(tail, head, capacity, None, header.line)  # raises: it is not a number
    if not draft.options.columns:
        draft.notes.append(f"columns {listing([tail, head, capacity])} read as from, to, capacity")
