"""Other methods on the same audio: a talker on a simulated Eigenmike em32, at 16 kHz."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from scipy import integrate, signal

from gtvv.core.constants import BIN_HZ, BINS, HOP, MAX_ORDER, RATE_HZ, WINDOW
from gtvv.core.microphone.capsules import CapsuleArray
from gtvv.core.microphone.encoding import ambix_to_n3d, channel_orders
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import angle_between_deg
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.published.regression import WINDOW_FRAMES

from ...reports.display import print_table
from ..analysis import LabAnalyzer
from ..reference import gtvv_in_numpy, somp_in_numpy
from ..simulation.scoring import direction_of, mean
from .common import floor_s, scene

_ARRAY = cast(CapsuleArray, PRESETS["em32"])
_ORDER = 4
_GRID = integrate.lebedev_rule(47)[0]
_WINDOWS = 3  # This many windows are timed for each method that recomputes a whole window.

Locate = Callable[[np.ndarray], np.ndarray]  # It turns (frames, capsules, bins) into a direction.


def _capsules(ambix: np.ndarray) -> np.ndarray:
    strengths = _ARRAY.mode_strengths(MAX_ORDER, np.fft.rfftfreq(len(ambix), 1 / RATE_HZ))[channel_orders(MAX_ORDER)]
    field = np.fft.rfft(ambix @ ambix_to_n3d(MAX_ORDER), axis=0) * strengths.T
    return np.fft.irfft(field @ n3d_harmonics(_ARRAY.directions, MAX_ORDER).T, axis=0).astype(np.float32)


def _numpy_twin(frames: np.ndarray) -> np.ndarray:
    encoding = _ARRAY.encoding(_ORDER)
    atoms = n3d_harmonics(_GRID.T, _ORDER).T
    assert encoding.radial_filters is not None
    field = ((encoding.matrix @ frames[..., :BINS]) * encoding.radial_filters[channel_orders(_ORDER)])[
        ..., : round(encoding.top_hz / BIN_HZ)
    ]
    first = somp_in_numpy(gtvv_in_numpy(field, np.eye(len(atoms))[0]), atoms, 1)
    found = somp_in_numpy(gtvv_in_numpy(field, atoms[:, int(first[0, 0])] / len(atoms)), atoms, 7)
    return _GRID[:, int(found[0, 0])]


def _window_methods() -> Iterator[tuple[str, Locate]]:
    yield "the published method in NumPy", _numpy_twin
    if not importlib.util.find_spec("pyroomacoustics"):
        return
    from pyroomacoustics import doa

    for name, kind in (("SRP-PHAT", doa.SRP), ("NormMUSIC", doa.NormMUSIC)):
        locator = kind(_ARRAY.radius_m * _ARRAY.directions.T, RATE_HZ, WINDOW, dim=3, n_grid=_GRID.shape[1])

        def locate(frames: np.ndarray, locator: doa.DOA = locator) -> np.ndarray:
            locator.locate_sources(frames.transpose(1, 2, 0))
            return locator.grid.cartesian[:, locator.src_idx[0]]

        yield f"pyroomacoustics {name}", locate


def report(seconds: float, only_order: int | None) -> None:
    """Print each method's cost for one estimate, and its DoA error."""
    take = scene(1, seconds)
    capsules = _capsules(take.audio)
    truth = take.truth(0)[0].direction
    results = {}
    for method in ("default", "paper"):
        analyzer = LabAnalyzer(_ORDER, RATE_HZ, method, encoding=_ARRAY.encoding(_ORDER))
        began_s = time.perf_counter()
        frames = analyzer.process(capsules)
        cost_s = (time.perf_counter() - began_s) / len(frames)
        results[f"gtvv {method}"] = cost_s, [direction_of(f.sources[0]) for f in frames[WINDOW_FRAMES:] if f.sources]
    windows = np.lib.stride_tricks.sliding_window_view(capsules, WINDOW, axis=0)[::HOP]
    spectra = np.fft.rfft(windows * signal.get_window("hamming", WINDOW))
    for name, locate in _window_methods():
        began_s = time.perf_counter()
        ends = np.linspace(WINDOW_FRAMES, len(spectra), _WINDOWS).astype(int)
        found = [locate(spectra[end - WINDOW_FRAMES : end]) for end in ends]
        results[name] = (time.perf_counter() - began_s) / _WINDOWS, found
    floor = floor_s((_ORDER + 1) ** 2)
    rows = (
        (
            name,
            f"{1000 * cost_s:.2f}",
            f"{cost_s / floor:.1f}",
            f"{mean([float(angle_between_deg(d, truth)) for d in found]):.1f}",
        )
        for name, (cost_s, found) in results.items()
    )
    title = (
        "One estimate from the 32 capsules of a simulated em32; the others recompute a window of 1 s on 770 directions"
    )
    print_table(title, ("", "ms", "in FFT units", "DoA error, deg"), rows)
    if len(results) == 3:
        print("Install pyroomacoustics to compare with its SRP-PHAT and NormMUSIC.\n")
