"""Spare capacity goes to the arcs that have a load, and nothing is overfilled."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.protocol.planning import allowances
from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.terms import Limits, LinkTerms
from tests.protocol.planning import checks


def part_of(*arcs, upload=None):
    """Each arc is (terms, load, load back)."""
    blank = {"share": 0.0, "allowance": 0.0, "flows": {}, "flows_in": {}}
    links = [
        LinkPart(neighbour=f"n{i}", terms=terms, load=load, load_in=back, **blank)
        for i, (terms, load, back) in enumerate(arcs)
    ]
    part = Part(rate=1.0, links=links, cuts=[], receiver=None)
    return allowances.restated(part, {x.neighbour: x.terms for x in links}, Limits(upload=upload))


@pytest.mark.parametrize(
    ("terms", "loads", "expected"),
    [
        ((0, 0, 12), (2, 0), 12),
        ((0, 0, 12), (2, 1), 8),
        ((5, 5, 12), (2, 0), 17),
        ((5, 5, 12), (2, 9), 5),
    ],
)
def test_a_link_goes_to_its_loads(terms, loads, expected):
    assert part_of((LinkTerms.of(*terms), *loads)).links[0].allowance == pytest.approx(expected)


def test_what_a_narrow_link_cannot_take_of_a_limit_goes_to_the_others():
    narrow, wide = LinkTerms.of(4, 4, 0), LinkTerms.of(99, 99, 0)
    part = part_of((narrow, 4, 4), (wide, 1, 1), (wide, 3, 3), (wide, 0, 0), upload=16.0)
    assert [link.allowance for link in part.links] == pytest.approx([4, 3, 9, 0])
    assert list(allowances.grants(part, 16.0).values()) == pytest.approx([4, 3, 9, 0])


rates = st.just(0.0) | st.floats(-9, 25).map(lambda power: 10**power)


@given(st.lists(st.tuples(rates, rates), min_size=1, max_size=6), rates)
def test_a_limit_holds_its_loads_and_is_not_overfilled(arcs, spare):
    limit = sum(load for load, _ in arcs) + spare
    arcs = [(LinkTerms.of(load + room, load + room, 0), load, load) for load, room in arcs]
    part = part_of(*arcs, upload=limit)
    for given_out in [x.allowance for x in part.links], allowances.grants(part, limit).values():
        checks.check_limit(limit, given_out)
        for (terms, load, _), allowance in zip(arcs, given_out, strict=True):
            assert load / checks.ROUNDING <= allowance <= terms.outgoing
