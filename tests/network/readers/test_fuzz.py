"""A damaged file is read, or refused in one line. Nothing but InputError may escape."""

import gzip
import io
import json
import os
import random
import zipfile

import pytest

from braidcast.network.errors import InputError
from braidcast.network.readers.formats import FORMATS
from tests.network.readers.samples import SAMPLES, workbook

AWKWARD = [*"[]{}()<>=\"'#&,;\n\t -0²٣", "null", "[]", "{}", "1e999", "9" * 5000, "\\ud800", "&#0;"]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 200))
OPTIONS = {
    "default_capacity": [1],
    "all_links": ["shared", "oneway"],
    "repeats": ["sum", "mean"],
    "columns": ["1,2", "2,1,3"],
    "table": [1, 2],
    "format": list(FORMATS),
}


def damaged(original, rng):
    data = bytearray(original)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        copied = data[other : other + rng.randint(1, 30)]
        patch = rng.choice([b"", rng.randbytes(1), copied, rng.choice(AWKWARD).encode()])
        data[at : at + rng.randint(0, 8)] = patch
    return bytes(data)


def rearranged(original, rng):
    """Lines and words are lost, doubled or swapped, which keeps more of a file valid."""
    separator = rng.choice([b"\n", b"\n", b" ", b","])
    parts = original.split(separator)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts) + 1)
        parts[at : at + rng.randint(0, 2)] = rng.choices(parts or [b""], k=rng.randint(0, 2))
    return separator.join(parts)


def is_read(read, content, name="net", **options):
    try:
        network = read(content, name, **options)
    except InputError as error:
        assert "\n" not in str(error)
        assert len(str(error)) < 2000
        return False
    assert min(network.forward + network.backward + network.shared, default=0) >= 0
    assert all(name.encode() for name in network.names)
    return True


@pytest.mark.parametrize("form", [*SAMPLES, "gz"])
def test_damaged_bytes(read, form):
    original = SAMPLES.get(form, SAMPLES["csv"]).encode()
    original = gzip.compress(original, mtime=0) if form == "gz" else original
    assert is_read(read, original)
    rng = random.Random(1)
    outcomes = {is_read(read, damaged(original, rng), f"net.{form}") for _ in range(ROUNDS)}
    assert outcomes == {True, False}


@pytest.mark.parametrize("form", SAMPLES)
def test_rearranged_and_with_any_options(read, form):
    rng, outcomes = random.Random(1), set()
    for _ in range(ROUNDS):
        options = {key: rng.choice(values) for key, values in OPTIONS.items() if rng.random() < 0.2}
        outcomes.add(is_read(read, rearranged(SAMPLES[form].encode(), rng), **options))
    assert outcomes == {True, False}


def test_damaged_workbooks(read):
    """Inside the archive, as its checksums would hide any other damage from the parser."""
    rows = [["Links"], ["from", "to", "Mbit/s"], ["a", "b", 1.5], ["b", 7, "=C3*2"]]
    original = zipfile.ZipFile(io.BytesIO(workbook('0.0 "Gbps"', links=rows)))
    parts = ["xl/workbook.xml", "xl/styles.xml", *["xl/worksheets/sheet1.xml"] * 3]
    rng = random.Random(1)
    for _ in range(ROUNDS // 4):
        victim = rng.choice(parts)
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
            for name in original.namelist():
                content = original.read(name)
                archive.writestr(name, damaged(content, rng) if name == victim else content)
        is_read(read, saved.getvalue())
        is_read(read, damaged(saved.getvalue(), rng))


def test_valid_json_of_any_shape(read):
    rng = random.Random(1)
    keys = ["nodes", "links", "graph", "elements", "data", "id", "source", "target", "pos", "name"]
    keys += ["edges", "graphs", "options", "arrows", "undirected"]

    def anything(depth):
        size = range(rng.randrange(4))
        match rng.randrange(3) if depth else 0:
            case 0:
                return rng.choice([None, True, 0, 1, 2.5, "", "a", "b"])
            case 1:
                return [anything(depth - 1) for _ in size]
        return {rng.choice(keys): anything(depth - 1) for _ in size}

    for _ in range(ROUNDS):
        content = json.loads(SAMPLES["json"])
        holder = rng.choice([content, content["nodes"][0], content["links"][0]])
        holder[rng.choice(keys)] = anything(3)
        is_read(read, json.dumps(content))


@pytest.mark.parametrize(
    ("form", "runs"),
    [
        ("toml", [" ", ".a", '"']),
        ("csv", [" ", "1", '"']),
        ("edges", [" ", "1", '"', ".a"]),
        ("gpus", [" ", "0"]),
        ("dicts", [" ", "(", "["]),
        ("json", [" ", "1", "["]),
        ("gml", [" ", "1", "[", '"']),
        ("dot", [" ", "1", "/*", "<"]),
        ("graphml", [" ", "<!--"]),
        *((form, [" ", "1"]) for form in ("brite", "dimacs", "sndlib", "repetita", "ns3")),
    ],
)
def test_long_runs_take_linear_time(read, form, runs):
    """The runs are so long that quadratic work, 10¹² steps, would be stopped as a hang."""
    text = SAMPLES[form]
    for run in runs:
        for at in (0, text.index("1")):
            is_read(read, text[:at] + run * 1_000_000 + text[at:], f"net.{form}")
