"""Network files. A reader knows one format's syntax; `common/` gives its links their meaning."""

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from braidcast.network.model import Kind, Network
from braidcast.network.readers.common.limits import Limits
from braidcast.network.readers.common.options import check_unit, make_options
from braidcast.network.readers.common.survey import Survey
from braidcast.network.readers.formats import recognise, table_of
from braidcast.network.readers.tables.hosts import read_limit_table
from braidcast.network.switch import with_drawn_links
from braidcast.network.textfile import read_text

__all__ = ["Limits", "Survey", "read_limits", "read_network"]


def read_network(
    path: str | os.PathLike[str],
    *,
    links: Kind | None = None,
    default_capacity: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    capacity_attribute: str | None = None,
    unit: str | None = None,
    limits: str | os.PathLike[str] | Limits | None = None,
    survey: Survey | None = None,
) -> Network:
    """Read a network file of any format in `formats.py`, or raise `InputError`.

    `links`, `default_capacity` and `unit` apply where the file does not state a link's kind, its
    capacity or the unit of that. `columns` names a table's FROM,TO,CAPACITY columns, and
    `capacity_attribute` the attribute or column that holds capacities. `limits` is a table of
    uploads and downloads. A `survey` is filled in.
    """
    options = make_options(links, default_capacity, columns, capacity_attribute, unit, survey)
    file = read_text(Path(path))
    form = recognise(file)
    if options.columns and not form.has_columns:
        raise file.error(f"--columns applies to tables and plain edge lists, not to {form.name}")
    if capacity_attribute not in (None, "capacity") and not form.has_attributes:
        raise file.error(f"--capacity-attribute does not apply to {form.name}")
    with _collector_paused():
        network = form.read(file, options)
    network.title = network.title or file.unpacked.stem
    if file.guessed_encoding:
        network.notes.append("the file is not UTF-8 and was read as Windows-1252")
    if limits is not None:
        (limits if isinstance(limits, Limits) else read_limits(limits, unit=unit)).apply(network)
    if survey:
        survey.format = form.name
    return with_drawn_links(network) if network.switched else network


def read_limits(path: str | os.PathLike[str], *, unit: str | None = None) -> Limits:
    """Read a table of nodes with their uploads and downloads, and perhaps their addresses."""
    usual_unit = check_unit(unit)
    return read_limit_table(table_of(read_text(Path(path))), usual_unit)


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
