"""A matrix's title is followed where it is plain, and refused where it would take a guess."""

import pytest

CELLS = "   0   1\n0  N/A 1.0\n1  2.0 N/A\n"
HALF = ",a,b,c\na,,1,2\nb,,,3\nc,,,"
FULL = ",a,b,c\na,,1,2\nb,1,,3\nc,2,3,"


@pytest.mark.parametrize(
    "title",
    [
        "Bidirectional bandwidth (GB/s)",
        "Bi-directional test\nBandwidth (GB/s)",
        "Running device_to_device_bidirectional_memcpy.\nBandwidth (GB/s)",
        "Throughput in both directions",
        "Full-duplex rates",
        "GPU ↔ GPU",
    ],
)
def test_both_directions_may_be_each_or_their_sum(links, refusal, title):
    assert "--links oneway if a cell is one direction" in refusal(f"{title}\n{CELLS}")
    assert "--links duplex if each direction" in refusal(f"{title}\n{HALF}")
    ((forward, backward, shared),) = links(f"{title}\n{CELLS}", links="oneway").values()
    assert (backward, shared) == (2 * forward, 0)


def test_an_earlier_table_is_no_part_of_the_caption(links):
    earlier = "CPU(row) <-> GPU(column)\n  0 1\n0 5.0 6.0\nSUM host_bidirectional 11.0\n"
    assert links(f"{earlier}Bandwidth\n{CELLS}") == {("0", "1"): (1, 2, 0)}


def test_half_a_matrix_of_one_direction(refusal):
    assert "duplex if as much does" in refusal(f"Unidirectional bandwidth\n{HALF}")


@pytest.mark.parametrize(
    ("title", "forward"),
    [
        ("GPU(column) -> GPU(row)", 2),
        ("GPU(column) <- GPU(row)", 1),
        ("GPU(row) <- GPU(column)\nBandwidth", 2),
        ("Bandwidth from column to row", 2),
        ("Bandwidth from row to column", 1),
        ("Bandwidth; rows: receivers, columns: senders", 2),
        ("Bandwidth; rows are senders, columns are receivers", 1),
        ("Bandwidth, dst (row) and src (column)", 2),
        ("Bandwidth of client(row) -> server(column)", 1),
        ("Bandwidth; the columns are the sources", 2),
        ("Device to device bandwidth", 1),
    ],
)
def test_direction(read, title, forward):
    ((u, _, there, back, _),) = read(f"{title}\n{CELLS}", format="matrix").links()
    assert (there if u == 0 else back) == forward


@pytest.mark.parametrize(
    "top",
    [
        "CPU(row) <- GPU(column)\n",
        "socket (rows) to accelerator (columns), bandwidth\n",
        "Host to Device Bandwidth (GB/s)\n",
        "CPU -> GPU\nBandwidth (GB/s)\n",
        "Bandwidth; rows: NICs, columns: GPUs\n",
        "CPU\\GPU",
    ],
)
def test_rows_and_columns_of_two_kinds(refusal, top):
    assert "rows and the columns are different things" in refusal(top + CELLS)


def test_names_say_that_rows_and_columns_are_the_same_nodes(links):
    assert links("Host to device bandwidth\n" + FULL)["a", "b"] == (1, 1, 0)


def test_unit(read, refusal):
    assert max(read(f"The 100 Gbps fabric, bandwidth in MB/s\n{CELLS}").backward) == 16e6
    for title in ("Bandwidth in 100 Mbit/s", "Bandwidth of the 10Gbps ring", "Gbit/s or GB/s"):
        assert "--unit" in refusal(f"{title}\n{CELLS}")
        assert max(read(f"{title}\n{CELLS}", unit="kbit/s").backward) == 2000


def test_measured_pairs_may_share_a_port(read, tmp_path):
    def has_note(text, **options):
        return any("--limits" in note for note in read(text, **options).notes)

    (limits := tmp_path / "limits.csv").write_text("node,upload\na,1")
    pairs = "\na,b,1\na,c,2\nb,c,3"
    assert has_note(FULL)
    assert has_note("from,to,throughput" + pairs)
    assert not has_note(FULL, limits=limits)
    assert not has_note(",a,b,c\na,,1,\nb,1,,3\nc,,3,")
    assert not has_note("from,to,capacity" + pairs)
