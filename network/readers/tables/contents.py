"""What a table holds: links, hosts or a matrix. A workbook may have one of each."""

from dataclasses import replace

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.limits import LimitTable
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.tables.edgelist import has_stray_tabs, spaced_table, spaces_fit
from braidcast.network.readers.tables.find_matrix import find_matrices
from braidcast.network.readers.tables.hosts import lists_hosts, read_hosts, read_limit_table
from braidcast.network.readers.tables.layout import find_header
from braidcast.network.readers.tables.matrix import read_matrices
from braidcast.network.readers.tables.rows import OPENING, Table
from braidcast.network.readers.tables.sections import (
    links_only,
    refuse_nodes,
    without_counts,
)
from braidcast.network.readers.tables.separated import find_delimiter, separated_table
from braidcast.network.readers.tables.table import read_table
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile


def table_of(file: TextFile, form: str | None = None) -> Table:
    """Its cells lie between the separator that fits best, unless `form` names one."""
    if form == "edgelist":
        return spaced_table(file)
    if form == "tsv":
        return separated_table(file, "\t")
    opening = TextFile(file.path, file.text[:OPENING])
    delimiter, fit = find_delimiter(opening)
    is_spaced = (
        not fit or spaces_fit(opening) > fit or (delimiter == "\t" and has_stray_tabs(opening))
    )
    return spaced_table(file) if is_spaced and form != "csv" else separated_table(file, delimiter)


def read_text_table(file: TextFile, options: Options) -> Network:
    table = table_of(file, options.format)
    options.name_format({" ": "edge list", "\t": "TSV"}.get(table.delimiter, "CSV"))
    return _read(table, options)


def read_workbook(sheets: list[Table], options: Options) -> Network:
    """The sheet that holds links, with the limits of a sheet of hosts beside it."""
    options.name_format("Excel workbook")
    names = [sheet.file.sheet for sheet in sheets]
    ranks = [_rank(sheet, options) for sheet in sheets]
    likely = [place for place, rank in enumerate(ranks) if rank == max(ranks)]
    picks_sheet = len(sheets) > 1 or options.table in names  # otherwise one of its matrices
    book = TextFile(sheets[0].file.path, "")
    chosen = sheets[options.choose(book, "sheets", names, likely) if picks_sheet else 0]
    network = _read(chosen, replace(options, table=None) if picks_sheet else options)
    others = [sheet for sheet in sheets if sheet is not chosen]
    hosts = [sheet for sheet in others if lists_hosts(sheet)]
    if len(hosts) == 1 and not network.switched:
        read_limit_table(hosts[0], options.unit).apply(network)
        network.notes.append(f"limits were read from the sheet {quote(hosts[0].file.sheet)}")
        others.remove(hosts[0])
    if others:
        network.notes.append(f"sheets not read: {listing([sheet.file.sheet for sheet in others])}")
    return network


def limits_in_workbook(sheets: list[Table], usual_unit: str) -> LimitTable:
    found = [sheet for sheet in sheets if lists_hosts(sheet)] or sheets
    if len(found) > 1:
        choices = listing([sheet.file.sheet for sheet in found])
        problem = f"the limits could be on any of the sheets {choices}; keep one"
        raise TextFile(found[0].file.path, "").error(problem)
    return read_limit_table(found[0], usual_unit)


def _rank(sheet: Table, options: Options) -> int:
    """How surely a sheet is the network."""
    try:
        if header := find_header(sheet, options):
            return 2 if header.capacity is None else 3
        return 3 if find_matrices(sheet, options) else int(lists_hosts(sheet))
    except InputError:
        return 3  # it holds enough of a network to be wrong


def _read(table: Table, options: Options) -> Network:
    by_content = options.format in (None, "xlsx") or options.rows_are_links
    if options.format == "hosts":
        return read_hosts(table, options)
    table = links_only(table, options)
    if by_content and not options.columns and lists_hosts(table):
        return read_hosts(table, options)
    if options.format == "matrix" or not find_header(table, options):
        if options.format == "matrix" or not (options.rows_are_links or options.columns):
            # A tool's remarks may hold more commas than its matrix has.
            spaced = (
                [] if table.delimiter == " " or table.file.sheet else [spaced_table(table.file)]
            )
            for candidate in (table, *spaced):
                if matrices := find_matrices(candidate, options):
                    options.name_format("matrix")
                    return read_matrices(candidate, matrices, options)
        if options.format == "matrix":
            raise table.file.error("no square matrix found: it has as many rows as columns")
        table = without_counts(table, options)
        refuse_nodes(table, options)
    if options.table not in (None, "1"):
        raise table.file.error("--table chooses among sheets, matrices or lists; here is only one")
    return read_table(table, options)
