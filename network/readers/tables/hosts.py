"""Tables of one node a row: limits for a network, or by themselves hosts behind a switch."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from braidcast.network.errors import InputError
from braidcast.network.model import Network, NetworkBuilder
from braidcast.network.readers.common.capacities import MISSING, NO_LIMIT
from braidcast.network.readers.common.costs import may_hold_costs
from braidcast.network.readers.common.limits import SIDES, LimitTable, find_side
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.vocabulary import (
    HEADS,
    TAILS,
    find_end,
    find_unit,
    plain,
    split_unit,
)
from braidcast.network.readers.tables.decimals import normalize_column
from braidcast.network.readers.tables.rows import (
    FAILED_FORMULAS,
    NUMERIC,
    Cells,
    Row,
    Table,
    is_total,
    is_unit,
    join_units,
)
from braidcast.network.spelling import listing, quote, suggestion

# Both in order of trust.
_NAMES = (
    "node nodes nodename name host hosts hostname machine server computer peer device router site "
    "region label nodeid hostid id"
)
_ADDRESSES = "address addresses ip ipaddress ipaddr addr ipv4 ipv6 fqdn hostname host"


@dataclass
class _Columns:
    first_line: int  # of the nodes
    name: int
    sides: dict[str, int]
    width: int
    header: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)  # a second header row
    address: int | None = None
    port: int | None = None


def lists_hosts(table: Table) -> bool:
    """Whether its header names a node and a limit, and not the two ends of a link."""
    for row in _rows(table, table.sample):
        if None not in (find_end(row.cells, TAILS), find_end(row.cells, HEADS)):
            return False
        if columns := _by_header(table, row):
            words = [split_unit(row.cells[place]) for place in columns.sides.values()]
            return len(words) == 2 or any(unit or "load" in word for word, unit in words)
    return False


def read_hosts(table: Table, options: Options) -> Network:
    network = network_of_hosts(read_limit_table(table, options.unit))
    header = next((row for row in _rows(table, table.sample) if _by_header(table, row)), Row(0, []))
    if heading := next(filter(may_hold_costs, header.cells), None):
        problem = f"{quote(heading)} is given for hosts, but costs belong to links; list the links"
        network.cost_problem = str(table.file.error(problem, header.line))
    return network


def network_of_hosts(limits: LimitTable) -> Network:
    """Its links are drawn later, when --limits has had its say."""
    builder = NetworkBuilder()
    for name in limits.lines:
        builder.add_node(name)
    network = builder.build()
    network.switched = True
    limits.apply(network)
    return network


def read_limit_table(table: Table, usual_unit: str) -> LimitTable:
    limits = LimitTable(usual_unit, table.file.error)
    limits.notes += table.notes
    columns = _find_columns(table, limits)
    rows = list(_node_rows(table, columns, limits))
    if not rows:
        raise table.file.error("the table has no nodes: expected rows of NODE,UPLOAD,DOWNLOAD")
    for row in rows:
        limits.add_node(name := row.cell(columns.name), row.line)
        if (address := row.cell(columns.address)).lower() not in MISSING:
            limits.addresses[name] = _with_port(address, row.cell(columns.port))

    # One table has one decimal mark, so both columns settle it together.
    places = [(row, side, place) for row in rows for side, place in columns.sides.items()]
    cells, lines = [row.cell(place) for row, _, place in places], [row.line for row, *_ in places]
    cells, notes = normalize_column(table.file, cells, lines, table.delimiter)
    limits.notes += notes
    units = {place: _unit_of(columns, place) for place in columns.sides.values()}
    for (row, side, place), cell in zip(places, cells, strict=True):
        column, usual = units[place]
        limits.set(row.cell(columns.name), side, cell, row.cell(column) or usual)
    return limits


def _rows(table: Table, rows: Iterable[Cells]) -> Iterator[Row]:
    for line, cells in rows:
        yield Row(line, join_units(cells, 1) if table.delimiter == " " else cells)


def _find_columns(table: Table, limits: LimitTable) -> _Columns:
    sample = list(_rows(table, table.sample))
    for row, below in zip(sample, [*sample[1:], None], strict=True):
        if columns := _by_header(table, row):
            _refuse_slips(table, row, columns)
            rates = [below.cell(place) for place in columns.sides.values()] if below else []
            if below and not plain(below.cell(columns.name)) and any(map(is_unit, rates)):
                columns.first_line, columns.units = below.line + 1, below.cells
            return columns

    rows = [row for row in sample if len(row.filled) > 1 and not row.is_comment]
    used = sorted({column for row in rows for column in row.filled})
    if not rows:
        raise table.file.error("no limits found: expected rows of NODE,UPLOAD,DOWNLOAD")
    first = rows[0]
    rates = [first.cell(column).lower() for column in used[1:]]
    # Unknown headings may be in any order, and an upload taken for a download would go unseen.
    if len(used) > 3 or not all(NUMERIC.match(x) or x in MISSING or x in NO_LIMIT for x in rates):
        problem = f"cannot tell what the columns {listing(first.cells)} mean"
        raise table.file.error(f"{problem}; head them node, upload and download", first.line)
    sides = {side: used[0] + 1 + place for place, side in enumerate(SIDES)}
    limits.notes.append("the limits have no header, and were read as node, upload, download")
    return _Columns(first.line, used[0], sides, used[0] + 3)


def _by_header(table: Table, row: Row) -> _Columns | None:
    header = row.cells
    words = [plain(heading) for heading in header]

    def first_of(known: str, taken: int | None = None) -> int | None:
        places = (words.index(word) for word in known.split() if word in words)
        return next((place for place in places if place != taken), None)

    name = first_of(_NAMES)
    address = first_of(_ADDRESSES, name)
    name = address if name is None else name
    if name is None and any(map(NUMERIC.match, header)):
        return None
    try:
        found = {side: find_side(header, side, loosely=True) for side in SIDES}
    except InputError as error:
        raise table.file.error(error, row.line) from None
    sides = {side: place for side, place in found.items() if place is not None}
    if name is None and sides and min(sides.values()) == 1 and "load" in words[1]:
        name = 0  # whatever it is called, and pandas calls its index nothing
    if name is None or not sides:
        return None
    return _Columns(row.line + 1, name, sides, len(header), header, [], address, first_of("port"))


def _refuse_slips(table: Table, row: Row, columns: _Columns) -> None:
    """Other columns are ignored, but a misspelt "download" would silently raise the rate."""
    for side in SIDES:
        for place, heading in enumerate(row.cells):
            word = split_unit(heading)[0]
            is_free = side not in columns.sides and place not in columns.sides.values()
            is_near = abs(len(word) - len(side)) < 2 and word[:1] == side[0]
            if is_free and is_near and (hint := suggestion(word, [side])):
                raise table.file.error(f"unknown column {quote(heading)}{hint}", row.line)


def _node_rows(table: Table, columns: _Columns, limits: LimitTable) -> Iterator[Row]:
    for row in _rows(table, table.rows):
        if row.line < columns.first_line or row.cells == columns.header:
            continue
        if row.is_comment or row.is_rule:
            continue
        name = row.cell(columns.name)
        if is_total(name):
            limits.notes.append(f"line {row.line} was skipped as a total")
        elif not name or name in FAILED_FORMULAS:
            found = listing([cell for cell in row.cells if cell])
            raise table.file.error(f"this row names no node; it has {found}", row.line)
        elif "\n" in name:
            raise table.file.error("a name spans lines; is a quote left open?", row.line)
        else:
            table.check_width(row, columns.width)
            yield row


def _unit_of(columns: _Columns, place: int) -> tuple[int | None, str]:
    """The column that holds each row's unit, and the unit of the rows that have none."""
    heading, below = (Row(0, cells).cell(place) for cells in (columns.header, columns.units))
    usual = below.strip("([])") if is_unit(below) else split_unit(heading)[1]
    return find_unit(columns.header, heading), usual


def _with_port(address: str, port: str) -> str:
    if port.lower() in MISSING:
        return address
    is_bare_ipv6 = address.count(":") > 1 and not address.startswith("[")
    return f"[{address}]:{port}" if is_bare_ipv6 else f"{address}:{port}"
