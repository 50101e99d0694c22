"""The cost of a hop, from 48 kHz samples to a JSON line and OSC packets on loopback."""

import argparse
import contextlib
import gc
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import signal

from gtvv.core import Analyzer, default_method
from gtvv.core.constants import HOP, HOP_S, MAX_ORDER, RATE_HZ
from gtvv.core.input.stft import Stft
from gtvv.realtime.address import LOOPBACK, Address
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.sinks.osc import OscSink

from ...reports.display import print_table, progress
from .common import CARD_RATE_HZ, floor_s, scene

_BLOCK = HOP * CARD_RATE_HZ // RATE_HZ
_SETTLING_HOPS = 60
_ROUNDS = 3
_STAGES: dict[str, list[tuple[object, str]]] = {
    "input, STFT": [(Stft, "feed"), (Stft, "advance")],
    "the compiled hop": [(default_method, "hop")],
    "OSC": [(OscSink, "send")],
}


def time_hops(audio: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """The seconds that each hop took, and the mean number of sources once settled."""
    analyzer, seconds, sources = Analyzer(order, CARD_RATE_HZ), [], []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind((LOOPBACK, 0))
        with contextlib.closing(OscSink(Address(*receiver.getsockname()))) as sink:
            for at in range(0, len(audio) - _BLOCK + 1, _BLOCK):
                block = audio[at : at + _BLOCK, : (order + 1) ** 2].copy()
                began_s = time.perf_counter()
                for frame in analyzer.process(block):
                    to_line(frame)
                    sink.send(frame)
                    sources.append(len(frame.sources))
                seconds.append(time.perf_counter() - began_s)
    return np.array(seconds), float(np.mean(sources[_SETTLING_HOPS:]))


@contextlib.contextmanager
def _stage_clocks() -> Iterator[dict[str, float]]:
    """Times the stages from outside, since the core has no clocks."""
    spent_s: dict[str, float] = defaultdict(float)

    def timed(stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began_s = time.perf_counter()
            result = method(*arguments)
            spent_s[stage] += time.perf_counter() - began_s
            return result

        return call

    with contextlib.ExitStack() as patches:
        for stage, methods in _STAGES.items():
            for owner, name in methods:
                patches.enter_context(mock.patch.object(owner, name, timed(stage, getattr(owner, name))))
        yield spent_s


def report(args: argparse.Namespace) -> None:
    """Print the costs and their split."""
    orders = [args.order] if args.order else range(1, MAX_ORDER + 1)
    takes = {
        name: signal.resample_poly(scene(count, args.seconds).audio, CARD_RATE_HZ, RATE_HZ)
        for name, count in (("1 talker", 1), ("4 talkers", 4))
    }
    takes["silence"], costs, splits = np.zeros_like(takes["1 talker"]), [], []
    gc.freeze()  # as the service does
    with progress("timing hops", len(orders) * len(takes)) as advance:
        for order in orders:
            # In turns, keeping each one's best, so that a busy moment on the machine does not skew the ratios.
            rounds = [
                (floor_s((order + 1) ** 2), {n: time_hops(a, order) for n, a in takes.items()}) for _ in range(_ROUNDS)
            ]
            floor = min(floor for floor, _ in rounds)
            for name, audio in takes.items():
                seconds, sources = min((runs[name] for _, runs in rounds), key=lambda run: run[0].sum())
                settled, label = seconds[_SETTLING_HOPS:], f"order {order}, {name}"
                quantiles = (f"{1000 * value:.2f}" for value in np.quantile(settled, [0.5, 0.99, 1]))
                costs.append(
                    (
                        label,
                        f"{sources:.1f}",
                        *quantiles,
                        f"{settled.mean() / HOP_S:.1%}",
                        f"{settled.mean() / floor:.1f}",
                    )
                )
                if audio.any():
                    with _stage_clocks() as spent_s:
                        total_s = time_hops(audio, order)[0].sum()
                    shares = [spent_s[stage] / total_s for stage in _STAGES]
                    splits.append((label, *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))))
                advance(1)
    headings = ("", "sources", "median, ms", "99th, ms", "worst, ms", "of a core", "over the floor")
    print_table("A hop, from 48 kHz to JSON and OSC. The floor is an FFT and inverse of every channel", headings, costs)
    print_table("Its split by stage", ("", *_STAGES, "health, frames, JSON"), splits)
