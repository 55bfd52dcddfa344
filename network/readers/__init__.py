"""Network files. A reader knows one format's syntax; `common/` gives its links their meaning."""

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from braidcast.network.model import Kind, Network
from braidcast.network.readers.common.options import make_options
from braidcast.network.readers.common.survey import Survey
from braidcast.network.readers.formats import recognise
from braidcast.network.textfile import read_text

__all__ = ["Survey", "read_network"]


def read_network(
    path: str | os.PathLike[str],
    *,
    links: Kind | None = None,
    default_capacity: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    capacity_attribute: str | None = None,
    unit: str | None = None,
    survey: Survey | None = None,
) -> Network:
    """Read a network file of any format in `formats.py`, or raise `InputError`.

    `links`, `default_capacity` and `unit` apply where the file does not state a link's kind, its
    capacity or the unit of that. `columns` names a table's FROM,TO,CAPACITY columns, and
    `capacity_attribute` the attribute or column that holds capacities. A `survey` is filled in.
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
    if survey:
        survey.format = form.name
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
