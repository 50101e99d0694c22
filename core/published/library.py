"""The paper's two steps as functions, on the kernels of `--method paper`.

S. Kitić and J. Daniel, "Generalized Time Domain Velocity Vector", arXiv 2110.06304.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..constants import BIN_HZ, BINS, HOP, MAX_HARMONICS, MAX_ORDER, RATE_HZ, WINDOW
from ..errors import InputError
from ..input.blocks import as_samples, checked_rate_hz, usable_top_hz
from ..input.stft import Stft
from ..microphone.encoding import from_convention, highest_order
from ..numerics.directions import to_azimuth_elevation, unit_vector
from ..numerics.harmonics import n3d_harmonics
from ..numerics.records import Spectra
from .regression import VelocityVector
from .somp import PAPERS_ATOMS, Somp, grid_directions

_FIRST_LAG = 1 - WINDOW // 2
_MIN_FRAMES = 8  # A slope needs frames that differ.
_MIN_S = (WINDOW + _MIN_FRAMES * HOP) / RATE_HZ


@dataclass(frozen=True, eq=False)
class GtvvEstimate:
    """The Generalized Time Domain Velocity Vector of one source.

    Attributes:
        matrix: The paper's V, as float32 (channels, 1024 lags), in ACN order with N3D weights. The column at delay 0
            is about y(direct sound). An echo of gain g adds g (y - beta y(direct sound)) at its delay, where beta is
            what the beam hears of it.
        delays_ms: Each lag's delay, as (1024,), rising from -31.94 to 32 in steps of 1/16.
        beam: The (azimuth, elevation) of the reference beam in degrees, or None for the omni channel.
    """

    matrix: np.ndarray
    delays_ms: np.ndarray
    beam: tuple[float, float] | None = None


@dataclass(frozen=True)
class Wave:
    """A plane wave that S-OMP chose. `gain` is linear, against the first wave's."""

    azimuth_deg: float
    elevation_deg: float
    delay_ms: float
    gain: float


def _frames(samples: np.ndarray, order: int, rate_hz: int) -> Iterator[Spectra]:
    stft = Stft(order, rate_hz, from_convention("ambix", order))
    at = 0
    while (end := at + stft.missing) <= len(samples):
        stft.feed(samples[at:end])
        at = end
        if stft.advance():
            yield stft.spectra


def _estimate(samples: np.ndarray, order: int, rate_hz: int, beam: tuple[float, float] | None) -> GtvvEstimate:
    channels = (order + 1) ** 2
    weights = n3d_harmonics(np.array(unit_vector(*beam)), order) / channels if beam else np.eye(channels)[0]
    weights = weights.astype(np.float32)
    bins = min(BINS, round(usable_top_hz(rate_hz) / BIN_HZ))
    vector = VelocityVector(channels, bins, max(math.ceil(len(samples) * RATE_HZ / rate_hz / HOP), _MIN_FRAMES))
    for spectra in _frames(samples, order, rate_hz):
        vector.add(spectra, weights)
    delays_ms = (_FIRST_LAG + np.arange(WINDOW)) * 1000 / RATE_HZ
    return GtvvEstimate(np.roll(vector.to_time_domain(), -_FIRST_LAG, axis=1), delays_ms, beam)


def _checked_beam(beam: object) -> tuple[float, float] | None:
    try:
        if not isinstance(beam, str):
            azimuth_deg, elevation_deg = map(float, beam)  # type: ignore[call-overload]
            if math.isfinite(azimuth_deg) and abs(elevation_deg) <= 90:
                return azimuth_deg, elevation_deg
        elif beam in ("auto", "omni"):
            return None
    except (TypeError, ValueError):
        pass
    raise InputError(f'beam={beam!r} will not do: use "auto", "omni", or an azimuth and elevation in degrees')


