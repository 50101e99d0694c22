"""Prometheus metrics at /metrics, and /health."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from gtvv.core import Frame

from ..address import Address
from ..listener import listen_on
from ..status import Status
from .base import Sink

_MAX_CLIENTS = 8
_CLIENT_TIMEOUT_S = 3
_STUCK_S = 5.0


class _Handler(BaseHTTPRequestHandler):
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        assert isinstance(self.server, MetricsSink)
        code, kind, body = self.server.answer(self.path.partition("?")[0])
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


class MetricsSink(Sink):
    """Answers out of the newest status, so a scrape never touches the worker."""

    def __init__(self, address: Address) -> None:
        self._listener = listen_on(address, "--metrics")
        self._status = Status()  # Before the first status, the kernels may still be compiling.
        self._status_at_s = math.inf
        self._sources = 0
        self._client_slots = threading.Semaphore(_MAX_CLIENTS)
        self._registry = CollectorRegistry()
        self._registry.register(self)  # type: ignore[arg-type,unused-ignore]
        ProcessCollector(registry=self._registry)
        threading.Thread(target=self._accept, name="metrics", daemon=True).start()

    def send(self, frame: Frame) -> None:
        """Count the sources."""
        self._sources = len(frame.sources)

    def status(self, status: Status) -> None:
        """Keep the status."""
        self._status = status
        self._status_at_s = time.monotonic()

    def close(self) -> None:
        """Stop serving."""
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        """The status code, content type and body for a path."""
        if path == "/metrics":
            return HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(self._registry)
        if path == "/health":
            state = "stuck" if time.monotonic() - self._status_at_s > _STUCK_S else self._status.state
            return (
                HTTPStatus.OK if state == "running" else HTTPStatus.SERVICE_UNAVAILABLE,
                "text/plain",
                f"{state}\n".encode(),
            )
        return HTTPStatus.NOT_FOUND, "text/plain", b"try /metrics or /health\n"

    def collect(self) -> Iterator[Metric]:
        """The metrics, as prometheus_client asks for them."""
        status = self._status
        for name, meaning, value in (
            ("running", "1 while audio arrives", status.state == "running"),
            ("load_ratio", "The worker's busy time over the audio's duration", status.load),
            ("latency_seconds", "The last second's worst time from a block's arrival to its output", status.latency_s),
            ("pursuit_interval_hops", "Above 1 while load is shed", status.pursuit_interval),
            ("sources", "Sources in the newest frame", self._sources),
            ("input_warnings", "Standing warnings about the input", len(status.warnings)),
        ):
            yield GaugeMetricFamily(f"gtvv_{name}", meaning, float(value))
        if status.removed_db is not None:
            meaning = "How far the reference lowers the input while something plays"
            yield GaugeMetricFamily("gtvv_loudspeaker_removed_decibels", meaning, status.removed_db)
        for name, meaning, count in (
            ("frames", "Frames published", status.frames),
            ("dropped_samples", "Samples dropped because the worker fell behind", status.dropped_samples),
            ("device_overflows", "Breaks in which the device lost samples", status.device_overflows),
            ("capture_restarts", "Capture processes lost and replaced", status.restarts),
            ("send_errors", "Packets and lines that could not be sent", status.send_errors),
            (
                "control_dropped",
                "Control messages that were malformed, refused or too frequent",
                status.dropped_changes,
            ),
        ):
            yield CounterMetricFamily(f"gtvv_{name}", meaning, count)

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            try:
                client, peer = self._listener.accept()
            except OSError:
                time.sleep(0.1)
                continue
            if self._client_slots.acquire(blocking=False):
                threading.Thread(target=self._serve, args=(client, peer), daemon=True).start()
            else:
                client.close()

    def _serve(self, client: socket.socket, peer: object) -> None:
        try:
            with client, contextlib.suppress(OSError):
                _Handler(client, peer, self)  # type: ignore[arg-type]
        finally:
            self._client_slots.release()
