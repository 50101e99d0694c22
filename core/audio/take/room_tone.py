"""The room's own quiet as the beams hear it, and noise like it to fill the time between turns."""

import numpy as np
from scipy import fft

from ..stems.overlap import HOPS_A_WINDOW, hop_samples

_BAND_BINS = 16  # They span 250 Hz, in which the power of steady noise strays by about 1.5 dB from window to window.
_SPEECH_BANDS = 32  # These bands reach 8 kHz.
_LEVEL_STEP_DB = 0.5
_LOWEST_LEVEL_DB = -200
_LEVELS = 440
_NOISE_SPREAD = 2.0  # Steady noise seldom has more than this many times its mean power in a band.
_SPREAD_LEVELS = round(10 * np.log10(_NOISE_SPREAD) / _LEVEL_STEP_DB)
_MIN_WINDOWS = 3
_UNHEARD_FLOOR_SHARE = 0.01  # If no band has a pile, the quietest sound is still reverberation, far above the floor.
_PILE_RATIO = 2.0
_SIGNIFICANCE = 2.0  # This is in standard deviations of a count.


def sine_window(size: int) -> np.ndarray:
    """A window whose squares add up to 1 where two of them overlap by half."""
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


class ToneMeter:
    """Finds the noise floor of the beams, band by band.

    A talker may never pause for long, but leaves each band empty now and then. So each band's spectra are summed by
    their level, and the floor is the mean of the quietest, as far up as steady noise would spread. Noise shows as a
    pile of windows at one level. A band with no such pile never got down to its floor, and is given no more than a
    typical band, or the next above it that did. A room's noise rises towards the bass, so this errs on the quiet side.
    """

    def __init__(self, rate_hz: int, beams: int) -> None:
        self._size = HOPS_A_WINDOW * hop_samples(rate_hz)
        self._hann = sine_window(self._size) ** 2
        self._held = np.zeros((0, beams), np.float32)
        bands = self._size // 2 // _BAND_BINS
        self._counts = np.zeros((bands, _LEVELS))
        self._powers = np.zeros((bands, _LEVELS, _BAND_BINS))

    def add(self, beams: np.ndarray) -> None:
        """Take (samples, beams). A window beside digital silence is passed over, since a beam opens or shuts in it."""
        size = self._size
        self._held = np.vstack([self._held, beams])
        starts = np.arange(0, len(self._held) - 3 * size + 1, size // 2)
        is_open = self._held[starts[:, None] + np.arange(0, 3 * size, size // 8)].all(axis=1)
        windows, open_beams = np.nonzero(is_open)
        self._add_windows(self._held[starts[windows, None] + np.arange(size, 2 * size), open_beams[:, None]])
        self._held = self._held[len(starts) * (size // 2) :]

    def tone(self) -> np.ndarray:
        """The gain at each bin that turns white noise of unit power into the room's."""
        powers = np.zeros(self._size // 2 + 1)
        by_band = powers[1 : 1 + len(self._counts) * _BAND_BINS].reshape(-1, _BAND_BINS)
        floors = [_floor(*sums) for sums in zip(self._counts, self._powers, strict=True)]
        typical_power = np.median([floor.mean() for floor, _ in floors[:_SPEECH_BANDS]])
        if not any(is_reached for _, is_reached in floors):
            typical_power *= _UNHEARD_FLOOR_SHARE
        most_power = typical_power
        for band in reversed(range(len(floors))):
            floor, is_reached = floors[band]
            by_band[band] = floor if is_reached else np.minimum(floor, most_power)
            if is_reached:
                most_power = max(floor.mean(), typical_power)
        return np.sqrt(powers).astype(np.float32)

    def _add_windows(self, windows: np.ndarray) -> None:
        bands = np.arange(len(self._counts))
        without_offset = windows - (windows @ self._hann / self._hann.sum())[:, None]
        spectra = fft.rfft(self._hann * without_offset)[:, 1 : 1 + len(bands) * _BAND_BINS]
        powers = (abs(spectra).astype(float) ** 2).reshape(-1, len(bands), _BAND_BINS) / (self._hann @ self._hann)
        levels_db = 10 * np.log10(powers.mean(axis=2) + 1e-30)
        all_levels = ((levels_db - _LOWEST_LEVEL_DB) / _LEVEL_STEP_DB).clip(0, _LEVELS - 1).astype(int)
        for levels, power in zip(all_levels, powers, strict=True):
            self._counts[bands, levels] += 1
            self._powers[bands, levels] += power


def _floor(counts: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, bool]:
    """The power in each bin of a band's quietest windows, and whether those pile up as steady noise does.

    Args:
        counts: The band's windows at each level, as (levels,).
        powers: The sum of their power spectra, as (levels, bins).
    """
    counts_below = np.cumsum(counts)
    means_below = np.cumsum(powers, axis=0) / np.maximum(counts_below, 1)[:, None]
    level_powers = 10 ** ((_LOWEST_LEVEL_DB + _LEVEL_STEP_DB * np.arange(_LEVELS)) / 10)
    is_above_noise = level_powers > _NOISE_SPREAD * means_below.mean(axis=1)
    is_top = is_above_noise & (counts_below >= min(_MIN_WINDOWS, counts_below[-1]))
    top = int(is_top.argmax()) if is_top.any() else _LEVELS - 1
    # The mean lies one spread below the top. Two ranges of equal width are compared: round the mean, and over the top.
    near_start = max(top - 3 * _SPREAD_LEVELS // 2, 0)
    near_mean = counts[near_start : near_start + _SPREAD_LEVELS].sum()
    just_above = counts[top + 1 : top + 1 + _SPREAD_LEVELS].sum()
    is_a_pile = near_mean - _PILE_RATIO * just_above > _SIGNIFICANCE * np.sqrt(near_mean + just_above)
    return means_below[top], bool(is_a_pile)


class RoomTone:
    """Endless noise of that `tone`, unrelated from track to track, and the same at each run."""

    def __init__(self, tone: np.ndarray, tracks: int) -> None:
        self._tone = tone
        self._half = len(tone) - 1
        self._rng = np.random.default_rng(0)
        self._taper = sine_window(2 * self._half)
        self._ready = np.zeros((tracks, self._half), np.float32)
        self._tail = self._ready
        self.next(2 * self._half)  # The first grain fades in, so it is dropped.

    def next(self, samples: int) -> np.ndarray:
        """Return the next noise, as (samples, tracks)."""
        grain_count = -(-(samples - self._ready.shape[1]) // self._half)
        if grain_count > 0:
            # Each bin gets a random phase, so the sum of the bins is noise with exactly the tone's spectrum.
            phases = np.float32(2 * np.pi) * self._rng.random(
                (grain_count, len(self._ready), self._half + 1), np.float32
            )
            grains = self._taper * fft.irfft(self._tone * (np.cos(phases) + 1j * np.sin(phases)), norm="ortho")
            tails = np.concatenate([self._tail[None], grains[:-1, :, self._half :]])
            self._ready = np.hstack([self._ready, *(tails + grains[:, :, : self._half])])
            self._tail = grains[-1, :, self._half :]
        given, self._ready = np.split(self._ready, [samples], axis=1)
        return given.T
