"""Serves the page, and streams snapshots to it as server-sent events."""

import asyncio
import dataclasses
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import orjson
from aiohttp import web

from gtvv.core import Frame

from ..address import Address, is_numeric
from ..listener import listen_on
from ..sinks.base import Sink
from ..status import Status
from .changes import MAX_BODY_BYTES, PageChanges
from .snapshot import Scene

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

MAX_CLIENTS = 8
_INTERVAL_S = 0.06
_STALLED_CLIENT_S = 10
_GOODBYE_S = 0.05
_FILES = {
    "/": ("index.html", "text/html"),
    "/monitor.css": ("monitor.css", "text/css"),
} | {
    f"/{name}.js": (f"{name}.js", "text/javascript")
    for name in (
        "monitor",
        "link",
        "people",
        "tables",
        "controls",
        "edits",
        "angles",
        "charts",
        "sphere",
        "plan",
        "pen",
    )
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class MonitorSink(Sink):
    """Each client is sent the newest snapshot when it is ready for one, so a slow client only misses frames."""

    def __init__(self, address: Address, name: str | None = None, changes: PageChanges | None = None) -> None:
        self._listener = listen_on(address, "--web")
        machine = socket.gethostname().lower()
        self._host_names = {"localhost", address.host.lower(), machine, machine.partition(".")[0] + ".local"}
        self._scene = Scene(name)
        self._changes = changes
        self._snapshot = b""
        self._due_s = 0.0
        self._clients: set[asyncio.Event] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="monitor", daemon=True)
        self._closing = asyncio.Event()
        self._thread.start()

    def attach(self, pipeline: "Pipeline") -> None:
        """Keep the pipeline, for its levels, seats and GTVV."""
        self._scene.pipeline = pipeline

    def send(self, frame: Frame) -> None:
        """Take a snapshot if one is due."""
        self._scene.frame = frame
        if time.monotonic() >= self._due_s:
            self._publish()

    def status(self, status: Status) -> None:
        """A status goes out even without frames, so that the page can tell waiting from a dead link."""
        self._scene.status = status
        self._publish()

    def close(self) -> None:
        """Tell all clients that this is no crash, and hang up."""
        self.status(dataclasses.replace(self._scene.status, state="ended"))
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(0.5)

    def _publish(self) -> None:
        if self._clients:
            self._due_s = time.monotonic() + _INTERVAL_S
            snapshot = self._scene.snapshot(self._changes.inbox if self._changes else None)
            self._snapshot = b"data: " + orjson.dumps(snapshot, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n\n"
            self._loop.call_soon_threadsafe(self._wake_clients)

    def _wake_clients(self) -> None:
        for has_snapshot in self._clients:
            has_snapshot.set()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.add_routes([*(web.get(path, self._file) for path in _FILES), web.get("/events", self._events)])
        if self._changes:
            app.router.add_post("/change", self._changes.take)
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1, keepalive_timeout=10
        )
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._closing.wait()
        await asyncio.sleep(_GOODBYE_S if self._clients else 0)
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Another site must not read the room through a visitor's browser, directly or by rebinding its own name."""
        host = request.headers.get("Host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if not (is_numeric(name) or name in self._host_names):
            raise web.HTTPForbidden(text="Unknown host name: use this machine's IP address or its own name.")
        if request.headers.get("Origin", f"//{host}").lower().partition("//")[2] != host:
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        body = (resources.files(__package__) / name).read_bytes()
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _events(self, request: web.Request) -> web.StreamResponse:
        if len(self._clients) >= MAX_CLIENTS:
            raise web.HTTPServiceUnavailable(text=f"The monitor has {MAX_CLIENTS} viewers already: close one.")
        response = web.StreamResponse(headers=_HEADERS | {"Content-Type": "text/event-stream"})
        self._clients.add(has_snapshot := asyncio.Event())
        try:
            if request.transport:  # With small buffers, a slow client is not fed old snapshots.
                request.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
            await response.prepare(request)
            while await has_snapshot.wait():
                has_snapshot.clear()
                await asyncio.wait_for(response.write(self._snapshot), _STALLED_CLIENT_S)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        finally:
            self._clients.remove(has_snapshot)
        return response
