"""Compile, or load from the cache, every kernel that a method can reach."""

import io
from typing import Any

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

_RATE_HZ = 2 * RATE_HZ
_CHANGES = (
    Change("seat", ("a", 0.0, 0.0)),
    Change("seat/remove", ("a",)),
    Change("rotate", (9.0, 0.0, 0.0)),
    Change("forget"),
)


def _pipeline(rate_hz: int, encoding: Encoding | None = None, stems: bool = False, **settings: Any) -> Pipeline:
    """Make a pipeline that takes little memory, since the one for the real sound may exist already."""
    checked = AnalysisSettings.checked(max_sources=1, **settings)
    return Pipeline(checked, rate_hz, encoding, stems, is_brief=True)


def _run_bursts(method: str, stems: bool, scene: np.ndarray) -> None:
    """Use a rate that needs the resampler, and a silent second order."""
    encoding = Encoding(np.eye(9, 4), np.ones((3, BINS), complex))
    pipeline = _pipeline(_RATE_HZ, encoding, stems, method=method)
    pipeline.feed(scene)
    pipeline.echogram()
    pipeline.estimator.last_echoes(1)
    pipeline.estimator.acoustics()
    pipeline.skip(2 * _RATE_HZ)


def _run_changes() -> None:
    control = _pipeline(RATE_HZ, order=1).live_control((0.0, 0.0, 0.0))
    for change in _CHANGES:
        control.apply(change)


def _run_array(method: str, scene: np.ndarray) -> None:
    _pipeline(RATE_HZ, method=method, array="tetra").feed(scene[:WINDOW])
    Alignment(np.arange(2), np.arange(2)).aligned(np.zeros((1, 2), np.float32))
    table = np.zeros((1, 2), np.float32)
    best_fits(table, table[:0], np.ones(0), np.ones(0))


def warm_up(
    method: str, *, stems: bool = False, reference: bool = True, changes: bool = True, arrays: bool = True
) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate.

    Each kernel that is loaded keeps its memory, so those that a run cannot reach can be left out.

    Args:
        method: The method's name.
        stems: Whether there will be stems.
        reference: Whether a loudspeaker will be cancelled.
        changes: Whether the analysis will be changed while it runs.
        arrays: Whether the input may be an array's raw capsules.
    """
    if not IS_COMPILING:
        return
    bursts = np.random.default_rng(0).standard_normal(_RATE_HZ) * (np.arange(_RATE_HZ) % 4000 < 1500)
    scene = np.outer(bursts, [1, 0, 1, 2**0.5]) + 0.5 * np.outer(np.roll(bursts, 150), [1, 3**0.5, 0, 0])
    _run_bursts(method, stems, scene)
    if changes and method == "default":
        _run_changes()
    if arrays:
        _run_array(method, scene)
    if reference:
        _pipeline(RATE_HZ, stems=stems, method=method, order=1, reference=5).feed(scene[:WINDOW, [0, 1, 2, 3, 0]])


def warm_up_take() -> None:
    """Run the passes over a take in which one source sounds for long enough to get a beam of its own."""
    settings = AnalysisSettings.checked(order=1)
    samples = 4 * RATE_HZ
    bursts = np.random.default_rng(0).standard_normal(samples) * (np.arange(samples) % 4000 < 2500)
    take = np.outer(bursts, [0.1, 0, 0, 0.1]).astype(np.float32)
    first_pass = FirstPass(Pipeline(settings, RATE_HZ))
    first_pass.feed(take)
    SecondPass(Pipeline(settings, RATE_HZ), first_pass.plan(()), io.BytesIO()).run([take])
