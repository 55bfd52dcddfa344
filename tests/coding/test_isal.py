"""Finding ISA-L, and trusting it only if it multiplies rightly."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from braidcast.coding import field, isal

pytestmark = pytest.mark.skipif(not find_spec("pyeclib"), reason="pyeclib has no wheel here")


def test_a_plain_install_has_it_without_importing_the_package():
    program = """
import sys
from braidcast.coding import field, isal
isal.IN_SYSTEM = ()
print(field.isal().name, [name for name in sys.modules if "pyeclib" in name])
"""
    found = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert found.stdout == "ISA-L []\n", found.stderr


def test_what_does_not_load_gives_way_to_the_systems_library(tmp_path, monkeypatch):
    (real,) = (path for folder in set(sys.path) for path in Path(folder).glob(isal.IN_WHEEL))
    (tmp_path / "pyeclib.libs").mkdir()
    (tmp_path / "pyeclib.libs" / "libisal-broken.so.2").write_text("no library")
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.setattr(isal, "IN_SYSTEM", ["libnothing.so", "libm.so.6"])
    assert field.isal() is None
    monkeypatch.setattr(isal, "IN_SYSTEM", [*isal.IN_SYSTEM, str(real)])
    assert field.isal()


@pytest.mark.parametrize("fault", ["writes nothing", "drops the tail", "has one wrong table"])
def test_a_library_with_wrong_products_is_passed_over(fault, monkeypatch):
    good = next(isal.libraries())

    def init_tables(inner, rows, coefficients, tables):
        good.init_tables(inner, rows, coefficients.replace(b"\x9c", b"\x9d"), tables)

    bad = {
        "writes nothing": good._replace(encode=lambda *_: None),
        "drops the tail": good._replace(
            encode=lambda width, *rest: good.encode(width & ~63, *rest)
        ),
        "has one wrong table": good._replace(init_tables=init_tables),
    }[fault]
    monkeypatch.delenv("BRAIDCAST_FIELD", raising=False)
    monkeypatch.setattr(field, "libraries", lambda: [bad])
    assert field.backend.__wrapped__() is field.NUMPY
    monkeypatch.setattr(field, "libraries", lambda: [bad, good])
    assert field.backend.__wrapped__().name == "ISA-L"
