"""The live page in a real browser, on real node processes."""

import json
import time
from asyncio import to_thread

import pytest
from selenium.webdriver import Keys

import braidcast
from tests import helpers
from tests.report.browser import Page, chromium
from tests.watch.client import serving

PRECEDES = 2  # a bit of compareDocumentPosition
RELAY = "</script><img src=x onerror=document.title='x'>"
LINKS = [("S", "A", 9), ("S", "B", 9), ("A", "B", 9), ("S", RELAY, 3), (RELAY, "A", 3)]


@pytest.fixture(scope="module")
def browser():
    with chromium(offline=False) as browser:
        yield browser


@pytest.fixture
def port():
    with helpers.reserved_port() as port:
        yield port


@pytest.fixture
def network(tmp_path):
    """A triangle, and a relay beside it: 15 Mbit/s in all."""
    links = (
        f'{{from = {json.dumps(u)}, to = {json.dumps(v)}, capacity = "{c}M"}}' for u, v, c in LINKS
    )
    head = 'title = "<b>Triangle"\nsource = "S"\nreceivers = ["A", "B"]'
    (path := tmp_path / "net.toml").write_text(f"{head}\nlinks = [{', '.join(links)}]")
    return path


def wait_for(condition):
    """A look at the page is dear, and it changes only five times a second."""
    return helpers.wait_for(lambda: condition() or time.sleep(0.2))


class Operator(Page):
    """Uses the controls by pointer, or by the keyboard alone."""

    by_keyboard = False

    def reach(self, selector):
        (element,) = self(selector)
        if self.by_keyboard:
            for _ in range(30):
                order = self.each(selector, "document.activeElement.compareDocumentPosition(e)")[0]
                if not order:
                    return element
                keys = [Keys.SHIFT, Keys.TAB] if order & PRECEDES else [Keys.TAB]
                self.browser.switch_to.active_element.send_keys(*keys)
            pytest.fail(f"Tab does not lead to {selector}")
        return element

    def choose(self, menu, place):
        self.reach(menu)
        if self.by_keyboard:
            self.press(Keys.HOME, *[Keys.DOWN] * place)
        else:
            mark = self.boxes(".links line" if menu == "#link" else ".nodes > g")[place]
            self.touch([(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)])

    def push(self, selector):
        button = self.reach(selector)
        self.press(Keys.ENTER) if self.by_keyboard else button.click()

    def set_link(self, place, capacity):
        self.choose("#link", place)
        self.reach("[name=capacity]").send_keys(Keys.CONTROL, "a", Keys.NULL, capacity)
        self.push("[value=link]")

    def expect(self, rate):
        """The rate in force, and a picture whose proof adds up to it."""

        def shown():
            found = [self.answers.get("Rate"), *self.texts("#proof .sum [data-value]")]
            return found == [rate, rate] and not self(".planning")

        wait_for(shown)

    def wait_for_words(self, selector, words):
        wait_for(lambda: words in " ".join(self.texts(selector)))


@pytest.mark.parametrize(("width", "by_keyboard"), [(1300, False), (390, True)])
def test_changes_show_without_a_reload(browser, network, width, by_keyboard):
    with serving("run", network, "--watch") as process:
        page = Operator(browser, process.url, width)
        page.by_keyboard = by_keyboard
        page.expect("15 Mbit/s")
        page.each("html", "e.dataset.loaded = 'once'")
        assert (browser.title, page("img, h1 b")) == ("<b>Triangle · Braidcast", [])
        places = page.each(".nodes > g", "e.getBBox().x")

        page.set_link(0, "5M")
        page.expect("13 Mbit/s")
        page.choose("#node", 3)
        page.push("[value=kill]")
        page.expect("11.5 Mbit/s")
        assert page.texts("#troubles li") == [f"{RELAY} is down."]
        assert (len(page(".down-nodes > g")), len(page(".down-links line"))) == (1, 2)
        assert page.each(".nodes > g", "e.getBBox().x") == places

        page.set_link(2, "1M")
        page.expect("6 Mbit/s")
        wait_for(lambda: "Round by round" in page.texts("#view")[0])
        page.reach("#round").send_keys(Keys.END, Keys.HOME)
        assert page.texts("#round-name")[0].startswith("Round 1 of")
        page.press(Keys.END)
        assert "no shares can carry more than 6 Mbit/s" in page.texts("#caption")[0]
        page.choose("#view", 0) if by_keyboard else page.pick("All flows")

        # A sample is sized for the rate at its start, so a wider network soon finishes it.
        page.choose("#node", 0)
        page.reach("[name=upload]").send_keys("1M")
        page.push("[value=limit]")
        page.expect("1 Mbit/s")
        page.push("#send")
        wait_for(lambda: page.texts(".carrying") and sum(page.column("links", "Traffic →")) > 5e5)
        wait_for(lambda: min(page.each("progress", "e.value"), default=0) > 0)
        wait_for(lambda: page.answers["Goodput"].endswith("bit/s"))
        page.reach("[name=upload]").send_keys(Keys.BACKSPACE * 2, "none")
        page.push("[value=limit]")
        page.expect("6 Mbit/s")
        page.wait_for_words("#progress", "The sample reached 2 receivers")
        page.wait_for_words("#events", "link S A 5M")
        assert page.each("html", "[e.dataset.loaded, e.scrollWidth <= e.clientWidth]") == [
            ["once", True]
        ]
        assert (page("img"), browser.get_log("browser")) == ([], [])
        browser.get("about:blank")


async def test_it_outlives_the_source_and_its_server(browser, network, port):
    async with braidcast.start(network, emulate=False) as net:
        await net.kill("S")
        command = ["watch", net.engine.local.folder / "operator.toml", "--port", port]
        with serving(*command) as first:
            page = await to_thread(Operator, browser, first.url)
            await to_thread(page.wait_for_words, "#alert", "The source, S, does not answer")
            await net.restart("S")
            await to_thread(page.expect, "15 Mbit/s")
            assert page.texts("#alert, [value=kill], [value=shape]") == []
        await to_thread(page.wait_for_words, "#alert", "lost its server")
        await net.link("S", "A", "5M")
        with serving(*command) as second:
            assert second.url == first.url
            await to_thread(page.expect, "13 Mbit/s")
            assert page.texts("#alert") == []
        browser.get("about:blank")
        assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []
