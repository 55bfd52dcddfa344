"""The live page. It comes empty, and asks several times a second for the parts that changed."""

import asyncio
import secrets
import time
from pathlib import Path

from braidcast.report.page.document import SCRIPTS, STYLE, document, fill
from braidcast.report.page.picture import Picture
from braidcast.watch.controls import Controls
from braidcast.watch.monitor import Monitor
from braidcast.watch.page import panels
from braidcast.watch.page.plan import PlanParts
from braidcast.watch.scene import Scene

_HERE = Path(__file__).parent
_EMPTY = Picture(panels.EMPTY_DRAWING, "", "", {})
FRESH_SECONDS = 0.05  # for so long, all pages get the same parts
CHART_SECONDS = 0.5


class LivePage:
    def __init__(self, monitor: Monitor, controls: Controls) -> None:
        self.document = document(
            "Live",
            fill(_HERE / "live.html", network=_EMPTY.section()),
            [*SCRIPTS, _HERE / "controls.js", _HERE / "live.js"],
            [STYLE, _HERE / "live.css"],
            connects=True,
        )
        self._monitor, self._controls = monitor, controls
        self._plan_parts = PlanParts()
        self._scene: Scene | None = None
        self._parts: dict[str, tuple[int, object]] = {}  # each with the version that changed it
        self._run, self._version = secrets.token_hex(4), 0
        self._rendered_at = self._charted_at = 0.0
        self._rendering = asyncio.Lock()

    async def changes(self, after: str) -> dict[str, object]:
        """The parts that are newer than the version `after`, which may be another server's."""
        async with self._rendering:
            if time.monotonic() > self._rendered_at + FRESH_SECONDS:
                await self._render()
                self._rendered_at = time.monotonic()
        run, _, number = after.partition("-")
        known = int(number) if run == self._run and number.isdecimal() and len(number) < 20 else 0
        parts = {name: part for name, (version, part) in self._parts.items() if version > known}
        return {"version": f"{self._run}-{self._version}", "parts": parts}

    async def _render(self) -> None:
        monitor, scene, parts = self._monitor, self._monitor.scene, {}
        if scene and scene is not self._scene:
            # A large drawing takes a while, and this process may be feeding a transfer.
            parts = await asyncio.to_thread(self._plan_parts.render, scene)
            self._scene = scene
        parts |= panels.render(monitor, self._controls, self._scene)
        if time.monotonic() > self._charted_at + CHART_SECONDS:
            self._charted_at = time.monotonic()
            parts["timeline"] = panels.timeline(monitor)
        self._version += 1
        for name, part in parts.items():
            if name not in self._parts or self._parts[name][1] != part:
                self._parts[name] = self._version, part