def estimate_gtvv(
    samples: ArrayLike, sample_rate_hz: float, *, beam: str | Sequence[float] = "auto", window_s: float | None = None
) -> GtvvEstimate:
    """Estimate the GTVV of the one source in an Ambisonic recording, as in section 3 of the paper.

    With b(f) a frame's N3D spectrum and w the beam, the reference is r = w^T b and the velocity vector is
    v(f) = b / r. For each channel c and bin, v_c is the slope of the regression of |b_c|^2 on r conj(b_c) and a
    constant, over frames. V is its inverse transform. Frames are 1,024 samples at 16 kHz, 256 apart.

    Args:
        samples: AmbiX (ACN, SN3D) as (samples, channels), with 4, 9, ... 64 channels. The level does not matter.
        sample_rate_hz: 8,000 to 192,000.
        beam: "auto" steers w = y / channels at the direction that the omni channel's estimate gives, as the paper
            does. "omni" takes that channel, which is the paper's H-TDVV. Or an (azimuth, elevation) in degrees.
        window_s: Regress over only this many seconds at the end, at least 0.2. By default, over all the samples.

    Raises:
        InputError: If an argument is outside those limits, or the window is silent.
    """
    rate_hz = checked_rate_hz(sample_rate_hz)
    given = _checked_beam(beam)
    samples = np.asarray(samples)
    if samples.ndim != 2 or samples.shape[1] not in [(order + 1) ** 2 for order in range(1, MAX_ORDER + 1)]:
        raise InputError(f"samples shaped {samples.shape} are not AmbiX: give (samples, 4, 9, 16... or 64 channels)")
    seconds = len(samples) / rate_hz if window_s is None else min(window_s, len(samples) / rate_hz)
    if not seconds >= _MIN_S:
        raise InputError(f"{seconds:g} s is too short for an estimate: give at least 0.2 s, and a second if you can")
    samples = np.nan_to_num(as_samples(samples[-round(seconds * rate_hz) :]), copy=True, posinf=0, neginf=0)
    if not (peak := max(samples.max(), -samples.min())):
        raise InputError("the samples are all zero: give a stretch in which the source sounds")
    samples /= peak  # The sums hold fourth powers, which could overflow.
    estimate = _estimate(samples, order := highest_order(samples.shape[1]), rate_hz, given)
    if isinstance(beam, str) and beam == "auto" and (waves := somp(estimate, 1)):
        return _estimate(samples, order, rate_hz, (waves[0].azimuth_deg, waves[0].elevation_deg))
    return estimate


@functools.cache
def _dictionary(order: int) -> np.ndarray:
    return np.ascontiguousarray(n3d_harmonics(grid_directions(), order).T)


def somp(estimate: GtvvEstimate, atoms: int = PAPERS_ATOMS) -> list[Wave]:
    """Find the plane waves in a GTVV by simultaneous orthogonal matching pursuit: the paper's Algorithm 1.

    Each step takes the direction, of 770 on a Lebedev grid, whose harmonics correlate most with any lag of the
    residual. With Y the harmonics chosen so far, Z = argmin |V - YZ| and the residual is V - YZ.

    Args:
        estimate: From `estimate_gtvv`.
        atoms: How many waves to choose, from 1 to 64. There can be no more than the matrix has channels.

    Returns:
        The waves in the sequence chosen. The first is the direct sound. Directions are within 5 degrees of the best.

    Raises:
        InputError: If `atoms` is outside those limits, or the matrix has another shape or is not finite.
    """
    matrix = np.asarray(estimate.matrix, np.float32)
    if atoms not in range(1, MAX_HARMONICS + 1):
        raise InputError(f"cannot choose {atoms} atoms: use a whole number from 1 to {MAX_HARMONICS}")
    shapes = [((order + 1) ** 2, WINDOW) for order in range(1, MAX_ORDER + 1)]
    if matrix.shape not in shapes or not np.isfinite(matrix).all():
        raise InputError(f"a matrix shaped {matrix.shape} will not do: give a finite one from estimate_gtvv")
    pursuit = Somp(_dictionary(highest_order(len(matrix))))
    picks = pursuit.picks[: pursuit.pursue(np.ascontiguousarray(np.roll(matrix, _FIRST_LAG, axis=1)), int(atoms))]
    return [
        Wave(
            *to_azimuth_elevation(*grid_directions()[pick.atom].tolist()),
            int(pick.lag) * 1000 / RATE_HZ,
            float(pick.amplitude / picks[0].amplitude),
        )
        for pick in picks
    ]
