"""The report's answers and picture in a real browser."""

import itertools

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.helpers import BUTTERFLY, CAMPUS, DEMO, ROOT
from tests.report.browser import HOSTS, SCREEN, within
from tests.report.test_report import (
    NAMES,
    hostile,  # noqa: F401
    links_file,
)


def test_choosing_a_receiver_shows_its_flow(show):
    page = show(BUTTERFLY)
    assert page.answers["Rate"] == "20 Mbit/s"
    before = sorted(page.each(".arcs polygon", "e.getAttribute('points')"))
    page.pick("Flow to T1")
    assert (len(page.texts(".arcs > g")), len(page.texts(".arcs > .unused"))) == (9, 3)
    assert {"its flow in Mbit/s", "other flows"} <= set(page.texts(".legend li"))
    page(".chosen circle")[0].click()
    assert not page.texts(".unused")
    assert "other flows" not in page.texts(".legend li")
    assert sorted(page.each(".arcs polygon", "e.getAttribute('points')")) == before


def test_the_numbers_on_a_receivers_arrows_add_up_to_the_rate(show):
    page = show(DEMO)
    page.pick("Flow to quarry")
    leaving = page.texts('[data-arc="0"] text, [data-arc="2"] text, [data-arc="4"] text')
    assert sum(map(float, leaving)) == pytest.approx(14.75, abs=0.2)


def test_names_stay_text(show, browser, hostile):  # noqa: F811
    page = show(hostile)
    page("option")[-1].click()
    assert NAMES[1] in page.texts("#caption")[0]
    assert (browser.title, page("img, h1 b")) == ("<b>&$x · Braidcast", [])


@pytest.mark.parametrize(
    ("rate", "more", "status", "answer"),
    [(100, [], 0, "Yes"), (300, [], 1, "No"), (229, ["--max-rounds", 1], 1, "Undecided")],
)
def test_an_asked_rate_has_its_question_and_answer(show, rate, more, status, answer):
    page = show(CAMPUS, "--rate", f"{rate}M", *more, status=status)
    assert page.answers[f"Is {rate} Mbit/s feasible?"] == answer
    assert "converged" not in page.texts("header")[0]
    uses = page.each("#links tr.limiting", "Number(e.cells[4].dataset.value)")
    assert len(page(".limiting line")) == len(uses)
    if answer == "No":
        assert len(uses) == len(page("#proof tbody tr")) == 3
    else:
        assert not uses if answer == "Yes" else min(uses, default=1) > 0.9


@pytest.mark.parametrize("question", [[CAMPUS], HOSTS, [CAMPUS, "--sources", "studio,dorms"]])
def test_the_proof_adds_up_and_each_cut_can_be_seen(show, question):
    page = show(*question)
    bound = pytest.approx(page.plan["upper_bound"], rel=1e-5)
    terms = zip(page.column("proof", "Price"), page.column("proof", "Capacity"), strict=True)
    assert sum(price * capacity for price, capacity in terms) == bound
    assert sum(page.column("proof", "Product")) == bound
    assert page.texts("#proof tfoot td")[-1] == page.answers["Proved at most"]
    for name, cut in zip(page.offered("Cuts"), page.plan["cuts"], strict=True):
        page("#network figure")[0].send_keys("+++", Keys.LEFT * 9)
        page.pick(name)
        inside = set(cut["nodes"])
        assert set(page.each(".inside", "e.textContent.split(':')[0]")) == inside
        marked = page.each(".links .entering", "e.textContent.split(':')[0].split(' – ')")
        arcs = [(arc["from"], arc["to"]) for arc in page.plan["arcs"]]
        entering = {frozenset((u, v)) for u, v in arcs if v in inside and u not in inside}
        assert set(map(frozenset, marked)) == entering
        (frame,) = page.boxes("#network figure")
        assert all(within(link, frame) for link in page.boxes(".links .entering"))
        assert "bit/s" not in page.texts("#caption")[0]  # nothing invites a sum over the cuts
        assert {"in the cut", "limits the rate"} & {*page.texts(".legend li")} == {"in the cut"}
    page.pick("All flows")
    assert not page(".inside, .entering")


