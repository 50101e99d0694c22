"""Compile, or load from the cache, every kernel that a method can reach."""

import io

import numpy as np

from ..audio.take.first_pass import FirstPass
from ..audio.take.second_pass import SecondPass
from ..constants import BINS, RATE_HZ, WINDOW
from ..diagnostics.array_size import best_fits
from ..input.alignment import Alignment
from ..microphone.encoding import Encoding
from ..numerics.jit import IS_COMPILING
from ..settings import AnalysisSettings
from .arrangement import Change
from .stream import Pipeline

_CHANGES = (
    Change("seat", ("a", 0.0, 0.0)),
    Change("seat/remove", ("a",)),
    Change("rotate", (9.0, 0.0, 0.0)),
    Change("forget"),
)


def warm_up(method: str, stems: bool = False) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    if not IS_COMPILING:
        return

    def settings(**values: object) -> AnalysisSettings:
        return AnalysisSettings.checked(method=method, **values)

    # Bursts of noise with an echo, at a rate that needs the resampler, and with a silent second order.
    rate_hz = 2 * RATE_HZ
    bursts = np.random.default_rng(0).standard_normal(rate_hz) * (np.arange(rate_hz) % 4000 < 1500)
    scene = np.outer(bursts, [1, 0, 1, 2**0.5]) + 0.5 * np.outer(np.roll(bursts, 150), [1, 3**0.5, 0, 0])
    encoding = Encoding(np.eye(9, 4), np.ones((3, BINS), complex))
    pipeline = Pipeline(settings(seat=["a=0,0"] if method == "default" else []), rate_hz, encoding, stems)
    pipeline.feed(scene)
    pipeline.echogram()
    pipeline.estimator.acoustics()
    pipeline.skip(2 * rate_hz)
    if method == "default":
        control = Pipeline(settings(order=1), RATE_HZ).live_control((0.0, 0.0, 0.0))
        for change in _CHANGES:
            control.apply(change)
    Pipeline(settings(array="tetra"), RATE_HZ).feed(scene[:WINDOW])
    Pipeline(settings(order=1, reference=5), RATE_HZ, stems=stems).feed(scene[:WINDOW, [0, 1, 2, 3, 0]])
    Alignment(np.arange(2), np.arange(2)).aligned(np.zeros((1, 2), np.float32))
    table = np.zeros((1, 2), np.float32)
    best_fits(table, table[:0], np.ones(0), np.ones(0))


def warm_up_take() -> None:
    """Run the passes over a take in which one source sounds for long enough to get a beam of its own."""
    settings = AnalysisSettings.checked(order=1)
    samples = 4 * RATE_HZ
    bursts = np.random.default_rng(0).standard_normal(samples) * (np.arange(samples) % 4000 < 2500)
    take = np.outer(bursts, [0.1, 0, 0, 0.1]).astype(np.float32)
    first_pass = FirstPass(Pipeline(settings, RATE_HZ))
    first_pass.feed(take)
    SecondPass(Pipeline(settings, RATE_HZ), first_pass.plan(()), io.BytesIO()).run([take])
