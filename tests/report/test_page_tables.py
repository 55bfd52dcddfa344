"""The report's tables in a real browser."""

import itertools

import pytest
from selenium.webdriver import Keys

from tests.helpers import CAMPUS, DEMO
from tests.report.browser import HOSTS, SCREEN, within
from tests.report.test_report import THIN, links_file


def test_the_table_sorts_and_filters(show):
    page = show(DEMO)
    assert len(page("#links tr.limiting")) == 9
    for descending in (True, False):
        page("#links th button")[3].click()
        capacities = page.column("links", "Capacity")
        assert (len(capacities), capacities) == (17, sorted(capacities, reverse=descending))
    page("#links input")[0].send_keys(" STUDIO ")
    assert (len(page.texts("#links tbody tr")), page.texts("#links .none")) == (3, [""])
    page("#links input")[0].send_keys("x")
    assert page.texts("#links .none") == ["No row has a node named “STUDIO x”."]


def test_limits_have_a_table_of_their_own(show):
    page = show(*HOSTS)
    assert (len(page("#limits tr.limiting")), len(page("#links tr.limiting"))) == (5, 0)
    page("#limits th button")[0].click()
    page("#limits tbody tr")[0].click()
    assert page(".found title")[0].get_attribute("textContent").startswith("annex: upload 20 M")
    page("#limits input")[0].send_keys("lab")
    assert [len(page.texts(f"#{table} tbody tr")) for table in ("limits", "links")] == [2, 10]


def test_a_thin_link_keeps_its_price_and_its_flow(show, tmp_path):
    page = show(links_file(tmp_path, THIN.replace("5M", "5k")), "--source", "s", "--receivers", "t")
    rows = page.each("#links tr.limiting", "[...e.cells].map((cell) => cell.textContent)")
    assert ["a", "t", "1", "5 kbit/s"] in [row[:4] for row in rows]
    assert all(row[-2] != "–" for row in rows)


def test_a_host_that_rules_a_rate_out_is_marked(show):
    page = show(*HOSTS, "--rate", "60M", status=1)
    assert (len(page(".halos circle")), page.texts("#limits .limiting .name")) == (1, ["dorm"])
    assert "host that rules the rate out" in page.texts(".legend li")


def test_the_rows_in_sight_add_up_to_the_bound_also_on_paper(show, browser, tmp_path):
    path = links_file(tmp_path, " ".join(f"s,r{i},{i + 1}M r{i},t,1G" for i in range(60)))
    page = show(path, "--source", "s", "--receivers", "t", width=700)

    def products():
        return page.each("#proof :is(tbody, tfoot) tr:not(.sum)", "+e.lastChild.dataset.value")

    assert (len(products()), sum(products())) == (41, pytest.approx(1830e6))
    assert page.texts("#proof .rest td") == ["20 more", "210 Mbit/s"]
    assert page.each("#proof .scroll", "e.scrollHeight - e.clientHeight") == [0]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed, links, edges = products(), page.boxes("#links tbody tr"), page.boxes("#links")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert (len(printed), sum(printed), len(links)) == (60, pytest.approx(1830e6), 120)
    assert all(within(row, edges[0]) for row in links)
    page("#proof input")[0].send_keys("r1")
    assert (len(products()), sum(products())) == (12, pytest.approx(1830e6))


def test_the_links_costs_add_up_to_the_least_cost(show, tmp_path):
    path = links_file(tmp_path, "s,t,4,9 s,a,4,1 a,t,4,2", "cost")
    page = show(path, "--source", "s", "--receivers", "t", "--least-cost", "--rate", 5)
    assert page.answers["Least cost"] == "4.2"
    assert "saved against" in page.texts("header")[0]
    assert sorted(page.column("links", "Cost")) == [1, 2, 9]
    assert sorted(page.column("links", "Part of cost")) == pytest.approx([0.8, 1.6, 1.8])


def test_a_row_brings_its_link_into_view_until_the_mark_is_cleared(show, grid):
    page = show(*grid)
    page("#links input")[0].send_keys("n299")
    row = page("#links tr[data-link='565']")[0]  # the long one
    for clear in (row.click, page("#zoom-reset")[0].click, lambda: page.press(Keys.ESCAPE)):
        row.click()
        (link,), (frame,) = page.boxes(".links .found"), page.boxes("#network figure")
        assert within(link, frame)
        assert within(frame, SCREEN)
        assert {"n0", "n299"} <= set(page.texts(".names text"))
        clear()
        assert not page(".found")


def test_a_long_table_shows_its_first_rows_also_after_sorting(show, tmp_path):
    pairs = itertools.combinations(range(65), 2)
    path = links_file(tmp_path, " ".join(f"n{u},n{v},1" for u, v in pairs))
    page = show(path, "--source", "n0", "--receivers", "n1", "--method", "lp")
    page.each("#links th:first-child button", "e.click()")
    assert len(page.each("#links tbody tr", "1")) == 40
    page.each("#links .more", "e.click()")
    assert len(page.each("#links tbody tr", "1")) == 2040
    assert page.texts("#links .more") == ["Show 40 more"]


def test_the_keyboard_chooses_a_row_and_pans(show):
    page = show(CAMPUS)
    page("#links th button")[-1].send_keys(Keys.TAB)
    page.press(Keys.DOWN, Keys.DOWN, Keys.UP, Keys.ENTER)
    assert page.each("tr.found", "e.sectionRowIndex") == [1]
    page.press("+++")
    (before,) = page.boxes(".links .found")
    page.press(Keys.LEFT, Keys.UP)
    (after,) = page.boxes(".links .found")
    assert [after[axis] - before[axis] for axis in "xy"] == pytest.approx([60, 60], abs=1)
    page.press(Keys.ESCAPE)
    assert page.each("tr:focus", "e.sectionRowIndex") == [1]
