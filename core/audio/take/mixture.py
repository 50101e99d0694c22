"""Beams that are learnt from a stretch of the take itself, one lane at a time.

The live stems say roughly whose each bin is. From there, a mixture of complex angular Gaussians (Ito, Araki and
Nakatani, EUSIPCO 2016) shares the bins among the sources and the noise. Each source then gets an MVDR beam on the wave
that its own bins show, with the level and the timing of its echo-aware beam.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH
from ..stems.masks import clean_gain
from .lane_frames import Covariance, beamed, correlation, powers_of, whiten_frames

_ITERATIONS = 3
_NOISE_START_SHARE = 0.05  # The noise has at least this share of each bin at the start.
_WHITENING_LOADING = 0.035  # As for the array's own mixtures, this keeps the capsules' hiss from being raised.
_CLASS_LOADING = 1e-4
_BEAM_LOADING = 0.01
_LOUD_QUANTILE = 0.95
_LOUD_STEP = 4  # One frame in this many is enough to find that quantile.
_TINY = np.float32(1e-30)


class Guide(NamedTuple):
    """One source's live beam in one lane. Its arrays have a row for each frame in which that beam is open."""

    frames: np.ndarray  # The indices of those frames.
    is_home: np.ndarray  # Whether the source is in the one place for which a beam is to be learnt.
    unmasked: np.ndarray  # Complex, as (frames, WIDTH).
    masked: np.ndarray


def _power(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.real**2 + values.imag**2)


def decorrelate(frames: np.ndarray) -> None:
    """Mix the channels in place, so that they are about equally loud and unrelated, whatever the array is."""
    covariance = Covariance(frames, np.arange(len(frames)), 1 / powers_of(frames), _WHITENING_LOADING)
    whiten_frames(frames, covariance.factor)


def _first_shares(count: int, guides: Sequence[Guide]) -> list[np.ndarray]:
    """Return each source's share of its bins as the live masks have it, and then the noise's share of all `count`."""
    total = np.full((count, WIDTH), _TINY)
    for guide in guides:
        total[guide.frames] += _power(guide.unmasked)
    shares = [(1 - _NOISE_START_SHARE) * _power(guide.masked) / total[guide.frames] for guide in guides]
    noise = np.ones((count, WIDTH), np.float32)
    for guide, share in zip(guides, shares, strict=True):
        noise[guide.frames] -= share
    return [*shares, noise]


def _fit_shares(frames: np.ndarray, powers: np.ndarray, guides: Sequence[Guide]) -> list[np.ndarray]:
    """Return each source's share of each of its bins, by expectation and maximisation."""
    classes = [*(guide.frames for guide in guides), np.arange(len(frames))]
    shares = _first_shares(len(frames), guides)
    sizes = [powers[chosen] for chosen in classes]
    for _ in range(_ITERATIONS):
        greatest = np.full_like(powers, -np.inf)
        log_likelihoods = []
        for k, chosen in enumerate(classes):
            shape = Covariance(frames, chosen, shares[k] / sizes[k], _CLASS_LOADING)
            sizes[k] = shape.whitened_powers(frames, chosen)
            log_prior = np.log(shares[k].mean(axis=0) + _TINY) - shape.log_determinant()
            log_likelihoods.append(log_prior - frames.shape[1] * np.log(sizes[k]))
            greatest[chosen] = np.maximum(greatest[chosen], log_likelihoods[k])
        total = np.zeros_like(powers)
        for k, chosen in enumerate(classes):
            shares[k] = np.exp(np.maximum(log_likelihoods[k] - greatest[chosen], -30))
            total[chosen] += shares[k]
        for k, chosen in enumerate(classes):
            shares[k] /= total[chosen]
    return shares[:-1]


@kernel
def _fill_clean_gains(powers: np.ndarray, misfits: np.ndarray, amount: float, gains: np.ndarray) -> None:
    """With the whole take at hand, each frame is smoothed with both of its neighbours."""
    for n in range(len(gains)):
        before = max(n - 1, 0)
        after = min(n + 1, len(gains) - 1)
        for f in range(WIDTH):
            power = powers[before, f] + powers[n, f] + powers[n, f] + powers[after, f]
            misfit = misfits[before, f] + misfits[n, f] + misfits[n, f] + misfits[after, f]
            gains[n, f] = clean_gain(power, misfit, amount)


def _learnt_beam(
    frames: np.ndarray, frame_powers: np.ndarray, guide: Guide, share: np.ndarray, amount: float
) -> np.ndarray:
    """Return the source's sound in the frames in which it is at home."""
    chosen = guide.frames[guide.is_home]
    # No frame counts for more than a loud syllable, or a knock on the table would decide the beam.
    sizes = frame_powers[chosen]
    counts = 1 / (1 + sizes / np.quantile(sizes[::_LOUD_STEP], _LOUD_QUANTILE, axis=0).astype(np.float32))
    own = counts * share[guide.is_home]
    live = guide.unmasked[guide.is_home]
    rest = Covariance(frames, chosen, (1 + _CLASS_LOADING) * counts - own, _BEAM_LOADING)
    wave = correlation(frames, chosen, own * live)
    wave /= np.linalg.norm(wave, axis=1, keepdims=True) + _TINY
    weights = np.linalg.solve(rest.matrices(), wave[..., None])[..., 0]
    # With this scale, the output's power is the part of the whitened power that lies along the wave.
    weights /= np.sqrt((wave.conj() * weights).sum(axis=1, keepdims=True).real + _TINY)
    sound = beamed(frames, chosen, weights)
    powers = _power(sound)
    misfits = np.maximum(rest.whitened_powers(frames, chosen) - powers, 0) / (frames.shape[1] - 1)
    gains = np.empty_like(powers)
    _fill_clean_gains(powers, misfits, amount, gains)
    to_live = (own * live * sound.conj()).sum(axis=0) / ((own * powers).sum(axis=0) + _TINY)
    return np.asarray(gains * (to_live * sound))


def learnt_beams(frames: np.ndarray, guides: Sequence[Guide], amount: float) -> list[np.ndarray]:
    """Return each source's sound in the frames in which it is at home, as complex (frames, WIDTH).

    Args:
        frames: One lane of the channels, as (frames, channels).
        guides: Each source that has a beam in any of those frames.
        amount: How hard to turn down what does not fit a source's wave, from 0 to 1.
    """
    powers = powers_of(frames)
    return [
        _learnt_beam(frames, powers, guide, share, amount) if guide.is_home.any() else guide.masked[:0]
        for guide, share in zip(guides, _fit_shares(frames, powers, guides), strict=True)
    ]
