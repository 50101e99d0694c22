"""The peak level of a take and its beams, which a few wild samples do not set."""

import math
from collections import deque

import numpy as np

_GLITCH_S = 0.001
_GLITCH_TO_SOUND_RATIO = 4.0
_BEAMS_RING_S = 0.25


class PeakMeter:
    """A sample is wild if it is over full scale, and far above all that the take holds for a millisecond in all."""

    def __init__(self, rate_hz: int) -> None:
        self._largest = np.zeros(round(_GLITCH_S * rate_hz), np.float32)  # The take's, in rising order.
        self._ringing_samples = round(_BEAMS_RING_S * rate_hz)
        self._recent: deque[tuple[int, float]] = deque()  # Each block's end and peak.
        self._samples = 0
        # The beams' peak, by the take's peak just before, in whole dB. A wild sample spreads in the beams.
        self._beam_peaks: dict[int, float] = {}

    def add(self, block: np.ndarray, beams: np.ndarray) -> None:
        """Take the next (samples, channels) of the take, which must be finite, and (samples, beams)."""
        sizes = abs(block)
        block_peak = float(sizes.max(initial=0))
        if block_peak > self._largest[0]:
            self._largest = np.sort(np.append(self._largest, sizes.max(axis=1)))[-len(self._largest) :]
        while self._recent and self._recent[0][0] < self._samples - self._ringing_samples:
            self._recent.popleft()
        self._samples += len(block)
        self._recent.append((self._samples, block_peak))
        recent_db = math.floor(20 * math.log10(max(1e-3, *(peak for _, peak in self._recent))))
        self._beam_peaks[recent_db] = max(self._beam_peaks.get(recent_db, 0.0), float(abs(beams).max(initial=0)))

    def peak(self) -> float:
        """The largest sample that is not wild, with full scale at 1."""
        limit = max(1.0, _GLITCH_TO_SOUND_RATIO * float(self._largest[0]))
        beam_peaks = (peak for take_db, peak in self._beam_peaks.items() if 10 ** (take_db / 20) <= limit)
        return max([float(self._largest[self._largest <= limit].max()), *beam_peaks])
