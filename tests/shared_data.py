"""The reference networks in `../shared`, which lie beside the project and not in it."""

import csv
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
ABSENT = "the reference networks are not in ../shared"


@dataclass(frozen=True)
class Case:
    path: Path
    source: str
    receivers: str
    optimum: float
    size: str = ""
    options: str = ""

    @property
    def name(self):
        return self.path.stem

    @property
    def arguments(self):
        terminals = ["--source", self.source, "--receivers", self.receivers]
        return [str(self.path), *terminals, *self.options.split()]

    def multicast(self):
        from braidcast.network.readers import read_network
        from braidcast.network.terminals import choose_terminals

        return choose_terminals(read_network(self.path), self.source, self.receivers)


def cases(*sizes, folder="cases"):
    """The rows of a folder's expected.csv; none where the folder is absent."""
    table = SHARED / folder / "expected.csv"
    if not table.exists():
        return []
    with table.open(newline="", encoding="utf-8") as file:
        return [
            Case(
                table.parent / row["file"],
                row["source"],
                row["receivers"],
                float(row["optimum"]),
                row.get("size", ""),
                row.get("options", ""),
            )
            for row in csv.DictReader(file)
            if not sizes or row["size"] in sizes
        ]


def named(*names):
    return [case for case in cases() if case.name in names]


def each(found):
    """Parametrize a test's `case`, or skip the test with the reason."""
    import pytest

    skipped = [pytest.param(None, marks=pytest.mark.skip(reason=ABSENT))]
    return pytest.mark.parametrize("case", [pytest.param(c, id=c.name) for c in found] or skipped)
