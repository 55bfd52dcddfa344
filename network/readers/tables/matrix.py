"""Reads a square matrix: the cell in row A and column B is the capacity from A to B."""

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.doubts import note_shared_ports
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.quantities import names_a_rate, names_something_else
from braidcast.network.readers.tables import captions
from braidcast.network.readers.tables.decimals import normalize_column
from braidcast.network.readers.tables.find_matrix import NO_LINK, Matrix, is_zero
from braidcast.network.readers.tables.rows import (
    Table,
    is_total,
)
from braidcast.network.spelling import quote


def read_matrices(table: Table, matrices: list[Matrix], options: Options) -> Network:
    matrix = _choose(table, matrices, options)
    _refuse_two_kinds(table, matrix)
    arcs = [
        (row.cells[0], head, cell, row.line)
        for row in matrix.rows
        for head, cell in zip(matrix.names, row.cells[1:], strict=False)
        if cell.lower() not in NO_LINK and head != row.cells[0]
        if not (is_total(head) or is_total(row.cells[0]))
    ]
    cells, lines = [arc[2] for arc in arcs], [arc[3] for arc in arcs]
    cells, notes = normalize_column(table.file, cells, lines, table.delimiter)
    options, note = _with_kind(table, matrix, arcs, options)
    draft = Draft(table.file, options)
    draft.notes += filter(None, [*notes, note])
    if len(matrices) > 1:
        draft.notes.append(f"of {len(matrices)} matrices, the one on line {matrix.line} was read")
    unit = _unit(table, matrix, cells, options)
    turned = matrix.is_turned
    for (tail, head, _, line), cell in zip(arcs, cells, strict=True):
        if not is_zero(cell):
            draft.add_link(*((head, tail) if turned else (tail, head)), cell, None, line, unit)
    network = draft.build([name for name in matrix.names if not is_total(name)], are_arcs=True)
    note_shared_ports(network)
    return network


def _refuse_two_kinds(table: Table, matrix: Matrix) -> None:
    """Rows and columns that number different things would be merged into the same nodes."""
    if all(map(str.isdecimal, matrix.names)) and (kinds := captions.two_kinds(matrix.caption)):
        first, second = (f"{kind} {matrix.names[0]}" for kind in kinds)
        raise table.file.error(
            f"the rows and the columns are different things, but {first} and {second} have the "
            "same label; list the links as FROM,TO,CAPACITY, with a name for each node",
            matrix.line,
        )


def _unit(table: Table, matrix: Matrix, cells: list[str], options: Options) -> str:
    try:
        return captions.unit_of_cells(matrix.title)
    except InputError as error:
        if options.unit or not any(cell[-1].isdigit() and not is_zero(cell) for cell in cells):
            return ""
        raise table.file.error(error, matrix.line) from None


def _choose(table: Table, matrices: list[Matrix], options: Options) -> Matrix:
    titles = [matrix.title or f"line {matrix.line}" for matrix in matrices]
    rates = [place for place, title in enumerate(titles) if not _says_something_else(title)]
    if not rates and options.table is None:
        problem = f"the matrix is of {quote(titles[0])}; give --table 1 if those are capacities"
        raise table.file.error(problem, matrices[0].line)
    return matrices[options.choose(table.file, "matrices", titles, rates)]


def _says_something_else(title: str) -> bool:
    return names_something_else(title) and not names_a_rate(title)


def _with_kind(
    table: Table, matrix: Matrix, arcs: list[tuple[str, str, str, int]], options: Options
) -> tuple[Options, str]:
    if options.links:
        return options, ""
    places = {name: place for place, name in enumerate(matrix.names)}
    is_half = len({places[tail] < places[head] for tail, head, *_ in arcs}) == 1
    if captions.says_both_ways(matrix.caption):
        choices = (
            "--links duplex if each direction has that rate, or --links shared"
            if is_half
            else "--links oneway if a cell is one direction, or --links shared --repeats mean"
        )
        problem = f"the title speaks of both directions; give {choices} if a cell is their sum"
        raise table.file.error(problem, matrix.line)
    if is_half and captions.says_one_way(matrix.caption):
        raise table.file.error(
            "the title speaks of one direction, and half of the matrix is empty; give --links "
            "oneway if nothing flows back, duplex if as much does, or shared",
            matrix.line,
        )
    if is_half:
        return options, "half of the matrix is empty, so its links go both ways"
    if len({places[a] < places[b] for a, b, cell, _ in arcs if not is_zero(cell)}) == 1:
        raise table.file.error(
            "half of the matrix is zeros; give --links oneway if nothing flows that way, or "
            "--links shared if each pair is stated once",
            matrix.line,
        )
    way = "column to row" if matrix.is_turned else "row to column"
    return options.assuming("oneway"), f"each cell was read as one direction, from {way}"
