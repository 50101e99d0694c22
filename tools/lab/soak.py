"""Hours of hostile audio through the live pipeline, as fast as it goes."""

import argparse
import contextlib
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gtvv.core import Frame
from gtvv.core.constants import HOP_S, RATE_HZ
from gtvv.core.extras import optional
from gtvv.realtime.address import LOOPBACK, Address
from gtvv.realtime.service import Service
from gtvv.realtime.sinks.base import Outputs, Sink
from gtvv.realtime.sinks.json_lines import JsonSink
from gtvv.realtime.sinks.osc import OscSink
from gtvv.realtime.sinks.stems import StemsSink
from gtvv.realtime.sources.pcm import PcmSource

from ..settings.inputs import make_analyzer
from .simulation.room import random_room
from .simulation.scoring import Score
from .simulation.signals import synthetic_talker, with_noise

_TAKE_S = 10
_TAKES_A_MINUTE = 6
_SCORED_FRAMES = round(60 / HOP_S)
_SCORING_STEP = 16


@dataclass(frozen=True)
class SoakResult:
    """Pairs are for the first minute and the last."""

    frames: int
    speed: float  # times real time
    resident_mb: tuple[float, float]
    scores: tuple[Score, Score]
    stems_are_finite: bool


def resident_mb() -> float:
    """This process's resident memory."""
    with optional("gtvv soak", "soak"):
        import psutil
    return float(psutil.Process().memory_info().rss / 2**20)


class _Witness(Sink):
    def __init__(self, advance: Callable[[float], None]) -> None:
        self.first: list[Frame] = []
        self.last: deque[Frame] = deque(maxlen=_SCORED_FRAMES // _SCORING_STEP)
        self.frames = 0
        self.stems_are_finite = True
        self.early_mb = 0.0
        self._advance = advance

    def stems(self, block: np.ndarray) -> None:
        self.stems_are_finite &= bool(np.isfinite(block).all())

    def send(self, frame: Frame) -> None:
        self.frames += 1
        if self.frames % _SCORING_STEP == 0:
            (self.first if self.frames <= _SCORED_FRAMES else self.last).append(frame)
            self._advance(_SCORING_STEP * HOP_S)
        if self.frames == 2 * _SCORED_FRAMES:  # both of this witness's lists are full
            self.early_mb = resident_mb()


def _takes(talker: np.ndarray, other: np.ndarray, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """A clean minute at each end. Between them: jumps of 80 dB, silence, NaNs and a second talker."""
    spoiled = np.where(rng.random(talker.shape) < 1e-4, np.float32(np.nan), talker)
    trials = (talker * 1e-4, talker, 0 * talker, spoiled, talker + other, other * 1e-4)
    for i in range(count):
        yield talker if i < _TAKES_A_MINUTE or i >= count - _TAKES_A_MINUTE else trials[rng.integers(len(trials))]


def soak(args: argparse.Namespace, advance: Callable[[float], None]) -> SoakResult:
    """Pipe `args.hours` of audio through a service with OSC, JSON and stems."""
    resident_mb()  # so that a missing package is named before the hours, not after
    rng = np.random.default_rng(args.seed)
    room = random_room(rng)
    truths = [room.response(room.random_source(rng), args.order or 4) for _ in range(2)]
    talker, other = (with_noise(truth.render(synthetic_talker(_TAKE_S, rng)), 20, rng) for truth in truths)
    takes = _takes(talker, other, round(args.hours * 3600 / _TAKE_S), rng)
    reading, writing = os.pipe()

    def pump() -> None:
        with contextlib.suppress(BrokenPipeError), open(writing, "wb") as pipe:
            for take in takes:
                pipe.write(np.ascontiguousarray(take).data)

    threading.Thread(target=pump, daemon=True).start()
    witness, began_s = _Witness(advance), time.monotonic()
    with (
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver,
        open(os.devnull, "wb") as nowhere,
        open(reading, "rb"),
    ):
        receiver.bind((LOOPBACK, 0))
        sinks = [
            witness,
            OscSink(Address(*receiver.getsockname())),
            JsonSink(nowhere.fileno()),
            StemsSink(Path(os.devnull), args.max_sources),
        ]
        with contextlib.closing(Outputs(sinks)) as outputs:
            source = PcmSource(reading, RATE_HZ, talker.shape[1], "f32")
            Service(source, lambda info: make_analyzer(info, args, stems=True), outputs).run(threading.Event())
    memory_mb, speed = (witness.early_mb, resident_mb()), witness.frames * HOP_S / (time.monotonic() - began_s)
    # Each minute starts after something else, so both get the same two seconds to settle.
    scores = [
        Score().add(list(frames)[round(2 / HOP_S / _SCORING_STEP) :], truths[0])
        for frames in (witness.first, witness.last)
    ]
    return SoakResult(witness.frames, speed, memory_mb, (scores[0], scores[1]), witness.stems_are_finite)
