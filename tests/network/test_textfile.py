"""Short tables give a detector little to go on, and must still be read exactly."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from braidcast.network.errors import InputError
from braidcast.network.textfile import as_text

WESTERN = ["Zürich", "São Paulo", "Århus", "Tromsø", "Þórshöfn", "gpu01", "a", "é", "x€", "µ"]
OTHERS = ["Москва", "東京", "Łódź", "Hà Nội"]


def text_of(data):
    return as_text(Path("net.csv"), data).text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_short_tables(encoding):
    chance = random.Random(encoding)
    names = WESTERN if encoding == "cp1252" else WESTERN + OTHERS
    for _ in range(60):
        separator = chance.choice(",;\t |")
        rows = ([*chance.sample(names, 2), str(chance.randint(1, 999))] for _ in range(3))
        text = "".join(separator.join(row) + "\n" for row in rows)
        assert text_of(text.encode(encoding)) == text


def test_names_in_another_latin_code_page_stay_different():
    names = text_of("Źory\nŤory\nŁory\nZory".encode("cp1250")).split("\n")
    assert len(set(names)) == 4


@pytest.mark.parametrize(("encoding", "name"), [("Shift_JIS", "東京"), ("KOI8-R", "Москва")])
def test_xml_declares_its_encoding(encoding, name):
    text = f'<?xml version="1.0" encoding="{encoding}"?><node id="{name}"/>'
    assert text_of(text.encode(encoding)) == text


def test_an_unknown_encoding_is_named():
    with pytest.raises(InputError, match="not text in 'klingon'"):
        text_of(b'<?xml version="1.0" encoding="klingon"?><a/>')


def test_the_library_loads_only_when_a_file_is_read():
    code = "import sys, braidcast.network.readers; sys.exit('charset_normalizer' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
