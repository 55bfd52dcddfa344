"""Network files. A reader knows one format's syntax; `common/` gives its links their meaning."""

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from braidcast.network.model import Kind, Network
from braidcast.network.readers.common.doubts import SHARED_PORTS
from braidcast.network.readers.common.inventory import Inventory
from braidcast.network.readers.common.limits import LimitTable
from braidcast.network.readers.common.options import Options, Repeats, check_unit, make_options
from braidcast.network.readers.formats import FORMATS, TABLE, check_format, recognise
from braidcast.network.readers.tables.contents import limits_in_workbook, read_workbook, table_of
from braidcast.network.readers.tables.hosts import read_limit_table
from braidcast.network.readers.tables.rows import Table
from braidcast.network.readers.tables.workbook import is_workbook, read_sheets
from braidcast.network.switch import with_drawn_links
from braidcast.network.textfile import TextFile, as_text, read_bytes

__all__ = ["Inventory", "LimitTable", "read_limits", "read_network"]


def read_network(
    path: str | os.PathLike[str],
    *,
    links: Kind | None = None,
    default_capacity: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    capacity_attribute: str | None = None,
    unit: str | None = None,
    limits: str | os.PathLike[str] | LimitTable | None = None,
    format: str | None = None,
    repeats: Repeats | None = None,
    all_links: Kind | None = None,
    table: str | int | None = None,
    inventory: Inventory | None = None,
) -> Network:
    """Read a network file of any format in `formats.py`, or raise `InputError`.

    The keywords are the command line's options, which docs/networks.md describes. An `inventory` is
    filled in.
    """
    check_format(format)
    options = replace(
        make_options(links, all_links, repeats, unit, default_capacity, columns),
        capacity_attribute=capacity_attribute,
        format=format,
        table=None if table is None else str(table),
        has_limits=limits is not None,
        inventory=inventory,
    )
    with _collector_paused():
        content = _open(Path(path))
        if isinstance(content, TextFile):
            network = _read_text(content, options)
        elif FORMATS.get(format or "", TABLE) is TABLE:
            network = read_workbook(content, options)
        else:
            raise content[0].file.error(f"this is an Excel workbook, not {format}")
    network.title = network.title or TextFile(Path(path), "").unpacked.stem
    if limits is not None:
        (limits if isinstance(limits, LimitTable) else read_limits(limits, unit=unit)).apply(
            network
        )
    if SHARED_PORTS in network.notes and (network.uploads or network.downloads):
        network.notes.remove(SHARED_PORTS)
    return with_drawn_links(network) if network.switched else network


def read_limits(path: str | os.PathLike[str], *, unit: str | None = None) -> LimitTable:
    """Read a table of nodes with their uploads and downloads, and perhaps their addresses."""
    usual_unit, content = check_unit(unit), _open(Path(path))
    if isinstance(content, TextFile):
        return read_limit_table(table_of(content), usual_unit)
    return limits_in_workbook(content, usual_unit)


def _open(path: Path) -> TextFile | list[Table]:
    data = read_bytes(path)
    return read_sheets(path, data) if is_workbook(data) else as_text(path, data)


def _read_text(file: TextFile, options: Options) -> Network:
    form = recognise(file, options.format)
    if options.columns and not form.has_columns:
        raise file.error(f"--columns applies to tables and plain edge lists, not to {form.name}")
    if options.capacity_attribute not in (None, "capacity") and not form.has_attributes:
        raise file.error(f"--capacity-attribute does not apply to {form.name}")
    if options.table is not None and not form.has_tables:
        raise file.error(f"--table does not apply to {form.name}")
    options.name_format(form.name)
    network = form.read(file, options)
    if file.guessed_encoding:
        network.notes.append("the file is not UTF-8 and was read as Windows-1252")
    return network


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes millions of objects that all stay alive, so scanning them finds nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
