"""Compile, or load from the cache, every kernel that a method can reach."""

import numpy as np

from .active_order import active_order
from .analyzer import Analyzer
from .constants import BINS, RATE_HZ
from .default.atoms import ATOM
from .default.precedence import Precedence
from .default.walls import WallMap
from .encoding import Encoding
from .fourier import new_spectra


def warm_up(method: str) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    rate_hz = 2 * RATE_HZ
    noise = np.random.default_rng(0).standard_normal((2, rate_hz)) * (np.arange(rate_hz) % 4000 < 1500)
    front, left = np.array([[1, 0, 0, 3**0.5], [1, 3**0.5, 0, 0]])
    scene = np.outer(noise[0], front) + 0.5 * np.outer(np.roll(noise[0], 150), left)
    analyzer = Analyzer(1, rate_hz, method, encoding=Encoding(np.eye(4), np.ones((2, BINS), complex)))
    analyzer.process(scene)
    analyzer.echogram()
    active_order(new_spectra(9), np.zeros(3), 2)
    if method == "default":  # the rest waits for a second source or for a range
        WallMap().add(np.zeros(0, ATOM), np.array([1.0, 0.0, 0.0]), 1.0, 0.1)
        Precedence(2).update(np.zeros((2, 2, BINS), np.float32), np.zeros((2, BINS), np.float32), np.arange(2))
