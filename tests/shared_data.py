"""Reference cases: networks with their terminals and their optimum.

The seeded ones of `tests/reference/` run in any clone. Those of a `folder` are other people's
files, which lie in `../shared` beside the project; without it their tests skip.
"""

import atexit
import csv
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tests.reference import seeded

SHARED = Path(__file__).resolve().parents[2] / "shared"
ABSENT = "the public files are not in ../shared"
_OPTIMA = Path(seeded.__file__).with_name("optima.csv")


@dataclass(frozen=True)
class Case:
    path: Path
    source: str
    receivers: str
    optimum: float
    size: str = ""
    options: str = ""
    limits: Path | None = None

    @property
    def name(self):
        return self.path.stem

    @property
    def arguments(self):
        terminals = ["--source", self.source, "--receivers", self.receivers]
        limits = ["--limits", str(self.limits)] if self.limits else []
        return [str(self.path), *terminals, *limits, *self.options.split()]

    def multicast(self):
        from braidcast.network.readers import read_network
        from braidcast.network.terminals import choose_terminals

        network = read_network(self.path, **({"limits": self.limits} if self.limits else {}))
        return choose_terminals(network, self.source, self.receivers)


@dataclass(frozen=True)
class SeededCase:
    """Stands for a `Case` whose files are written when they are first needed."""

    name: str
    size: str
    optimum: float

    def __getattr__(self, attribute):
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(_written(self), attribute)


@cache
def _written(case):
    folder, problem = Path(tempfile.mkdtemp(prefix=f"{case.name}-")), seeded.problem(case.name)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path, limits = problem.save(folder)
    return Case(path, problem.source, ",".join(problem.receivers), case.optimum, limits=limits)


def cases(*sizes, folder=None):
    """Seeded cases, or the rows of the expected.csv in a shared folder.

    The sizes are "small", "medium" and "large". Seeded cases with limits have the size "limited",
    and come only when it is asked for.
    """
    if folder:
        return [case for case in _shared(folder) if not sizes or case.size in sizes]
    return [case for case in _seeded() if case.size in (sizes or ("small", "medium", "large"))]


def named(*names, folder=None):
    found = {case.name: case for case in (_shared(folder) if folder else _seeded())}
    return [found[name] for name in names] if found else []


def each(found):
    """Parametrize a test's `case`, or skip the test with the reason."""
    import pytest

    ids = [c.name if isinstance(c, SeededCase) else f"shared-{c.name}" for c in found]
    skipped = [pytest.param(None, marks=pytest.mark.skip(reason=ABSENT))]
    return pytest.mark.parametrize("case", found or skipped, ids=ids or None)


def _seeded():
    return [SeededCase(row["name"], row["size"], float(row["optimum"])) for row in _rows(_OPTIMA)]


def _shared(folder):
    table = SHARED / folder / "expected.csv"
    return [
        Case(
            table.parent / row["file"],
            row["source"],
            row["receivers"],
            float(row["optimum"]),
            row.get("size", ""),
            row.get("options", ""),
            table.parent / row["limits"] if row.get("limits") else None,
        )
        for row in (_rows(table) if table.exists() else [])
    ]


def _rows(table):
    with table.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
