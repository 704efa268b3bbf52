"""The web application: the page's files, and the two questions that the page asks."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path

import orjson
from aiohttp import web

from stream_ar.dashboard import guard
from stream_ar.dashboard.shapes import Json
from stream_ar.dashboard.views import Views

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_REST = 4  # seconds of rest for each second of work, however many browsers are asking


def application(views: Views, host: str) -> web.Application:
    """The application for a server that listens on `host`.

    The page asks, and asks again once it has drawn the answer. Nothing is pushed, so a slow browser
    has no queue to fill: it only sees fewer frames.
    """
    names = guard.own_names(host)
    turn = asyncio.Lock()
    rested = 0.0

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        reached = request.get_extra_info("sockname", (host,))[0]
        if reason := guard.refusal(request.headers, names | {reached}):
            raise web.HTTPForbidden(text=reason)
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(guard.HEADERS)

    async def answer(view: Callable[[], Json | None]) -> web.Response:
        nonlocal rested
        async with turn:
            await asyncio.sleep(rested - time.monotonic())
            begun = time.thread_time()
            body = orjson.dumps(view(), option=orjson.OPT_SERIALIZE_NUMPY)
            rested = time.monotonic() + _REST * (time.thread_time() - begun)
        return web.Response(body=body, content_type="application/json")

    async def overview(request: web.Request) -> web.Response:
        search = request.query.get("search", "")[:100]
        page, alerts = _whole(request, "page") or 0, _whole(request, "alerts") or 50
        shown, own_alerts = request.query.get("channel"), "own_alerts" in request.query
        return await answer(lambda: views.overview(search, page, shown, alerts, own_alerts))

    async def channel(request: web.Request) -> web.Response:
        name, linear = request.query.get("name", ""), "linear" in request.query
        stop, span = _whole(request, "stop"), _whole(request, "span")
        width = min(max(_whole(request, "width") or 1000, 100), 4000)
        height = min(max(_whole(request, "height") or 100, 16), 256)
        return await answer(lambda: views.channel(name, stop, span, width, height, linear))

    app = web.Application(middlewares=[guarded])
    app.on_response_prepare.append(add_headers)
    app.router.add_get("/v1/overview", overview)
    app.router.add_get("/v1/channel", channel)
    # Each file has a route of its own, so no path from a request ever reaches the disk.
    static = Path(str(files("stream_ar.dashboard") / "static"))
    for path in static.rglob("*"):
        if path.suffix in _TYPES:
            route = "/" + path.relative_to(static).as_posix().removesuffix("index.html")
            app.router.add_get(route, _file(path))
    return app


def _file(path: Path) -> Handler:
    body = path.read_bytes()

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8")

    return serve


def _whole(request: web.Request, name: str) -> int | None:
    text = request.query.get(name)
    if text is None:
        return None
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number, 0 or more")
    return int(text)
