"""The sink that serves the dashboard from a thread of its own."""

import asyncio
import errno
import logging
import os
import socket
import threading
from typing import Any

from stream_ar.dashboard.guard import is_loopback
from stream_ar.dashboard.views import Views
from stream_ar.errors import OperationError, require
from stream_ar.formats.ends import Sink
from stream_ar.messages import Message
from stream_ar.options.dashboard import DashboardOptions

log = logging.getLogger(__name__)


def _our_fault(record: logging.LogRecord) -> bool:
    """Whether the server's complaint is worth a line. Each malformed request would make one."""
    error = record.exc_info[1] if record.exc_info else None
    return not type(error).__module__.startswith("aiohttp")


log.addFilter(_our_fault)


class Dashboard(Sink):
    """Shows the messages written to it on a web page at `url`, until it is closed.

    Port 0 picks a free one. `title` names the source on the page. The page follows the newest
    samples of a `live` run, and shows the whole of any other.

    >>> with Dashboard(port=0) as dashboard:
    ...     dashboard.url.startswith("http://127.0.0.1:")
    True
    """

    def __init__(
        self,
        port: int = DashboardOptions.port,
        host: str = DashboardOptions.host,
        *,
        title: str = "",
        live: bool = True,
    ) -> None:
        options = DashboardOptions(port=port, host=host)
        web = require("aiohttp.web", "dashboard")
        from stream_ar.dashboard.routes import application

        self._views = Views(title, live)
        runner = web.AppRunner(
            application(self._views, host),
            access_log=None,
            logger=log,
            shutdown_timeout=0.2,
            handler_cancellation=True,
            max_line_size=2**16,  # a request may hold a long channel name
        )
        listener = _listen(options)
        self.url = _url(host, listener)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._serve, args=(web, runner, listener), name="dashboard", daemon=True
        )
        self._closing = asyncio.Event()
        self._thread.start()

    def write(self, message: Message) -> None:
        self._views.add(message)

    def close(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
            self._loop.close()

    def _serve(self, web: Any, runner: Any, listener: socket.socket) -> None:
        async def serve() -> None:
            await runner.setup()
            await web.SockSite(runner, listener).start()
            await self._closing.wait()
            await runner.cleanup()

        with listener:
            self._loop.run_until_complete(serve())


def _listen(options: DashboardOptions) -> socket.socket:
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    try:
        listener = socket.create_server((options.host, options.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OperationError(
                f"port {options.port} is in use on {options.host}; "
                "choose another with --port, or --port 0 for any free one"
            ) from error
        known = error.errno is not None and error.errno > 0
        reason = os.strerror(error.errno or 0) if known else "the name is not known"
        raise OperationError(
            f"cannot serve the dashboard on {options.host} port {options.port}: {reason}"
        ) from error
    if not is_loopback(listener.getsockname()[0]):
        log.warning("the dashboard has no login: whoever can reach %s can read it", options.host)
    return listener


def _url(host: str, listener: socket.socket) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
