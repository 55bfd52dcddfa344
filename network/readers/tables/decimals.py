"""Numbers as a spreadsheet's locale writes them: 1,5 and 1.234,5 and 1,234.5 and 1 234.

"1,234" alone can be read in two ways, so the decimal mark is settled for a whole column.
"""

import re
from collections.abc import Sequence

from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile
from braidcast.network.units import narrow

_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[ \u00a0\u202f'’]\d{3}[\d.,]*)*")
_NEEDS_A_LOOK = re.compile(r"[,'\x80-\U0010ffff]| \d|\.\d*+\.")  # more than 1234.5 does
_SPACERS = str.maketrans("", "", " \u00a0\u202f'’")
_GROUPING = {".": ",", ",": "."}
_VALID = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
        rf"([{mark}]\d*)?"
    )
    for mark, group in _GROUPING.items()
}


def normalize_column(
    file: TextFile, cells: list[str], lines: Sequence[int], delimiter: str, noun: str = "capacity"
) -> tuple[list[str], list[str]]:
    """The cells with decimal points and no grouping, and notes on what was assumed."""
    if not _NEEDS_A_LOOK.search("\n".join(cells)) and delimiter != ";" and not file.sheet:
        return cells, []
    cells = list(map(narrow, cells))
    proofs: dict[str, int] = {}  # decimal mark → the first cell that allows no other
    doubts: dict[str, int] = {}  # separator → the first cell in which it could be either
    seen = set()
    for place, cell in enumerate(cells):
        if cell in seen or cell.isdigit() or not (match := _NUMBER.match(cell)):
            continue
        seen.add(cell)
        number = match[0].translate(_SPACERS)
        marks = [mark for mark, valid in _VALID.items() if valid.fullmatch(number)]
        if len(marks) == 1:
            proofs.setdefault(marks[0], place)
        elif marks and ("," in number or "." in number):
            doubts.setdefault("," if "," in number else ".", place)

    notes = []
    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        plural = re.sub("y$", "ie", noun) + "s"
        raise file.error(
            f"{plural} {quote(cells[first])} and {quote(cells[second])} disagree on whether the "
            "decimal mark is a point or a comma",
            lines[second],
        )
    if proofs:
        (mark,) = proofs
    else:
        # Spreadsheets use semicolons where the comma is the decimal mark. But other programs use
        # them too, and tabs say nothing, so only comma-separated files can show grouping this way.
        mark = "," if delimiter == ";" else "."
        for separator, place in doubts.items():
            if (separator != mark and delimiter != ",") or file.sheet:
                raise file.error(
                    f"{noun} {quote(cells[place])} is ambiguous: {separator!r} could mark "
                    "decimals or thousands; save the numbers without thousands separators, or "
                    "with another number of decimals",
                    lines[place],
                )
            if separator == ",":
                meant = _normalize(cells[place], mark)
                notes.append(f"numbers such as {quote(cells[place])} were read as {meant}")
    normal = {cell: _normalize(cell, mark) for cell in seen}
    return list(map(normal.get, cells, cells)), notes


def _normalize(cell: str, mark: str) -> str:
    match = _NUMBER.match(cell)
    if match is None or not _VALID[mark].fullmatch(number := match[0].translate(_SPACERS)):
        return cell  # parse_rate will say what is wrong with it
    return number.replace(_GROUPING[mark], "").replace(mark, ".") + cell[match.end() :]
