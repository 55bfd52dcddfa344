import re
from dataclasses import replace

import pytest

from braidcast.network.plan import Distance, Limit, Plan, Tree
from braidcast.report.summary import bottlenecks, summarise
from tests.report.test_report import THIN, links_file

PLAN = Plan("S", ("A", "B"), 2.0, 2.0, True, (), None, ())
TREES = {"trees": (Tree(1.0, ()), Tree(0.6, ())), "single_tree_rate": 1.0}
COST = {"cost": 30.0, "ordinary_cost": 40.0}


def test_a_thin_link_is_among_the_bottlenecks(cli, tmp_path):
    summary = cli("solve", links_file(tmp_path, THIN), "--source", "s", "--receivers", "t").stdout
    assert re.search(r"a -- t +5 Mbit/s +price 1\n", summary)


def test_only_what_is_small_in_price_and_in_product_is_left_out():
    thin, wide, trace = (Distance("u", "v", "shared", *x) for x in [(1, 1), (1e9, 1e-5), (9, 1e-7)])
    closed = Limit("u", "upload", 0.0, 0.5)
    assert bottlenecks([thin, wide, trace], [closed]) == ([thin, wide], [closed])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (TREES | {"trees_proved": True}, "1.6 by 2 trees, proved the best; coding gains 25.0%"),
        (TREES | {"trees_proved": False}, "not proved; coding gains at most 25.0%"),
        (TREES | {"rate": 1.6}, "coding gains nothing\nSingle tree  1, the best found"),
        (
            TREES | {"trees_proved": True, "rate": 1.6, "stats": {"gap": 0.3}},
            "proved within 20.0% of the best; coding gains at most 25.0%",
        ),
        (TREES | {"stats": {"gap": None}}, "coding gains at most 25.0%"),
        ({"trees": ()}, "no tree carries anything"),
        (
            COST | {"unit": "bit/s"},
            "15 for each unit sent; 25.0% saved against the ordinary plan's 20",
        ),
        (COST | {"asked_rate": 2.0, "feasible": True}, "at that rate\nCost         15 for"),
        ({"cost": 0.0, "ordinary_cost": 0.0}, "nothing saved"),
        ({"sources": ("S", "A")}, "from S, A to A, B\nRate         2 from each of 2 sources, 4 in"),
        ({"sources": ("B", "A")}, "from B, A to each other"),
    ],
)
def test_each_answer_has_its_line(fields, words):
    assert words in "\n".join(summarise(replace(PLAN, **fields), "Net"))
