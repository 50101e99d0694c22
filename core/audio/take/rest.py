"""All that no person's track holds: the microphone's omnidirectional sound, less each person's speech."""

import numpy as np
from scipy import fft

from ...constants import HOP_S
from ...microphone.encoding import Encoding
from ...numerics.directions import spiral_grid
from ..stems.overlap import HOPS_A_WINDOW, hop_samples
from .room_tone import sine_window

_BASS_HZ = 200.0
_FIT_DIRECTIONS = 200
_FIT_DAMPING = 0.01
_MEMORY_S = 0.5
_FORGETTING = np.float32(1 - HOPS_A_WINDOW / 2 * HOP_S / _MEMORY_S)
_MAX_GAIN = np.float32(1.5)


def omni_weights(encoding: Encoding, energies: np.ndarray) -> np.ndarray:
    """The weight of each input column in a signal that hears all directions and frequencies.

    For Ambisonics that is W. A sum of spaced omnis has notches, so there it is one capsule: the one whose entry in
    `energies` is the median, which is neither dead nor too loud. Directional capsules are mixed to an omni pattern.
    """
    if not encoding.array:
        return encoding.matrix[0].astype(np.float32)
    weights = np.zeros(encoding.matrix.shape[1], np.float32)
    columns = np.array(encoding.capsule_columns)
    if encoding.array.is_all_omni:
        weights[columns[np.argsort(energies[columns])[len(columns) // 2]]] = 1
    else:
        patterns = abs(encoding.array.plane_waves(spiral_grid(_FIT_DIRECTIONS), np.array([_BASS_HZ])))[..., 0]
        overlaps = patterns @ patterns.T
        damping = _FIT_DAMPING * overlaps.diagonal().mean() * np.eye(len(columns))
        weights[columns] = np.linalg.solve(overlaps + damping, patterns.sum(axis=1))
    return weights


class SpeechAtCapsule:
    """Filters each person's speech into what a capsule hears of it, so that it can be subtracted there.

    A track has the timing of the array's middle, and a capsule hears the voice a little earlier or later. The filter
    is a running regression of the capsule on the track, in each bin. Its gain is bounded, so that it cannot take out
    a sound that the track holds only faintly.
    """

    def __init__(self, rate_hz: int, people: int) -> None:
        self._step = HOPS_A_WINDOW // 2 * hop_samples(rate_hz)
        self._window = sine_window(2 * self._step)
        self._held = np.zeros((self._step, 1 + people), np.float32)
        self._tail = np.zeros(self._step, np.float32)
        self._is_first = True
        self._cross = np.zeros((people, self._step + 1), np.complex64)
        self._power = np.zeros((people, self._step + 1), np.float32)
        #: At most this many samples go in before their result comes out.
        self.lag_samples = 2 * self._step

    def feed(self, capsule: np.ndarray, speech: np.ndarray) -> np.ndarray:
        """Take (samples,) and (samples, people), and return the next samples of the filtered speech's sum."""
        self._held = np.vstack([self._held, np.column_stack([capsule, speech])])
        parts = [np.zeros(0, np.float32)]
        while len(self._held) >= len(self._window):
            grain = self._filtered(self._held[: len(self._window)].T)
            if not self._is_first:
                parts.append(self._tail + grain[: self._step])
            self._is_first = False
            self._tail = grain[self._step :]
            self._held = self._held[self._step :]
        return np.concatenate(parts)

    def _filtered(self, signals: np.ndarray) -> np.ndarray:
        speaking = np.flatnonzero(signals[1:].any(axis=1))
        if not len(speaking):
            return np.zeros_like(self._window)
        capsule = fft.rfft(self._window * signals[0])
        tracks = fft.rfft(self._window * signals[1 + speaking])
        cross = _FORGETTING * self._cross[speaking] + capsule * tracks.conj()
        power = _FORGETTING * self._power[speaking] + abs(tracks) ** 2
        self._cross[speaking] = cross
        self._power[speaking] = power
        filters = cross / (np.maximum(power, abs(cross) / _MAX_GAIN) + np.float32(1e-30))
        return np.asarray(self._window * fft.irfft((filters * tracks).sum(axis=0)))
