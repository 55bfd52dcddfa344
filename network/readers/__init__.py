"""Network files. A reader knows one format's syntax; `draft.py` gives its links their meaning."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from braidcast.network.model import Kind, Network
from braidcast.network.readers.graphml import read_graphml
from braidcast.network.readers.options import Options, make_options
from braidcast.network.readers.table import read_table
from braidcast.network.readers.toml import read_toml
from braidcast.network.textfile import TextFile, read_text

__all__ = ["read_network"]

Reader = Callable[[TextFile, Options], Network]

_BY_SUFFIX: dict[str, Reader] = {
    ".toml": read_toml,
    ".graphml": read_graphml,
    ".xml": read_graphml,
    ".csv": read_table,
    ".tsv": read_table,
}
_BY_CONTENT: tuple[tuple[re.Pattern[str], Reader], ...] = (
    (re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|graphml)"), read_graphml),
    (re.compile(r"^[ \t]*(links[ \t]*=|\[\[[ \t]*links[ \t]*\]\])", re.MULTILINE), read_toml),
)
_OTHER_FORMATS = {
    "JSON": re.compile(r'\A\s*(\[\s*)?\{\s*"'),
    "GML": re.compile(r"^graph\s*\[", re.MULTILINE),
    "BRITE": re.compile(r"\ATopology: \("),
    "DIMACS": re.compile(r"^p +max +\d", re.MULTILINE),
}


def read_network(
    path: str | os.PathLike[str],
    *,
    links: Kind | None = None,
    default_capacity: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    capacity_attribute: str | None = None,
) -> Network:
    """Read a TOML, CSV, TSV or GraphML file, or raise `InputError`.

    `links` and `default_capacity` apply to the links whose kind or capacity the file does not
    state. `columns` names a table's FROM,TO,CAPACITY columns, and `capacity_attribute` the
    attribute or column that holds capacities.
    """
    options = make_options(links, default_capacity, columns, capacity_attribute)
    file = read_text(Path(path))
    reader = _choose_reader(file)
    if options.columns and reader is not read_table:
        raise file.error("--columns applies to CSV and TSV files only")
    network = reader(file, options)
    network.title = network.title or file.path.stem
    if file.guessed_encoding:
        network.notes.append("the file is not UTF-8 and was read as Windows-1252")
    return network


def _choose_reader(file: TextFile) -> Reader:
    opening = file.text[:8192]
    for pattern, reader in _BY_CONTENT:
        if pattern.search(opening):
            return reader
    for name, pattern in _OTHER_FORMATS.items():
        if pattern.search(opening):
            raise file.error(f"this looks like {name}; a network must be TOML, CSV, TSV or GraphML")
    return _BY_SUFFIX.get(file.path.suffix.lower(), read_table)
