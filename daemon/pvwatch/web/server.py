"""The HTTP server. It only ever answers GET."""

import asyncio
import contextlib
import ipaddress
import json
import logging
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from pvwatch.web.history import POINTS, SPANS, history
from pvwatch.web.overview import overview

if TYPE_CHECKING:
    from pvwatch.daemon import Daemon

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class Page:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        self._charts: dict[str, tuple[float, str]] = {}
        self._one_at_a_time = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[str | None]:
        """Gives its address; or None if the port cannot be had, which is no reason to stop measuring."""
        settings = self._daemon.settings.web
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._index)
        app.router.add_get("/health", self._health)
        app.router.add_get("/api/overview", self._overview)
        app.router.add_get("/api/history", self._history)
        app.router.add_static("/static", STATIC)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except (OSError, UnicodeError) as error:
            log.warning("web: no page, since %s. Set another [web] host or port", getattr(error, "strerror", error))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        try:
            yield (
                f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/" if runner.addresses else None
            )
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Another site can point its own name at 127.0.0.1, and so have a visitor's browser read a private page.
        if _is_loopback(self._daemon.settings.web.host) and not _is_loopback(request.url.host or ""):
            raise web.HTTPMisdirectedRequest(text="This page answers to localhost only. See host in [web].")
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    async def _index(self, _: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def _overview(self, _: web.Request) -> web.Response:
        return web.json_response(overview(self._daemon))

    async def _health(self, _: web.Request) -> web.Response:
        state = overview(self._daemon)
        problems = [
            f"{part['name']}: {part['error']}" for part in (*state["devices"], *state["outputs"]) if part["error"]
        ]
        problems += [f"{alert['kind']}: {alert['subject']}" for alert in state["alerts"]]
        failing = state["stale"] or self._daemon.journal.error or not self._daemon.is_making_progress
        status = "failing" if failing else "degraded" if problems else "ok"
        body = {"status": status, "problems": problems, "record_time": state["record_time"]}
        return web.json_response(body, status=503 if failing else 200)

    async def _history(self, request: web.Request) -> web.Response:
        if (span := request.query.get("span", "day")) not in SPANS:
            raise web.HTTPBadRequest(text=f"span is one of {', '.join(SPANS)}.")
        settings, clock = self._daemon.settings, self._daemon.clock
        async with self._one_at_a_time:  # and kept for a while, so that many viewers cost no more than one
            made, text = self._charts.get(span, (0.0, ""))
            if not text or clock.monotonic() - made > SPANS[span] / POINTS / 2:
                try:
                    text = await asyncio.to_thread(lambda: json.dumps(history(settings, span, clock.now())))
                except sqlite3.Error as error:
                    raise web.HTTPServiceUnavailable(text=f"The archive cannot be read: {error}") from None
                self._charts[span] = clock.monotonic(), text
        return web.json_response(text=text)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
