"""What an open live page costs a transfer, how soon it shows a change, and its memory.

`python -m benchmarks.watch [cost] [lag] [memory] [large] [picture]`. It wants Chromium and an idle
machine. The last two run only when named: `large` is `lag` with 200 node processes, which swamp a
busy machine, and `picture` writes the README's.
"""

import asyncio
import base64
import io
import sys
import tempfile
import time
from asyncio import to_thread
from pathlib import Path
from statistics import mean, median

import psutil
from PIL import Image

import braidcast
from benchmarks.common import heading, power_law, row, write_random
from braidcast.network.writer import write_network
from tests.helpers import DEMO, ROOT, wait_for
from tests.report.browser import Page, chromium
from tests.watch.client import serving

PAIRS = 3
# The page itself notes when it first has the picture of a new plan.
NOTE_PLANS = """
    window.shownAt = [];
    const note = () => shownAt.push(Date.now() / 1000);
    new MutationObserver(note).observe(picture, { childList: true });
"""
# In the page, since the browser keeps every script that its driver sends.
MAKE_CHANGES = """
    const [first, end, done] = arguments;
    (async () => {
      for (let change = first; change < end; change++) {
        $("[name=capacity]").value = `${1000 + change}k`;
        $("[value=link]").click();
        const words = `(${formatRate(1000 * (1000 + change))})`;
        while (!$("#link").textContent.includes(words) || $(".planning")) {
          await new Promise((wake) => setTimeout(wake, 20));
        }
      }
    })().then(done);
"""


async def cost(browser, folder: Path) -> None:
    heading("demo network, emulated lines", "goodput unwatched", "with an open page", "cost")
    write_random(path := folder / "noise.bin", 30_000_000)
    goodputs = {False: [], True: []}
    for watch in [False, True] * PAIRS:
        async with braidcast.start(DEMO, watch=watch) as net:
            plan = await net.plan()
            if watch:
                await _open(browser, net.watch_url)
            goodputs[watch].append((await net.send(path)).goodput / plan.rate)
            await to_thread(browser.get, "about:blank")
    alone, watched = (mean(goodputs[watch]) for watch in (False, True))
    row(f"30 MB, mean of {PAIRS}", f"{alone:.1%}", f"{watched:.1%}", f"{1 - watched / alone:.1%}")


async def lag(browser, folder: Path) -> None:
    await _time_changes(browser, DEMO)


async def large(browser, folder: Path) -> None:
    await _time_changes(browser, _large(folder))


async def _time_changes(browser, network: Path) -> None:
    heading("node processes", "replanning, s", "from the proof to its picture, s", "worst")
    async with braidcast.start(network, watch=True, emulate=False) as net:
        await net.plan()
        page, names = await _open(browser, net.watch_url), net.initial.names
        link = net.initial.link(net.initial.incident[names.index(net.source)][0])
        plannings, lags = [], []
        for part in (0.1, 1, 0.2, 1, 0.3):
            await asyncio.sleep(3)
            await to_thread(browser.execute_script, NOTE_PLANS)
            epoch, started = (await net.peek()).epoch, time.time()
            await net.link(names[link.u], names[link.v], part * link.shared)
            while (brief := await net.peek()).epoch == epoch or not brief.planned:
                await asyncio.sleep(0.02)
            proved = time.time()
            await to_thread(wait_for, lambda page=page, proved=proved: _shown(page, proved))
            plannings.append(proved - started)
            lags.append(_shown(page, proved) - proved)
        row(len(names), f"{median(plannings):.2f}", f"{median(lags):.2f}", f"{max(lags):.2f}")
        await to_thread(browser.get, "about:blank")


async def memory(browser, folder: Path) -> None:
    """A change every ten seconds makes 360 in an hour. Here they come as fast as they are shown."""
    heading("changes", "page's heap, MB", "page's elements", "server and simulator, MB")
    with serving("run", DEMO, "--simulate", "--watch") as process:
        await _open(browser, process.url)
        browser.set_script_timeout(600)
        for change in range(1, 361, 40):
            browser.execute_async_script(MAKE_CHANGES, change, change + 40)
            if change % 120 == 81:
                browser.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
                heap = browser.execute_cdp_cmd("Runtime.getHeapUsage", {})["usedSize"]
                elements = browser.execute_cdp_cmd("Memory.getDOMCounters", {})["nodes"]
                resident = psutil.Process(process.pid).memory_info().rss
                row(change + 39, f"{heap / 1e6:.2f}", elements, f"{resident / 1e6:.1f}")


async def picture(browser, folder: Path) -> None:
    """The simulated demo network, a while after a relay died in the middle of a transfer."""
    browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
    write_random(path := folder / "release.tar", 90_000_000)
    async with braidcast.start(DEMO, watch=True, simulate=True) as net:
        await net.plan()
        page = await _open(browser, net.watch_url, 1280)
        transfer = asyncio.create_task(net.send(path))
        await net.sleep(14)
        await net.link("studio", "north", "2M")
        await net.sleep(14)
        await net.kill("pass")
        await net.sleep(16)
        height = page.boxes(".columns")[0]["bottom"] + 14
        clip = {"x": 0, "y": 0, "width": 1280, "height": height, "scale": 1}
        asked = {"clip": clip, "captureBeyondViewport": True}
        shot = await to_thread(browser.execute_cdp_cmd, "Page.captureScreenshot", asked)
        image = Image.open(io.BytesIO(base64.b64decode(shot["data"]))).convert("RGB")
        image.quantize(128, Image.Quantize.MAXCOVERAGE, 2).save(
            ROOT / "docs" / "watch.png", optimize=True
        )
        transfer.cancel()
        await asyncio.wait([transfer])


async def _open(browser, url: str, width: int = 1300) -> Page:
    page = await to_thread(Page, browser, url, width)
    await to_thread(wait_for, lambda: page.texts("#rounds"))
    return page


def _shown(page: Page, since: float) -> float | None:
    """When the picture was first replaced after a time. None while the page waits for a plan."""
    times = page.browser.execute_script("return $('.planning') ? [] : shownAt")
    return min((moment for moment in times if moment >= since), default=None)


def _large(folder: Path) -> Path:
    multicast = power_law(200, receivers=10)
    network, names = multicast.network, multicast.network.names
    network.source = names[multicast.source]
    network.receivers = tuple(names[node] for node in multicast.receivers)
    write_network(network, path := folder / "large.toml")
    return path


def main() -> None:
    parts = {part.__name__: part for part in (cost, lag, memory, large, picture)}
    with tempfile.TemporaryDirectory() as folder, chromium(offline=False) as browser:
        for name in sys.argv[1:] or ("cost", "lag", "memory"):
            asyncio.run(parts[name](browser, Path(folder)))


if __name__ == "__main__":
    main()
