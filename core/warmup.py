"""Compile, or load from the cache, every kernel that a method can reach."""

import numpy as np

from .analyzer import Analyzer
from .arrangement import Change
from .constants import BINS, RATE_HZ, WINDOW
from .microphone.encoding import Encoding
from .microphone.size import best_fits
from .numerics.jit import IS_COMPILING
from .packed.frame import PackedFrame
from .packed.json_text import sources_as_json
from .packed.osc import source_elements
from .take.first_pass import FirstPass


def warm_up(method: str, stems: bool = False) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    if not IS_COMPILING:
        return
    rate_hz = 2 * RATE_HZ
    noise = np.random.default_rng(0).standard_normal(rate_hz) * (np.arange(rate_hz) % 4000 < 1500)
    front, left = np.array([[1, 0, 1, 2**0.5], [1, 3**0.5, 0, 0]])
    scene = np.outer(noise, front) + 0.5 * np.outer(np.roll(noise, 150), left)
    encoding, seats = Encoding(np.eye(9, 4), np.ones((3, BINS), complex)), [("a", 0, 0)] * (method == "default")
    analyzer = Analyzer(2, rate_hz, method, encoding=encoding, stems=stems, seat=seats)
    source_elements(analyzer.feed(scene)[0][-1])
    sources_as_json(PackedFrame(0, 0.0, b"", 0, (), ()))
    analyzer.echogram()
    analyzer.skip(2 * rate_hz)
    if method == "default":
        FirstPass(Analyzer(1, RATE_HZ))
        desk = Analyzer(1, RATE_HZ).desk((0.0, 0.0, 0.0))
        for change in (("seat", ("a", 0.0, 0.0)), ("seat/remove", ("a",)), ("rotate", (9.0, 0.0, 0.0)), ("forget", ())):
            desk.apply(Change(*change))
    Analyzer(1, RATE_HZ, method, array="tetra").feed(scene[:WINDOW])
    Analyzer(1, RATE_HZ, method, stems=stems, reference=5).feed(scene[:WINDOW, [0, 1, 2, 3, 0]])
    best_fits(table := np.zeros((1, 2), np.float32), table[:0], np.ones(0), np.ones(0))
