"""The web server of the live page.

Every request must bring the token. It is never put in a cookie, which a browser would also send on
behalf of another site. So another site can neither read the page nor press its buttons.
"""

import asyncio
import hmac
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import NoReturn

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import ValidationError

from braidcast.network.errors import InputError, RunError
from braidcast.testbed.handle import RunningNetwork
from braidcast.watch.address import Address
from braidcast.watch.controls import Command, Controls
from braidcast.watch.metrics import metrics_of
from braidcast.watch.monitor import Monitor
from braidcast.watch.page import LivePage

MAX_REQUEST_BYTES = 16_384
METRICS_SECONDS = 3.0  # that a scrape waits for the nodes, before it takes their last answers
CLOSING_SECONDS = 0.5
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def watched(
    network: AbstractAsyncContextManager[RunningNetwork],
    address: Address,
    *,
    owns_timeline: bool = False,
) -> AsyncIterator[RunningNetwork]:
    """Enter a network that keeps a timeline, and serve its page until the block ends.

    With `owns_timeline`, the timeline's rows are deleted once they have been read.
    """
    async with network as net:
        net.engine.keep_pace()
        site = _Site(Monitor(net, owns_timeline=owns_timeline), address.token)
        runner = web.AppRunner(site.application, access_log=None, shutdown_timeout=CLOSING_SECONDS)
        await runner.setup()
        try:
            await web.SockSite(runner, address.listener).start()
            net.watch_url = address.url
            yield net
        finally:
            await runner.cleanup()


async def keep_running(net: RunningNetwork) -> NoReturn:
    """Until it is cancelled. A simulated network runs only while something waits for it."""
    while True:
        await net.sleep(3600)


class _Site:
    def __init__(self, monitor: Monitor, token: str) -> None:
        self._monitor, self._token = monitor, token
        self._controls = Controls(monitor)
        self._page = LivePage(monitor, self._controls)
        self.application = web.Application(
            middlewares=[self._admit], client_max_size=MAX_REQUEST_BYTES
        )
        self.application.cleanup_ctx.append(self._following)
        self.application.add_routes(
            [
                web.get("/", self._document),
                web.get("/state", self._state),
                web.post("/command", self._command),
                web.get("/metrics", self._metrics),
            ]
        )

    async def _following(self, _: web.Application) -> AsyncIterator[None]:
        self._task = asyncio.create_task(self._monitor.run())
        yield
        await self._controls.stop_sample()
        self._task.cancel()
        await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = request.query.get("token", bearer).encode(errors="replace")
        response: web.StreamResponse
        if not hmac.compare_digest(given, self._token.encode()):
            response = web.Response(
                status=403, text="Open the address that Braidcast printed, with its token.\n"
            )
        elif _is_from_another_site(request):
            response = web.Response(status=403, text="Only the page itself may ask for this.\n")
        elif self._task.done():  # a page that stood still would look like a quiet network
            response = web.Response(
                status=500, text=f"The watch failed: {self._task.exception()!r}\n"
            )
        else:
            response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _document(self, _: web.Request) -> web.Response:
        return web.Response(text=self._page.document, content_type="text/html")

    async def _state(self, request: web.Request) -> web.Response:
        self._monitor.viewed()
        return web.json_response(await self._page.changes(request.query.get("after", "")))

    async def _command(self, request: web.Request) -> web.Response:
        try:
            command = Command.model_validate_json(await request.read())
            status, words = 200, await self._controls.perform(command)
        except ValidationError as error:
            status, words = 400, f"this is no command: {error.errors()[0]['msg']}"
        except (InputError, RunError) as error:
            status, words = 400 if isinstance(error, InputError) else 409, str(error)
        return web.json_response({"message": words}, status=status)

    async def _metrics(self, _: web.Request) -> web.Response:
        self._monitor.viewed()
        if not self._monitor.source_is_silent:
            with suppress(RunError, TimeoutError):
                async with asyncio.timeout(METRICS_SECONDS):
                    await self._monitor.survey_if_due()
        body = metrics_of(self._monitor)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


def _is_from_another_site(request: web.Request) -> bool:
    """A second lock, should the token have leaked. A link to the page has no Origin."""
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host
