import pytest

from tests.network.readers.samples import GPUS

CELLS = [[0, 1, 2, 0], [3, 0, 4, 0], [5, 6, 0, 7], [0, 0, 8, 0]]
ARCS = [(1, 3), (2, 5), (4, 6), (7, 8)]


def rows(pattern, separator, cell=str):
    lines = (separator.join(map(cell, row)) for row in CELLS)
    return "".join(pattern.format(name="abcd"[i], i=i, row=row) for i, row in enumerate(lines))


FORMS = {
    "named": ",a,b,c,d\n" + rows("{name},{row}\n", ","),
    "corner": "from/to;a;b;c;d\n" + rows("{name};{row}\n", ";", lambda x: f"{x},0" if x else "-"),
    "pandas": "   0  1  2  3\n" + rows("{i}  {row}\n", "  "),
    "names above": "a,b,c,d\n" + rows("{row}\n", ","),
    "names beside": rows("{name},{row}\n", ","),
    "bare": rows("{row}\n", " "),
    "counted": "4\n" + rows("{row}\n", "\t"),
    "savetxt": rows("{row}\n", " ", "{:.3e}".format),
    "printed array": rows(" [{row}]\n", " ", "{}.".format),
    "markdown": "| |a|b|c|d|\n|-|-|-|-|-|\n" + rows("| {name} | {row} |\n", " | "),
    "devices": "SRC\\DST GPU 0 GPU 1 GPU 2 GPU 3\n" + rows("GPU {i} -> {row}\n", " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_cell_is_one_direction(read, form):
    network = read(FORMS[form])
    assert list(zip(network.forward, network.backward, strict=True)) == ARCS
    assert len(network.names) == 4


def test_past_the_first_hundred_rows(read):
    text = "\n".join(",".join(str(int(i != j)) for j in range(120)) for i in range(120))
    assert sum(read(text).forward) == 120 * 119 / 2


def test_one_of_a_tools_matrices(links, refusal):
    assert "2 'Unidirectional P2P=Enabled Bandwidth Matrix (GB/s)', 3 'Bidi" in refusal(GPUS)
    assert links(GPUS, table=2) == {("0", "1"): (160e9, 200e9, 0)}
    assert "--links shared --repeats mean" in refusal(GPUS, table=3)
    assert links(GPUS, table=3, links="shared", repeats="mean") == {("0", "1"): (0, 0, 240e9)}


@pytest.mark.parametrize(
    ("top", "arcs"),
    [
        ("GPU(row) -> GPU(column) bandwidth (Mbit/s)\n", (1e6, 2e6)),
        ("GPU(row) <- GPU(column) bandwidth (Mbit/s)\n", (2e6, 1e6)),
        (
            "Bandwidths are in MB/sec\nUsing Read-only traffic type\nNuma node\nNuma node",
            (8e6, 16e6),
        ),
        ("dst\\src", (2, 1)),
    ],
)
def test_what_the_title_says(read, top, arcs):
    network = read(f"{top} 0 1\n0 N/A 1.0\n1 2.0 N/A\n")
    ((u, _, forward, backward, _),) = network.links()
    assert ((forward, backward) if u == 0 else (backward, forward)) == arcs


def test_a_triangle_states_each_link_once(links, refusal):
    assert links(",a,b,c\na,,1,2\nb,,,3\nc,,,")["b", "c"] == (0, 0, 3)
    zeros = ",a,b,c\na,0,1,2\nb,0,0,3\nc,0,0,0"
    assert "--links oneway" in refusal(zeros)
    assert links(zeros, links="shared")["b", "c"] == (0, 0, 3)


def test_refused(refusal):
    assert "the matrix is of 'RTT (ms)'" in refusal("RTT (ms)\n" + FORMS["named"])
    assert "--format matrix or --format edgelist" in refusal("9 5 3\n5 9 4\n3 4 9")
    assert "called 'a'; did you mean 'A'" in refusal(FORMS["named"].replace("a", "A", 1))
    assert "called 'a'; did you mean 'A'" in refusal(FORMS["corner"].replace("a", "A", 1))
    assert "encoded differently" in refusal("site,é,b,c\ne\u0301,0,1,2\nb,1,0,2\nc,1,2,0")
    assert "no square matrix" in refusal("a,b,1", format="matrix")
    assert "may be a matrix" in refusal("[[0,5,3],[5,0,4],[3,4,0]]", "net.json")
