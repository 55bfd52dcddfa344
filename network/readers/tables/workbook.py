"""Excel workbooks. Each sheet becomes tab-separated text whose lines are its rows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from itertools import repeat
from pathlib import Path
from typing import Any

from braidcast.network import textfile
from braidcast.network.errors import InputError
from braidcast.network.readers.tables.rows import Table, is_unit
from braidcast.network.textfile import TextFile

MAX_ROWS = 1 << 20  # Excel's own
MAX_CELLS = 20_000_000  # empty ones count, as they cost their author nothing

_NO_RESULT = re.compile(rb"(</f>|<f [^<>]*+(?<=/)>)(<v ?/>|<v>0?</v>)?</c>")  # of a formula
_LITERAL = re.compile(r'"([^"]*+)"|((?:\\.)+)')  # in a number format


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheets(path: Path, data: bytes) -> list[Table]:
    """The sheets that hold anything."""
    import openpyxl

    file = TextFile(path, "")
    try:
        non_results = _check_parts(data)
        with warnings.catch_warnings(action="ignore"):
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
                for values in ((True, False) if non_results else (True,))
            ]
            budget = _Budget()
            sheets = [
                TextFile(path, _text(budget, non_results, *versions), sheet=versions[0].title)
                for versions in zip(*(book.worksheets for book in books), strict=True)
            ]
    except InputError as error:
        raise file.error(error) from None
    except Exception as error:  # the library lets out whatever its XML and zip modules raise
        raise file.error(f"this workbook is damaged ({type(error).__name__})") from None
    tables = [_table(sheet) for sheet in sheets if sheet.text.strip()]
    if not tables:
        raise file.error("the workbook is empty")
    return tables


def _check_parts(data: bytes) -> tuple[int | None, ...]:
    """Return what stands for a formula's result where nothing has computed it, if that occurs.

    openpyxl stores no result. XlsxWriter stores 0, and asks for all to be computed on opening.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > textfile.MAX_BYTES:
        raise InputError(
            f"unpacked, it is larger than the limit of {textfile.MAX_BYTES >> 20:,} MiB"
        )
    lacks_results = is_stale = False
    for part in archive.infolist():
        with archive.open(part) as stream:
            content = stream.read(part.file_size)  # no more, whatever the part unpacks to
        if part.filename.endswith((".xml", ".rels")):
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise InputError("XML entities are not allowed")
            lacks_results |= _NO_RESULT.search(content) is not None
            is_stale |= b'fullCalcOnLoad="1"' in content
    return () if not lacks_results else (None, 0) if is_stale else (None,)


class _Budget:
    def __init__(self) -> None:
        self.cells, self.characters = MAX_CELLS, textfile.MAX_BYTES

    def spend(self, cells: list[str]) -> None:
        self.cells -= 1 + len(cells)
        self.characters -= sum(map(len, cells))
        if self.cells < 0 or self.characters < 0:
            limits = f"{MAX_CELLS:,} cells or {textfile.MAX_BYTES >> 20:,} MiB of text"
            raise InputError(f"the workbook is larger than the limit of {limits}")


def _text(
    budget: _Budget, non_results: tuple[int | None, ...], sheet: Any, formulas: Any = None
) -> str:
    for version in filter(None, (sheet, formulas)):
        version.reset_dimensions()  # the stated ones are often wrong
    fallbacks: Iterable[Any] = formulas.iter_rows() if formulas else repeat(())
    lines: list[str] = []
    for row, fallback in zip(sheet.iter_rows(), fallbacks, strict=False):
        if len(lines) == MAX_ROWS:
            raise InputError(f"a sheet has more than {MAX_ROWS:,} rows")
        if fallback:  # so that the formula is shown, and not taken for an empty cell
            pairs = zip(row, fallback, strict=True)
            row = [
                other if cell.value in non_results and cell.data_type == "n" else cell
                for cell, other in pairs
            ]
        budget.spend(cells := ["" if cell.value is None else _shown(cell) for cell in row])
        lines.append("\t".join(cells))
    return "\n".join(lines)


def _shown(cell: Any) -> str:
    """A number comes with the unit that its format shows, as in `0 "Mbit/s"`."""
    value = cell.value
    if type(value) not in (int, float):
        return " ".join(str(value).split())
    number = str(int(value)) if isinstance(value, float) and value.is_integer() else repr(value)
    if number[-4:-3] == ".":  # as text, 1.234 could be 1234
        number += "0" * ("e" not in number)
    form = cell.number_format or ""
    if form.endswith("%"):
        return f"{value:.2%}"
    unit = "".join(text or escaped[1::2] for text, escaped in _LITERAL.findall(form[:200])).strip()
    # A comma after the last digit scales what is shown, and a condition picks among units.
    is_plain = not re.search(r"[0#],(?![0#])|\[[<>=]", form)
    return f"{number} {unit}" if is_plain and is_unit(unit) else number


def _table(sheet: TextFile) -> Table:
    lines = enumerate(sheet.text.split("\n"), 1)
    rows = [(line, text.rstrip("\t").split("\t")) for line, text in lines if text.strip()]
    return Table(sheet, iter(rows), "\t")
