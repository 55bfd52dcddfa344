"""What the processors allow: `run --send` through the butterfly on loopback, without root."""

import filecmp
import json
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import heading, measure, row, write_random
from benchmarks.delivery.table import Table
from tests.reference.seeded import problem

COLUMNS = "planned, Mbit/s", "goodput", "part", "MB per node, at most"


def fastest(table: Table) -> None:
    """the butterfly on loopback, ever faster until goodput is under 90%"""
    heading("arithmetic", *COLUMNS)
    for field, step in (("isal", 200), ("numpy", 80)):
        with patch.dict(os.environ, BRAIDCAST_FIELD=field):
            rate = step
            while _send(field, rate, rate * (table.options.seconds or 8)) >= 0.9:
                rate += step


def large_file(table: Table) -> None:
    """the memory that a large file needs"""
    heading("file", *COLUMNS)
    megabits = 400 * (table.options.seconds or 40)
    _send(f"{megabits / 8000:.2g} GB", 400, megabits)


def _send(title: str, rate: int, megabits: float) -> float:
    """Print a row, and return the part of the rate that was reached."""
    butterfly = problem("butterfly")
    links = [(u, v, rate / 2, kind) for u, v, _, kind in butterfly.links]
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name), Path(name, "file")
        network, _ = replace(butterfly, links=links).save(folder)
        write_random(file, int(megabits * 1e6 / 8))
        terminals = "--source", butterfly.source, "--receivers", ",".join(butterfly.receivers)
        run = measure("run", network, *terminals, "--send", file, "--into", folder, "--json")
        for receiver in butterfly.receivers:
            if not filecmp.cmp(file, folder / receiver / file.name, shallow=False):
                raise SystemExit(f"{receiver} got other bytes")
    goodput = json.loads(run.output)["stats"]["goodput"]
    row(title, rate, f"{goodput:.1f}", f"{goodput / rate:.1%}", round(run.node_megabytes))
    return goodput / rate