@pytest.mark.parametrize(("rule", "width"), [("paper", 1200), ("accelerated", 390)])
def test_the_slider_shows_each_rounds_shares_cut_and_flows(show, rule, width):
    page = show(DEMO, "--rule", rule, "--max-rounds", 4, "--trace", status=1, width=width)
    ends = page.each(".links line", "e.textContent.split(':')[0].split(' – ')")
    page("#round")[0].send_keys(Keys.END, Keys.HOME)
    for number, traced in enumerate(page.plan["trace"], 1):
        assert page.texts("#round-name") == [f"Round {number} of 4"]
        arrows = page.each(".arcs > g", "[+e.dataset.arc, e.textContent * 1e6]")
        shown = {tuple(ends[a // 2][:: -1 if a % 2 else 1]): share for a, share in arrows}
        shares = {(x["from"], x["to"]): x["share"] for x in traced["shares"] if x["share"] > 2e3}
        assert shown == pytest.approx(shares, rel=0.01)
        assert set(page.texts(".inside")) == set(traced["cuts"][0])
        assert f"carry {traced['rate'] / 1e6:.5g} Mbit/s" in page.texts("#caption")[0]
        flows = dict(
            page.each("#max-flows li", "[e.firstChild.textContent, e.lastChild.textContent]")
        )
        assert flows == {t: f"{flow / 1e6:.4g} Mbit/s" for t, flow in traced["flows"].items()}
        page.press(Keys.RIGHT)
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]
    page.pick("All flows")
    assert page.texts(".inside, #max-flows li") == []


def test_each_tree_can_be_seen(show):
    page = show(BUTTERFLY, "--trees")
    rates = [page.answers[key] for key in ("Rate with coding", "Rate without coding")]
    assert rates == ["20 Mbit/s", "18.75 Mbit/s"]
    assert page.answers["Best single tree"] == "10 Mbit/s"
    assert "proved the best" in page.texts("header")[0]
    links = page.each(".links line", "e.textContent.split(':')[0].split(' – ')")
    assert len(page.texts(".arcs > g")) == 9  # those that only trees use are hidden
    for name, tree in zip(page.offered("Trees"), page.plan["trees"], strict=True):
        page.pick(name)
        arcs = page.each(".arcs > :not(.unused)", "Number(e.dataset.arc)")
        assert sorted(links[a // 2][:: -1 if a % 2 else 1] for a in arcs) == sorted(tree["arcs"])
        assert f"{tree['rate'] / 1e6:.5g} Mbit/s" in name


def test_every_source_is_marked_and_may_receive(show):
    page = show(BUTTERFLY, "--sources", "S,T1,T2")
    assert sorted(page.each(".nodes g:has(rect)", "e.textContent")) == ["S", "T1", "T2"]
    page(".nodes rect + circle")[0].click()
    assert "from each of 2 sources" in page.texts("#caption")[0]


def test_a_large_network_has_amounts_for_a_receiver_and_names_when_zoomed(show, grid):
    page = show(*grid)
    assert (len(page.texts(".names text")), page.texts(".arcs text")) == (3, [])
    page.pick("Flow to n45")
    assert len(page.texts(".arcs text")) > 10
    assert not page.texts(".unused text")
    page("#zoom-in")[0].click()
    assert len(page.texts(".names text")) > 30


def test_a_dense_network_has_amounts_only_when_zoomed(show):
    page = show(ROOT / "examples" / "gpus.toml")
    assert (len(page.texts(".names text")), page.texts(".arcs text")) == (16, [])
    page("#zoom-in")[0].click()
    assert page.texts(".arcs text")


def test_a_drag_from_a_receiver_moves_the_picture_and_chooses_nothing(show, browser):
    page = show(CAMPUS)
    page("#zoom-in")[0].click()
    receiver = page(".receiver circle")[0]
    before = receiver.rect["x"]
    drag = ActionChains(browser, duration=0).click_and_hold(receiver)
    drag.move_by_offset(10, 0).move_by_offset(20, 0).release().perform()
    assert (receiver.rect["x"] - before, page(".chosen")) == (pytest.approx(30, abs=1), [])
    receiver.click()
    assert page(".chosen")


def test_after_back_the_controls_say_what_is_shown(show, browser):
    page = show(CAMPUS)
    page.pick("Flow to dorms")
    page("#links input")[0].send_keys("tower")
    browser.get("about:blank")
    browser.back()
    view, wanted = page.each("#view, #links input", "e.value")
    filtered = len(page("#links tbody tr")) < 11
    assert (view != "all", bool(wanted)) == (bool(page(".chosen")), filtered)


def test_a_phone_can_read_it(show):
    page = show(CAMPUS, width=390)
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]
    assert len(page.texts(".names text")) == 8
    for words in ("#network text", ".legend li", "#bounds text"):
        assert min(box["height"] for box in page.boxes(words)) >= 11
    labels, (frame,) = page.boxes("#network text"), page.boxes("#network figure")
    assert all(within(label, frame) for label in page.boxes(".names text"))
    for a, b in itertools.combinations(labels, 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["y"] - b["y"]) > 10
    for table, price in (("links", 2), ("proof", 1)):
        assert page.texts(f"#{table} th")[price] == "Price"
        assert page.boxes(f"#{table} th")[price]["right"] < frame["right"]


def test_a_finger_can_use_it(show):
    page = show(CAMPUS, width=390)
    page.each("#network figure", "e.scrollIntoView()")
    receiver = page.boxes(".receiver")[0]
    page.touch([(receiver["right"] + 12, receiver["top"])])
    assert page(".chosen")
    (frame,), (before,) = page.boxes("#network figure"), page.boxes(".nodes")
    y = frame["top"] + 150
    page.touch(*([(195 - gap, y), (195 + gap, y)] for gap in (40, 60, 80)))
    assert page.boxes(".nodes")[0]["width"] == pytest.approx(2 * before["width"], rel=0.05)
    page("#links tbody tr")[-1].click()
    assert not within(page.boxes("#links tbody tr")[-1], SCREEN)
    assert within(page.boxes("#back")[0], SCREEN)
    page("#back")[0].click()
    assert 0 < page.boxes("#links tbody tr:last-child:focus")[0]["top"] < SCREEN["bottom"]


def test_long_names_can_be_told_apart(show, tmp_path):
    names = [f"{'edge-cache.' * 4}{n}{tail}" for tail in ("", ".example.org" * 3) for n in "12"]
    path = links_file(tmp_path, " ".join(f"s,{name},1" for name in names))
    page = show(path, "--source", "s", "--receivers", "all", width=390)
    assert len(set(page.offered("Receivers"))) == len(set(page.texts(".names text")) - {"s"}) == 4
    assert max(map(len, page.texts(".names text"))) <= 28
    assert all(page.each("td.name", "e.scrollWidth <= e.clientWidth"))
    assert page.boxes("#links th")[2]["right"] < 390
