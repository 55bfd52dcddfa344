import datetime
import io
import re
import subprocess
import sys
import zipfile

import pytest

from braidcast.network import textfile
from braidcast.network.readers import read_limits
from braidcast.network.readers.tables import workbook as reader
from tests.network.readers.samples import workbook

LINKS = [["from", "to", "Mbit/s"], ["a", "b", 2.5], ["b", 7, 1000]]
READ = {("a", "b"): (0, 0, 2.5e6), ("b", "7"): (0, 0, 1e9)}
HOSTS = [["host", "upload (Mbit/s)"], ["a", 1], ["b", 2]]


def test_the_sheet_and_the_header_are_found(read, links):
    rows = [["Our links"], [], *([None, *row] for row in LINKS), [None, "Total", None, 1002.5]]
    book = workbook(About=[["Kept by", "Ann"]], Links=rows, Hosts=HOSTS)
    assert links(book) == READ
    network = read(book)
    assert network.uploads == {0: 1e6, 1: 2e6}
    assert "sheets not read: 'About'" in network.notes


def test_two_sheets_of_links_need_a_choice(links, refusal):
    book = workbook(Now=LINKS, Planned=LINKS[:2])
    assert "1 'Now', 2 'Planned'; give one's name or number with --table" in refusal(book)
    assert links(book, table="now") == READ
    assert len(links(book, table=2)) == 1


def test_a_unit_in_the_number_format(links):
    assert links(workbook('0.0 "Mbit/s"', Links=[["from", "to", "speed"], *LINKS[1:]])) == READ


def test_a_stored_number_has_no_thousands(read):
    assert list(read(workbook(Links=[["a", "b", 1.234], ["b", "c", 5]])).shared) == [1.234, 5]


def test_remarks_beside_and_below(read):
    network = read(workbook(Links=[*LINKS, ["a", "c", 1, None, "new"], [], ["Kept by Ann"]]))
    assert list(network.shared) == [2.5e6, 1e9, 1e6]
    assert network.notes[0] == "row 6 was skipped as a remark"
    assert network.notes[1] == "cells beside the table, from row 4, were not read"


def test_a_placeholder_is_not_a_formulas_result(read, refusal):
    def with_result(result):
        original = zipfile.ZipFile(io.BytesIO(workbook(Links=[*LINKS, ["a", "c", "=C2*2"]])))
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
            for name in original.namelist():
                archive.writestr(name, re.sub(b"<v ?/>|<v></v>", result, original.read(name)))
        return saved.getvalue()

    assert read(with_result(b"<v>5</v>")).shared[2] == 5e6
    assert "'=C2*2'" in refusal(with_result(b"<v>0</v>"))


def test_a_matrix_and_hosts(read, links, tmp_path):
    matrix = [[None, "a", "b"], ["a", None, 5], ["b", 3, None]]
    assert links(workbook(Grid=matrix)) == {("a", "b"): (5, 3, 0)}
    assert read(workbook(Hosts=HOSTS), "hosts.xlsx").switched
    assert read_limits(tmp_path / "hosts.xlsx").uploads == {"a": 1e6, "b": 2e6}


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([*LINKS, ["a", "c", "=C2*2"]], "sheet 'Links', row 4: link 'a' to 'c': capacity '=C2*2'"),
        ([*LINKS, ["a", "c", datetime.date(2026, 5, 2)]], "row 4: link 'a' to 'c': capacity"),
        ([*LINKS, [None, "c", 1]], "row 4: a link needs two nodes"),
        ([*LINKS[:1], ["a", "c", "1.000"]], "row 2: capacity '1.000' is ambiguous"),
        ([*LINKS, ["a", "#REF!", 1]], "row 4: a node's name is the error '#REF!'"),
        ([[*row, None, *row] for row in LINKS], "row 1: two tables stand side by side"),
        ([], "the workbook is empty"),
    ],
)
def test_refused(refusal, rows, reason):
    assert reason in refusal(workbook(Links=rows))


def test_size_limits(refusal, monkeypatch):
    book = workbook(Links=LINKS + [["a", "b", 1]] * 500)
    assert "damaged" in refusal(book[:-30])
    monkeypatch.setattr(reader, "MAX_CELLS", 1000)
    assert "limit of 1,000 cells" in refusal(book)
    monkeypatch.setattr(textfile, "MAX_BYTES", len(book))
    assert "unpacked, it is larger than the limit" in refusal(book)


def test_the_library_is_loaded_only_for_a_workbook():
    code = "import sys, braidcast.network.readers; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code]).returncode == 0
