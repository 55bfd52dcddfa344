"""The report in a real browser."""

import os
import shutil

import networkx as nx
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.helpers import BUTTERFLY, DEMO, ROOT
from tests.report.test_report import NAMES, hostile  # noqa: F401

QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking"
QUIET += " disable-component-update disable-sync window-size=1200,1400"


@pytest.fixture(scope="module")
def browser():
    binary = shutil.which("chromium") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in QUIET.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


@pytest.fixture
def show(browser, cli, tmp_path):
    def show(*arguments):
        assert cli("solve", *arguments, "--report", tmp_path / "page.html").returncode == 0
        browser.get((tmp_path / "page.html").as_uri())
        return lambda selector: browser.find_elements(By.CSS_SELECTOR, selector)

    yield show
    assert browser.get_log("browser") == []  # no error, and nothing that the page tried to load


def test_choosing_a_receiver_shows_its_flow(show):
    find = show(BUTTERFLY)
    assert find("dd b")[0].text == "20 Mbit/s"
    before = sorted(arrow.get_attribute("points") for arrow in find(".arcs polygon"))
    Select(find("#receiver")[0]).select_by_visible_text("T1")
    assert (len(find(".arcs > g")), len(find(".arcs > .unused"))) == (9, 3)
    find(".chosen circle")[0].click()
    assert not find(".unused")
    assert sorted(arrow.get_attribute("points") for arrow in find(".arcs polygon")) == before


def test_the_numbers_on_a_receivers_arrows_add_up_to_the_rate(show):
    find = show(DEMO)
    Select(find("#receiver")[0]).select_by_visible_text("quarry")
    leaving_source = find('[data-arc="0"] text, [data-arc="2"] text, [data-arc="4"] text')
    assert sum(float(number.text or 0) for number in leaving_source) == pytest.approx(
        14.75, abs=0.2
    )


def test_the_table_sorts_and_filters(show):
    find = show(DEMO)
    assert len(find("tr.limiting")) == 9
    for descending in (True, False):
        find("th button")[3].click()
        capacities = [float(cell.text.split()[0]) for cell in find("td:nth-child(4)")]
        assert (len(capacities), capacities) == (17, sorted(capacities, reverse=descending))
    find("#filter")[0].send_keys("STUDIO")
    assert len(find("tbody tr:not([hidden])")) == 3


def test_names_stay_text(show, browser, hostile):  # noqa: F811
    find = show(hostile)
    assert (browser.title, find("img, h1 b")) == ("<b>&$x · Braidcast", [])
    assert [option.get_attribute("textContent") for option in find("option")[1:]] == NAMES[:2]


def test_a_thousand_nodes_show_their_names_when_zoomed(show, tmp_path):
    edges = nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 40)).edges
    (tmp_path / "net.csv").write_text(
        "u,v,capacity\n" + "".join(f"n{u},n{v},5\n" for u, v in edges)
    )
    find = show(tmp_path / "net.csv", "--source", "n500", "--receivers", "n45,n950")
    name = find(".minor")[0]
    assert name.value_of_css_property("display") == "none"
    find("tbody tr")[0].click()
    assert len(find(".found")) == 1
    assert name.value_of_css_property("display") != "none"


def test_limits_have_a_table_of_their_own(show):
    find = show(ROOT / "examples" / "hosts.csv", "--source", "studio", "--receivers", "all")
    assert (len(find("#limits tr.limiting")), len(find("#links tr.limiting"))) == (5, 0)
    find("#limits th button")[0].click()
    find("#limits tbody tr")[0].click()
    assert find(".found title")[0].get_attribute("textContent").startswith("annex: upload 20 M")
    find("#limits input")[0].send_keys("lab")
    assert [len(find(f"#{table} tbody tr:not([hidden])")) for table in ("limits", "links")] == [
        2,
        10,
    ]
