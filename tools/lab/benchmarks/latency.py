"""The delay from a hop's last sample entering the callback to its OSC packet, through a JACK dummy server."""

import contextlib
import gc
import os
import shutil
import socket
import threading
import time

import numpy as np
from scipy import signal

from gtvv.core import Frame
from gtvv.core.constants import RATE_HZ
from gtvv.realtime.address import LOOPBACK, Address
from gtvv.realtime.service import Service
from gtvv.realtime.sinks.base import Outputs, Sink
from gtvv.realtime.sinks.osc import OscSink
from gtvv.realtime.sources.base import Block
from gtvv.realtime.sources.device import DeviceSource

from ...reports.display import print_table
from ..analysis import LabAnalyzer
from ..simulation.sound_card import jack_environment, sound_card
from .common import CARD_RATE_HZ, scene

_SERVER = "gtvv-bench"
_LOOP_S = 8.0


class _TimedDevice(DeviceSource):
    arrived_s = 0.0

    def read(self, timeout_s: float) -> Block | None:
        if block := super().read(timeout_s):
            self.arrived_s = block.arrived_s
        return block


class _Stopwatch(Sink):
    """Comes after the OSC sink, and reads that sink's packets back."""

    def __init__(self, device: _TimedDevice, receiver: socket.socket, seconds: float) -> None:
        self.delays_s: list[float] = []
        self._device = device
        self._receiver = receiver
        self._seconds = seconds

    def send(self, frame: Frame) -> None:
        while b"/gtvv/frame" not in self._receiver.recv(2048):
            pass
        self.delays_s.append(time.monotonic() - self._device.arrived_s)
        self.abandoned = frame.time_s >= self._seconds


def report(seconds: float, only_order: int | None) -> None:
    """Run live for `seconds`, and print the delays and the losses."""
    if not shutil.which("jackd"):
        print("Latency was not measured: it needs jackd.\n")
        return
    order = only_order or 4
    audio = signal.resample_poly(scene(1, _LOOP_S).audio[:, : (order + 1) ** 2], CARD_RATE_HZ, RATE_HZ)
    os.environ.update(jack_environment(_SERVER))
    gc.freeze()
    with contextlib.ExitStack() as stack:
        stack.enter_context(sound_card(audio, CARD_RATE_HZ, _SERVER))
        receiver = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        receiver.bind((LOOPBACK, 0))
        receiver.settimeout(5)
        device = stack.enter_context(contextlib.closing(_TimedDevice("array")))
        stopwatch = _Stopwatch(device, receiver, seconds)
        outputs = stack.enter_context(
            contextlib.closing(Outputs([OscSink(Address(*receiver.getsockname())), stopwatch]))
        )
        service = Service(device, lambda info: LabAnalyzer(order, info.rate_hz), outputs)
        service.run(threading.Event())
    status = service.status()
    delays_ms = 1000 * np.quantile(stopwatch.delays_s, [0.5, 0.99, 1])
    losses = (status.frames, status.dropped_samples, status.device_overflows, status.restarts)
    print_table(
        f"From the callback to the OSC packet, through JACK at 48 kHz for {seconds:g} s",
        ("", "median, ms", "99th, ms", "worst, ms", "frames", "dropped samples", "overflows", "restarts"),
        [(f"order {order}", *(f"{delay:.2f}" for delay in delays_ms), *map(str, losses))],
    )
