"""Compile, or load from the cache, every kernel that a method can reach."""

import numpy as np

from .analyzer import Analyzer
from .constants import BINS, RATE_HZ
from .input.encoding import Encoding
from .input.meters import ChannelMeters
from .packed.frame import PackedFrame
from .packed.osc import source_elements


def warm_up(method: str, stems: bool = False) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    rate_hz = 2 * RATE_HZ
    noise = np.random.default_rng(0).standard_normal(rate_hz) * (np.arange(rate_hz) % 4000 < 1500)
    front, left = np.array([[1, 0, 0, 3**0.5], [1, 3**0.5, 0, 0]])
    scene = np.outer(noise, front) + 0.5 * np.outer(np.roll(noise, 150), left)
    analyzer = Analyzer(2, rate_hz, method, encoding=Encoding(np.eye(9, 4), np.ones((3, BINS), complex)), stems=stems)
    frame = analyzer.feed(scene)[0][-1]
    source_elements(frame)
    if isinstance(frame, PackedFrame):
        frame.sources_json()
    analyzer.echogram()
    analyzer.skip(2 * rate_hz)
    ChannelMeters(np.arange(4), np.ones(4, int), 2, np.arange(4)).add(np.zeros((4, BINS), np.float32), 0, BINS)
