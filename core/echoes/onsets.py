"""A source's early response, from the correlation of each channel with the very starts of its sounds.

The GTVV divides by a beam that holds the echoes too, and at first order in a hall that hides most of them. But in the
first few milliseconds of a sound, the beam holds only the direct sound. A reference of those moments needs no division.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ..constants import BINS, HOP, WINDOW
from ..input.stft import HAMMING
from ..input.weights import BinWeights
from ..microphone.steering import Steering
from ..numerics import fourier
from ..numerics.bands import local_mean
from ..numerics.jit import kernel
from ..numerics.real_fft import forward_rows, inverse_rows
from ..numerics.records import Bins, Record, Spectra, Spectrum, replace
from ..numerics.spectra import weigh
from .workspace import Workspace

_SHORT = 64  # A short window is 4 ms long, and they overlap by half.
_STEP = _SHORT // 2
_SHORT_BINS = _STEP + 1
_NEW_WINDOWS = HOP // _STEP  # Each frame gives the onsets of one hop, and judges them by the hop before.
_WINDOWS = 2 * _NEW_WINDOWS
_FIRST_SAMPLE = 64  # The two hops begin here in the frame, which leaves room for the echoes after them.
_PAST_CHANNELS = 4
_PAST_WEIGHT = np.float32(3)  # A bin this many times as loud as the last hop has a sixteenth of its weight.
_NOISE_MARGIN = np.float32(2)
_NOISE_KNEE = np.float32(10)
_TAPER = np.sin(np.pi * np.arange(_SHORT) / _SHORT).astype(np.float32)
_STARTS = _FIRST_SAMPLE + _STEP * np.arange(_WINDOWS)
# The frame's own window is divided out again.
_TAPERS = _TAPER / HAMMING[_STARTS[:, None] + np.arange(_SHORT)]
_NOISE_SCALE = np.float32((_TAPER**2).sum() / (HAMMING**2).sum())
_ONSET_SAMPLES = _STARTS[_NEW_WINDOWS] + _STEP // 2 + np.arange(HOP)
#: How much of an echo the correlation shows at each lag, since the frame's window fades out over it.
SHOWN_SHARES = np.pad(HAMMING, (0, WINDOW))[_ONSET_SAMPLES + np.arange(BINS)[:, None]].mean(axis=1)
SHOWN_SHARES /= SHOWN_SHARES[0]
#: The reference picks the moments in which the direct sound is loudest, which lowers all echoes by this factor.
MAKE_UP = 1.65
#: With fewer frames, the correlation's noise has peaks as high as its echoes.
MIN_ONSET_FRAMES = 40.0
_UNSCALED: Any = np.float32(1)
_ONE = np.float32(1)
_TINY = np.float32(1e-20)


class OnsetSums(Record):
    """One source's correlation."""

    cross: Spectra  # The sums of b o*, where o is the reference of onsets.
    frames: float  # How many frames they hold, as they fade.
    kept_share: float  # The forgetting that is still to be applied to them.


class OnsetScratch(Record):
    """Scratch memory that all sources share."""

    whitening: Bins
    whitened: Spectrum
    reference: Annotated[Sequence[Spectrum], 1]
    # The rows are the beam's new windows, and then all the windows of each channel.
    windows: Annotated[np.ndarray, "f4", _NEW_WINDOWS + _PAST_CHANNELS * _WINDOWS, _SHORT]
    bins: Annotated[np.ndarray, "c8", _NEW_WINDOWS + _PAST_CHANNELS * _WINDOWS, _SHORT_BINS]
    past_powers: Annotated[np.ndarray, "f4", _WINDOWS + 1, _SHORT_BINS]  # Running sums over the windows.
    noise: Annotated[np.ndarray, "f4", _SHORT_BINS]


@kernel
def restart(sums: OnsetSums) -> None:
    """Forget all, for a new source or a new place."""
    sums.frames = 0.0
    sums.kept_share = 0.0


@kernel
def _to_samples(scratch: OnsetScratch, beam: Spectrum, spectra: Spectra, rows: int, workspace: Workspace) -> None:
    """Whiten the beam and the first channels, or the bass would leak all over a short window, and transform them."""
    for f in range(BINS):
        scratch.whitening[f] = beam.re[f] ** 2 + beam.im[f] ** 2
    local_mean(scratch.whitening, workspace.knots, scratch.whitening, workspace.bands)
    loudest = _TINY
    for knot in range(len(workspace.knots)):
        loudest = max(loudest, workspace.knots[knot])
    for f in range(BINS):
        scratch.whitening[f] = _ONE / np.sqrt(scratch.whitening[f] + np.float32(1e-4) * loudest)
    for row in range(1 + rows):
        replace(scratch.whitened, spectra[row - 1] if row else beam)
        weigh(scratch.whitened, scratch.whitening)
        fourier.load(scratch.whitened, workspace.transform, row)
    fourier.inverse_of_loaded(workspace.transform, 1 + rows, 0)


