"""A working day through the live service, as fast as it goes, with the same trial at its start and at its end."""

import contextlib
import dataclasses
import gc
import itertools
import multiprocessing
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

import numpy as np
from pythonosc.udp_client import SimpleUDPClient

from gtvv.core import Frame
from gtvv.core.constants import HOP, HOP_S, RATE_HZ
from gtvv.core.extras import optional
from gtvv.core.input.stream import StreamInfo
from gtvv.core.pipeline.stream import Pipeline
from gtvv.realtime.address import LOOPBACK, Address
from gtvv.realtime.control.osc_port import ControlPort
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.memory import give_back_freed_memory
from gtvv.realtime.service import Service
from gtvv.realtime.sinks.base import Outputs, Sink
from gtvv.realtime.sinks.json_lines import JsonSink
from gtvv.realtime.sinks.osc import OscSink
from gtvv.realtime.sinks.stems import StemsSink
from gtvv.realtime.sources.base import Block, SourceEnded

from ..control import open_inbox
from ..settings.inputs import make_pipeline
from ..settings.record import Settings
from .soak_messages import PARTS, Accuracy, Plan

_TRIAL_MINUTES = 4  # The trial is played twice at each end, and scored the second time.

_Messages = list[tuple[str, Any]]  # These are OSC addresses with their arguments.


@dataclass(frozen=True)
class Burden:
    """The memory and time that the service took in one trial."""

    resident_mb: float
    hop_cost: float  # The service's time, over that of a new analyser that hears the same sound.


@dataclass(frozen=True)
class SoakResult:
    """`speed` is in times real time, with the making of the sound."""

    frames: int
    speed: float
    burdens: list[Burden]
    accuracies: list[Accuracy]
    stems_are_finite: bool


def resident_mb() -> float:
    """This process's resident memory."""
    with optional("gtvv soak", "soak"):
        import psutil
    return float(psutil.Process().memory_info().rss / 2**20)


class _Witness(Sink):
    """Records the frames of a trial."""

    def __init__(self) -> None:
        self.frames = 0
        self.stems_are_finite = True
        self.recording: IO[bytes] | None = None

    def stems(self, block: np.ndarray) -> None:
        self.stems_are_finite &= bool(np.isfinite(block).all())

    def send(self, frame: Frame) -> None:
        self.frames += 1
        if self.recording:
            self.recording.write(to_line(frame))


class _Day:
    """An AudioSource."""

    is_live = False
    is_patient = False
    can_stall = False
    fault = None

    def __init__(self, line: Connection, info: StreamInfo, on_minute: Callable[[_Messages], None]) -> None:
        self.witness = _Witness()
        self.burdens = list[Burden]()
        self._line = line
        self._info = info
        self._on_minute = on_minute
        self._blocks: Iterator[np.ndarray] = iter(())

    def schedule(self, minutes: int, recordings: list[Path], settings: Settings) -> None:
        first, last = (self._try(recording, settings) for recording in recordings)
        day = (block for _ in range(minutes) for part in self._minute() for block in part)
        self._blocks = itertools.chain(first, day, last)

    def connect(self, timeout_s: float) -> StreamInfo:
        return self._info

    def start(self, channels: int) -> None:
        pass

    def read(self, timeout_s: float) -> Block:
        if (samples := next(self._blocks, None)) is None:
            raise SourceEnded
        return Block(samples, time.monotonic())

    def close(self) -> None:
        pass

    def _minute(self) -> Iterator[np.ndarray]:
        self._on_minute(self._line.recv())
        for _ in range(PARTS):
            yield np.frombuffer(self._line.recv_bytes(), np.float32).reshape(-1, HOP, self._info.channels).copy()

    def _race(self, fresh_pipeline: Pipeline) -> Generator[np.ndarray, None, float]:
        """Play a minute to the service and to a new analyser, in turns, since the machine's speed keeps changing."""
        ours_s = 0.0
        theirs_s = 0.0
        for part in self._minute():
            began_s = time.thread_time()
            yield from part
            handed_over_s = time.thread_time()
            for block in part:
                fresh_pipeline.feed(block)
            ours_s = ours_s + handed_over_s - began_s
            theirs_s = theirs_s + time.thread_time() - handed_over_s
        return ours_s / theirs_s

    def _try(self, recording: Path, settings: Settings) -> Iterator[np.ndarray]:
        fresh_pipeline = make_pipeline(self._info, settings, stems=True)
        yield from self._race(fresh_pipeline)
        with recording.open("wb") as self.witness.recording:
            cost = yield from self._race(fresh_pipeline)
        self.witness.recording = None
        del fresh_pipeline
        gc.collect()
        give_back_freed_memory()
        self.burdens.append(Burden(resident_mb(), cost))


def _free_port() -> Address:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((LOOPBACK, 0))
        return Address(*probe.getsockname())


def _make_the_day(plan: Plan, line: Connection) -> None:
    from .soak_day import make_the_day  # The simulator is loaded in that process alone.

    make_the_day(plan, line)


def soak(settings: Settings, hours: float, seed: int, advance: Callable[[float], None]) -> SoakResult:
    """Push `hours` of a meeting room through a service with OSC, JSON, dry stems, a reference and a control port."""
    resident_mb()  # A missing package should be named before the hours, and not after.
    is_default = settings.method == "default"
    began_s = time.monotonic()
    plan = Plan(max(round(60 * hours) - _TRIAL_MINUTES, 0), settings.order or (None if is_default else 4), seed)
    line, far_end = multiprocessing.Pipe()
    maker = multiprocessing.get_context("spawn").Process(target=_make_the_day, args=(plan, far_end))
    with contextlib.ExitStack() as stack:
        maker.start()
        stack.callback(maker.kill)
        far_end.close()
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        receiver = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        receiver.bind((LOOPBACK, 0))
        # The published methods take no control messages.
        control = _free_port() if is_default else Address(*receiver.getsockname())
        feed = line.recv()
        controller = SimpleUDPClient(control.host, control.port)
        settings = dataclasses.replace(settings, array=feed.preset, control=control if is_default else None)
        inbox, settings = open_inbox(settings)

        def on_minute(messages: _Messages) -> None:
            advance(60)
            for message in messages:
                controller.send_message(*message)

        day = _Day(line, StreamInfo("the meeting room", RATE_HZ, feed.channels, references=1), on_minute)
        day.schedule(plan.minutes, recordings := [folder / "start.jsonl", folder / "end.jsonl"], settings)
        nowhere = stack.enter_context(open(os.devnull, "wb"))
        sinks = [day.witness, OscSink(Address(*receiver.getsockname())), JsonSink(nowhere.fileno())]
        sinks += [StemsSink(Path(os.devnull), settings.max_sources)]
        if inbox:
            sinks += [inbox, ControlPort(control, inbox)]
        outputs = stack.enter_context(contextlib.closing(Outputs(sinks)))
        Service(day, lambda info: make_pipeline(info, settings, stems=True), outputs).run(threading.Event())
        line.send(recordings)
        accuracies = line.recv()
    speed = day.witness.frames * HOP_S / (time.monotonic() - began_s)
    return SoakResult(day.witness.frames, speed, day.burdens, accuracies, day.witness.stems_are_finite)
