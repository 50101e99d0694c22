"""Serves the page, and streams snapshots to it as server-sent events. Nothing can be changed through it."""

import asyncio
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import numpy as np
import orjson
from aiohttp import web

from gtvv.core import Frame
from gtvv.core.constants import RATE_HZ
from gtvv.core.packed.frame import source_ids
from gtvv.core.room.naming import room_size_m, size_in_words, wall_names

from ..address import Address, is_numeric
from ..frame_json import to_line
from ..listener import listen_on
from ..sinks.base import Sink
from ..status import Status
from ..text import printable

if TYPE_CHECKING:
    from gtvv.core import Analyzer

MAX_CLIENTS = 8
_INTERVAL_S = 0.06
_STALLED_CLIENT_S = 10
_ENERGY_KEEP = 0.75  # a snapshot
_FILES = {
    "/": ("index.html", "text/html"),
    "/monitor.css": ("monitor.css", "text/css"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
    "/pen.js": ("pen.js", "text/javascript"),
    "/plan.js": ("plan.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _echogram(analyzer: "Analyzer", source_id: int | None) -> list[float]:
    return analyzer.echogram(source_id).astype(float).round(4).tolist()


class MonitorSink(Sink):
    """Each client is sent the newest snapshot when it is ready for one, so a slow client only misses frames."""

    def __init__(self, address: Address, name: str | None = None) -> None:
        self._listener = listen_on(address, "--web")
        machine = socket.gethostname().lower()
        self._host_names = {"localhost", address.host.lower(), machine, machine.partition(".")[0] + ".local"}
        self._name = name
        self._analyzer: Analyzer | None = None
        self._frame: Frame | None = None
        self._status = Status()
        self._snapshot = b""
        self._due_s = 0.0
        self._energy: np.ndarray | None = None
        self._clients: dict[asyncio.Event, int | None] = {}  # and the source that each has chosen
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="monitor", daemon=True)
        self._closing = asyncio.Event()
        self._thread.start()

    def attach(self, analyzer: "Analyzer") -> None:
        """Keep the analyser, for its levels and its GTVV."""
        self._analyzer = analyzer

    def send(self, frame: Frame) -> None:
        """Take a snapshot if anyone is watching and one is due."""
        self._frame = frame
        if self._clients and time.monotonic() >= self._due_s:
            self._publish()

    def status(self, status: Status) -> None:
        """A status goes out even without frames, so that the page can tell waiting from a dead link."""
        self._status = status
        if self._clients:
            self._publish()

    def close(self) -> None:
        """Hang up on all clients."""
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(0.5)

    def _publish(self) -> None:
        self._due_s = time.monotonic() + _INTERVAL_S
        running = self._status.state == "running"
        analyzer = self._analyzer if running else None
        chosen = (source_ids(self._frame) if self._frame else set()) & {*self._clients.copy().values()}
        walls = self._frame.walls if self._frame else ()
        snapshot = {
            "name": self._name,
            "status": vars(self._status) | {"input": printable(self._status.input)},
            "frame": orjson.Fragment(to_line(self._frame)[:-1]) if running and self._frame else None,
            "levels": list(analyzer.levels_dbfs().items()) if analyzer else [],
            "gtvv": _echogram(analyzer, None) if analyzer else [],
            "gtvv_step_ms": 1000 / RATE_HZ,
            "chosen_gtvvs": {str(i): _echogram(analyzer, i) for i in chosen} if analyzer else {},
            "peaks": list(analyzer.peaks_dbfs().values()) if analyzer else [],
            "energy": self._energy_shades(analyzer) if analyzer else [],
            "needs_height": bool(analyzer and analyzer.needs_mic_height),
            "wall_names": {str(i): name for i, name in wall_names(walls).items()},
            "room_size": size_in_words(room_size_m(walls)),
            "line_axis": analyzer.line_axis if analyzer else None,
        }
        self._snapshot = b"data: " + orjson.dumps(snapshot) + b"\n\n"
        self._loop.call_soon_threadsafe(self._wake_clients)

    def _energy_shades(self, analyzer: "Analyzer") -> list[list[int]]:
        """From 0 to 99, over the map's own range. Sound from all round alike gives 0."""
        power = analyzer.energy_map().astype(float)
        self._energy = energy = power if self._energy is None else _ENERGY_KEEP * self._energy + power
        return (99 * (energy - energy.min()) / (energy.max() + 1e-30)).astype(int).tolist()

    def _wake_clients(self) -> None:
        for news in self._clients:
            news.set()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.add_routes([*(web.get(path, self._file) for path in _FILES), web.get("/events", self._events)])
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1, keepalive_timeout=10
        )
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._closing.wait()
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
        news, chosen = asyncio.Event(), request.query.get("source", "")
        self._clients[news] = int(chosen) if chosen.isdecimal() and len(chosen) < 16 else None
        try:
            if request.transport:  # small buffers, so that a slow client is not fed the past
                request.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
            await response.prepare(request)
            while await news.wait():
                news.clear()
                await asyncio.wait_for(response.write(self._snapshot), _STALLED_CLIENT_S)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        finally:
            del self._clients[news]
        return response
