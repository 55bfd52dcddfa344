"""Pages in a real browser, one of which serves all these tests."""

import json

import networkx as nx
import pytest

from tests.report.browser import Page, chromium
from tests.report.test_report import links_file


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, cli, tmp_path):
    def show(*arguments, status=0, width=1200):
        result = cli("solve", *arguments, "--json", "--report", tmp_path / "page.html")
        assert result.returncode == status, result.stderr
        page = Page(browser, (tmp_path / "page.html").as_uri(), width)
        page.plan = json.loads(result.stdout)
        return page

    yield show
    assert browser.get_log("browser") == []  # no error, and nothing that the page tried to load


@pytest.fixture
def grid(tmp_path):
    """300 nodes, and one link from corner to corner."""
    edges = [*nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 20)).edges, (0, 299)]
    path = links_file(tmp_path, " ".join(f"n{u},n{v},5" for u, v in edges))
    return path, "--source", "n150", "--receivers", "n45,n250", "--method", "lp"
