"""The capture process for `--jack`: a JACK or PipeWire client with ports of its own.

out: {"rate_hz", "ports": [every audio output's name]}, and again after each {"look": true}
in:  {"channels", of which "references", "stems", "stem_delay_samples", "links", "bell"}
out: {"client", "is_fed", "links", "latency_samples"}, several times a second
"""

import contextlib
from typing import Any

import numpy as np

from ..return_ring import ReturnRing
from ..ring import Bell, RingWriter
from .child import Parent, serve
from .jack_links import Link, Links
from .libjack import CAPTURE, IS_INPUT, IS_OUTPUT, PLAYBACK, Client

_STEM_LATENCY_S = 0.080  # the stems' own delay, and the worker's time to make them
_POLL_S = 0.1
_LONGEST_PERIOD = 16_384  # in samples: twice the most that JACK and PipeWire offer


class _Ports:
    """Moves audio between the ports and the rings, from JACK's thread."""

    def __init__(self, client: Client, parent: Parent, request: dict[str, Any]) -> None:
        self._client, self.rate_hz = client, client.rate_hz
        inputs, references, stems = request["channels"], request["references"], request["stems"]
        for kind, count in {"in": inputs - references, "reference": references, "stem": stems}.items():
            for number in range(1, count + 1):
                client.register(f"{kind}_{number}", IS_OUTPUT if kind == "stem" else IS_INPUT)
        self._returns = ReturnRing(parent.memory_fd, self.rate_hz, inputs, stems)
        self._ring = RingWriter(parent.memory_fd, Bell(*request["bell"]), self.rate_hz, inputs)
        self._block = np.zeros((_LONGEST_PERIOD, inputs), np.float32)  # JACK's thread must not allocate
        self._stem_delay = request["stem_delay_samples"]
        self._had_xrun = self.is_fed = False
        self.trouble = ""
        client.on_period(self._process)
        client.on_xrun(lambda: setattr(self, "_had_xrun", True))
        client.on_shutdown(lambda: setattr(self, "trouble", "the server has stopped"))

    def latency_samples(self, period: int) -> int:
        """From an input port to a stem's, if there are any. The worker needs a period at least."""
        least = round(_STEM_LATENCY_S * self.rate_hz)
        return int(max(self._stem_delay + period, least)) if self._client.outputs else 0

    def _process(self, count: int) -> None:
        start = self._ring.written - (self.latency_samples(count) - self._stem_delay)
        if self.is_fed:
            block = self._block[:count]
            for column, port in enumerate(self._client.inputs):
                block[:, column] = self._client.samples(port, count)
            had_xrun, self._had_xrun = self._had_xrun, False
            self._ring.write(block.data.cast("B"), had_xrun)
        for stem, port in enumerate(self._client.outputs):
            self._returns.take(start if self.is_fed else -count, stem, self._client.samples(port, count))


class _LatencyReport:
    """Adds our latency to what the server knows of each path through us.

    PipeWire 0.3.65's library can deadlock or crash if the ranges are set from the latency callback while links are
    being made, so they are set from the thread that makes the links.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._paths = {CAPTURE: (client.inputs, client.outputs), PLAYBACK: (client.outputs, client.inputs)}
        self._told: dict[int, list[int]] = {}
        client.keep_latency_ranges()

    def update(self, samples: int) -> None:
        """Call this a few times a second."""
        for mode, (known, told) in self._paths.items():
            ranges = [self._client.latency_range(port, mode) for port in known]
            total = [max((found[end] for found in ranges), default=0) + samples for end in (0, 1)]
            if total != self._told.get(mode):
                self._told[mode] = total
                self._client.set_latency_range(told, mode, total)


def _capture(parent: Parent, cleanup: contextlib.ExitStack) -> None:
    client = Client("gtvv")
    cleanup.callback(client.close)
    request: dict[str, Any] = {"look": True}
    while request.get("look"):
        parent.say(rate_hz=(rate_hz := client.rate_hz), ports=client.audio_ports(IS_OUTPUT))
        request = parent.request()
    ports = _Ports(client, parent, request)
    links, report = Links(client, (Link(*link) for link in request["links"])), _LatencyReport(client)
    client.activate()
    while not ports.trouble and client.rate_hz == ports.rate_hz == rate_hz:
        report.update(latency := ports.latency_samples(client.period_samples))
        links.tend()
        ports.is_fed = links.is_fed
        if not ports.trouble:  # a dying server's empty answers must not replace the links
            parent.say(client=client.name, is_fed=links.is_fed, links=links.wanted, latency_samples=latency)
        parent.request(_POLL_S)
    raise OSError(ports.trouble or "the sample rate has changed")


if __name__ == "__main__":
    serve(_capture)