@kernel
def _cut_window(signal: np.ndarray, index: int, out: np.ndarray) -> None:
    part = signal[_STARTS[index] :]
    taper = _TAPERS[index]
    for n in range(len(out)):
        out[n] = taper[n] * part[n]


@kernel
def _to_short_bins(scratch: OnsetScratch, signals: np.ndarray, rows: int) -> None:
    """Fill `bins`, and `past_powers` with the channels' mean power summed up to each window."""
    for j in range(_NEW_WINDOWS):
        _cut_window(signals[0], _NEW_WINDOWS + j, scratch.windows[j])
    for row in range(rows):
        for j in range(_WINDOWS):
            _cut_window(signals[1 + row], j, scratch.windows[_NEW_WINDOWS + row * _WINDOWS + j])
    count = _NEW_WINDOWS + rows * _WINDOWS
    forward_rows(scratch.windows[:count], scratch.bins[:count], _UNSCALED)
    share = np.float32(1 / (rows * _NEW_WINDOWS))
    for j in range(_WINDOWS):
        total = scratch.past_powers[j + 1]
        for k in range(_SHORT_BINS):
            total[k] = scratch.past_powers[j, k]
        for row in range(rows):
            bins = scratch.bins[_NEW_WINDOWS + row * _WINDOWS + j]
            for k in range(_SHORT_BINS):
                total[k] += share * (bins[k].real ** 2 + bins[k].imag ** 2)


@kernel
def _keep_onsets(scratch: OnsetScratch, out: np.ndarray) -> None:
    """Fill `out` with the beam's samples, less all that does not stand out of the last hop and the noise."""
    for j in range(_NEW_WINDOWS):
        bins = scratch.bins[j]
        for k in range(_SHORT_BINS):
            power = bins[k].real ** 2 + bins[k].imag ** 2 + _TINY
            past = scratch.past_powers[_NEW_WINDOWS + j, k] - scratch.past_powers[j, k]
            newness = power / (power + _PAST_WEIGHT * abs(past))
            above_noise = max(_ONE - _NOISE_MARGIN * scratch.noise[k] / power, np.float32(0))
            bins[k] *= (newness * newness * above_noise) ** 2 / (power + _NOISE_KNEE * scratch.noise[k])
    inverse_rows(scratch.bins[:_NEW_WINDOWS], scratch.windows[:_NEW_WINDOWS], _UNSCALED)
    for n in range(WINDOW):
        out[n] = 0
    for j in range(_NEW_WINDOWS):
        part = out[_STARTS[_NEW_WINDOWS + j] :]
        for n in range(_SHORT):
            part[n] += _TAPER[n] * scratch.windows[j, n]


@kernel
def add_frame(
    sums: OnsetSums,
    beam: Spectrum,
    steering: Steering,
    spectra: Spectra,
    channels: int,
    weights: BinWeights,
    scratch: OnsetScratch,
    workspace: Workspace,
) -> None:
    """Add a frame to a source's correlation.

    Args:
        sums: The source's sums.
        beam: The output of its beam, which has that `steering`.
        steering: Its direction.
        spectra: The frame, as (channels, BINS).
        channels: How many channels there are.
        weights: The frame's noise floor and passband.
        scratch: Scratch memory.
        workspace: More of that.
    """
    rows = min(channels, _PAST_CHANNELS)
    signals = workspace.transform.signals
    _to_samples(scratch, beam, spectra, rows, workspace)
    _to_short_bins(scratch, signals, rows)
    for k in range(_SHORT_BINS):
        f = min(k * (WINDOW // _SHORT), BINS - 1)
        floor = weights.floor[f] / np.float32(channels) + weights.loudspeaker_power[f]
        scratch.noise[k] = _NOISE_SCALE * floor * scratch.whitening[f] ** 2 / steering.norm[f]
    _keep_onsets(scratch, signals[0])
    fourier.forward(workspace.transform, 1, scratch.reference)
    reference = scratch.reference[0]
    weigh(reference, scratch.whitening)
    weigh(reference, weights.passband)
    kept = np.float32(sums.kept_share)
    for c in range(channels):
        line = spectra[c]
        cross = sums.cross[c]
        for f in range(BINS):
            cross.re[f] = kept * cross.re[f] + line.re[f] * reference.re[f] + line.im[f] * reference.im[f]
            cross.im[f] = kept * cross.im[f] + line.im[f] * reference.re[f] - line.re[f] * reference.im[f]
    sums.frames = sums.kept_share * sums.frames + 1
    sums.kept_share = 1.0
