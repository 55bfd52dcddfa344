import pytest

from tests.network.readers.samples import DOT


def test_the_grammar(read, links):
    assert links(DOT) == {
        ("a", "b"): (0, 0, 1e9),
        ("a", "c d"): (0, 0, 1e9),
        ("b", "e"): (1e7, 0, 0),
    }
    assert read(DOT).title == "two sites"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a -> b", {("a", "b"): (5, 0, 0)}),
        ("a -> b [dir=back]", {("b", "a"): (5, 0, 0)}),
        ("a -> b [dir=none]", {("a", "b"): (0, 0, 5)}),
        ("a -> b [arrowhead=none]", {("a", "b"): (0, 0, 5)}),
        ("a -> b [kind=duplex]", {("a", "b"): (5, 5, 0)}),
        ("a -> b; a -> b [capacity=1]", {("a", "b"): (6, 0, 0)}),
        ("a -> b; b -> c [style=invis]", {("a", "b"): (5, 0, 0)}),
        ("{edge [capacity=1]} a -> b; edge [capacity=2]", {("a", "b"): (5, 0, 0)}),
        ('0 [label="a"]; 1 [label=b]; 0 -> 1', {("a", "b"): (5, 0, 0)}),
    ],
)
def test_edges(links, body, expected):
    assert links(f"digraph {{ edge [capacity=5]; {body} }}") == expected


def test_a_strict_graph_has_no_parallel_edges(links):
    text = "strict graph { a -- b [capacity=5]; b -- a [capacity=7] }"
    assert links(text) == {("a", "b"): (0, 0, 7)}


def test_a_label_is_a_capacity_only_if_asked(links, refusal):
    text = 'graph { a -- b [label="10G"] }'
    assert "--capacity-attribute label" in refusal(text)
    assert links(text, capacity_attribute="label") == {("a", "b"): (0, 0, 1e10)}


MANY = "{" + " ".join(map(str, range(2000))) + "}"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("graph {\na -> b }", "line 2: not valid DOT: expected '--'"),
        ("graph { a -- b", "not the end of the file"),
        ('graph {\n"a -- b }', "line 2: not valid DOT: '\"a' is not closed"),
        ("graph { a -- b } graph { b -- c }", "more than one graph"),
        ("graph " + "{" * 200, "nested over 100 deep"),
        (f"graph {{ {MANY} -- {MANY} }}", "more than 1,000,000 edges"),
    ],
    ids=lambda value: value[-25:],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text)
