"""The cost of a hop, from samples to a JSON line and OSC packets on loopback."""

import contextlib
import gc
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
from pythonosc import osc_bundle_builder, osc_message_builder
from scipy import signal

from gtvv.core import Frame
from gtvv.core.audio.stems import separator
from gtvv.core.constants import HOP, HOP_S, MAX_ORDER, RATE_HZ
from gtvv.core.diagnostics import array_check, format_evidence, samples
from gtvv.core.input import stft
from gtvv.core.pipeline import hop
from gtvv.realtime.address import LOOPBACK, Address
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.sinks.osc import OscSink, source_elements

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from .common import CARD_RATE_HZ, floor_s, heard_by, scene

_SETTLING_HOPS = 60
_ROUNDS = 3
_KERNELS: dict[object, tuple[str, ...]] = {
    stft: ("copy_columns", "resample_hop", "keep_tail", "_transform"),
    samples: ("_meter", "_read"),
    array_check: ("take_frame",),
    format_evidence: ("add_spectra",),
    hop: tuple(stage.__name__ for stage in hop.STAGES),
    separator: ("copy_columns", "run_hop"),
}


@dataclass(frozen=True)
class _Work:
    name: str
    audio: np.ndarray
    rate_hz: int
    settings: dict[str, Any] = field(default_factory=dict)

    def blocks(self) -> list[np.ndarray]:
        size = HOP * self.rate_hz // RATE_HZ
        return [self.audio[at : at + size].copy() for at in range(0, len(self.audio) - size + 1, size)]


def _works(seconds: float, only_order: int | None) -> Iterator[_Work]:
    """Talkers at each order from a sound card, and then the loads that the manual quotes."""
    one = scene(1, seconds).audio
    four = scene(4, seconds).audio
    for order in [only_order] if only_order else range(1, MAX_ORDER + 1):
        audio = signal.resample_poly(one[:, : (order + 1) ** 2], CARD_RATE_HZ, RATE_HZ)
        yield _Work(f"order {order}, 48 kHz", audio, CARD_RATE_HZ, {"order": order})
    order = only_order or 4
    one, four = (audio[:, : (order + 1) ** 2] for audio in (one, four))
    yield _Work(f"order {order}", one, RATE_HZ, {"order": order})
    yield _Work(f"order {order}, 4 talkers", four, RATE_HZ, {"order": order})
    yield _Work("the same, stems", four, RATE_HZ, {"order": order, "stems": True})
    yield _Work(f"order {order}, silence", 0 * one, RATE_HZ, {"order": order})
    for array, array_order in (("ambeo", 1), ("respeaker-6", 2), ("zm1", 3)):
        yield _Work(f"raw {array}", heard_by(array, array_order, seconds), RATE_HZ, {"array": array})
    two = heard_by("respeaker-6", 2, seconds, talkers=2)
    yield _Work("ring, 2 talkers, stems", two, RATE_HZ, {"array": "respeaker-6", "stems": True})


def _time_hops(work: _Work) -> tuple[np.ndarray, list[Frame]]:
    """The seconds that each hop took, and the frames."""
    analyzer = LabAnalyzer(sample_rate_hz=work.rate_hz, **work.settings)
    seconds = []
    frames = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind((LOOPBACK, 0))
        with contextlib.closing(OscSink(Address(*receiver.getsockname()))) as sink:
            for block in work.blocks():
                began_s = time.perf_counter()
                for frame in analyzer.feed(block)[0]:
                    to_line(frame)
                    sink.send(frame)
                    frames.append(frame)
                seconds.append(time.perf_counter() - began_s)
    return np.array(seconds), frames


def _compiled_share(work: _Work) -> float:
    """Return the share of the time that is spent in kernels.

    They are timed from outside, since the core has no clocks.
    """
    spent_s = 0.0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent_s
            began_s = time.perf_counter()
            result = function(*arguments)
            spent_s += time.perf_counter() - began_s
            return result

        return call

    with contextlib.ExitStack() as patches:
        for module, names in _KERNELS.items():
            for name in names:
                patches.enter_context(mock.patch.object(module, name, timed(getattr(module, name))))
        total_s = _time_hops(work)[0].sum()
    return float(spent_s / total_s)


def _with_gtvv(frame: Frame) -> bytes:
    return b"".join(map(source_elements, frame.sources))


def _with_python_osc(frame: Frame) -> bytes:
    """Encode only the directions and reflections, which flatters python-osc."""
    bundle = osc_bundle_builder.OscBundleBuilder(osc_bundle_builder.IMMEDIATELY)
    for s in frame.sources:
        rows = [("/gtvv/doa", "iffff", (s.id, s.azimuth_deg, s.elevation_deg, s.confidence, s.distance_m or -1.0))]
        for e in s.reflections:
            values: Any = s.id, e.id, e.azimuth_deg, e.elevation_deg, e.delay_ms, e.gain, e.confidence
            rows.append(("/gtvv/reflection", "iifffff", values))
        for address, tags, values in rows:
            message = osc_message_builder.OscMessageBuilder(address)
            for tag, value in zip(tags, values, strict=True):
                message.add_arg(value, tag)
            bundle.add_content(message.build())
    return bytes(bundle.build().dgram)


def _encoder_rows(work: _Work) -> Iterator[tuple[str, str]]:
    seconds, frames = _time_hops(work)
    for name, encode in (("gtvv", _with_gtvv), ("python-osc", _with_python_osc)):
        began_s = time.perf_counter()
        for frame in frames:
            encode(frame)
        yield name, f"{(time.perf_counter() - began_s) / seconds.sum():.1%}"


def report(seconds: float, only_order: int | None) -> None:
    """Print the costs."""
    works = [*_works(seconds, only_order)]
    rows = []
    gc.freeze()  # The service does the same.
    with progress("timing hops", len(works)) as advance:
        for work in works:
            # The best of several, floor included, so that a busy moment on the machine does not skew the ratio.
            floors, passes = zip(*((floor_s(25), _time_hops(work)[0]) for _ in range(_ROUNDS)), strict=True)
            settled = np.min(passes, axis=0)[_SETTLING_HOPS:]
            times_ms = (f"{1000 * value:.2f}" for value in (settled.mean(), settled.max()))
            shares = f"{settled.mean() / HOP_S:.1%}", f"{settled.mean() / min(floors):.1f}"
            rows.append((work.name, *times_ms, *shares, f"{_compiled_share(work):.0%}"))
            advance(1)
    headings = ("", "mean, ms", "worst, ms", "of a core", "in FFT units", "in kernels")
    print_table("A hop, through to JSON and OSC. The unit is an FFT and inverse of 25 channels", headings, rows)
    one_talker = next(work for work in works if work.rate_hz == RATE_HZ)
    print_table(f"Encoding OSC at {one_talker.name}", ("", "of a hop"), _encoder_rows(one_talker))
