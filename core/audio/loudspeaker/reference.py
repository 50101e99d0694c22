"""Takes what the reference channels play out of the analysis's spectra."""

import math
from collections.abc import Sequence

import numpy as np

from ...constants import BINS, HOP, HOP_S, MAX_REFERENCES, RATE_HZ, WINDOW
from ...diagnostics.finding import Finding
from ...errors import numbered
from ...input.stft import Stft
from ...microphone.encoding import Encoding
from ...numerics.jit import kernel
from .canceller import TRIAL_HOPS, Canceller
from .timing import LONGEST_DELAY_S

_SILENT = np.float32(1e-4)  # This is -80 dBFS, above any dither.
_WARNING_HOPS = round(4 / HOP_S)


@kernel
def _has_sound(block: np.ndarray, columns: np.ndarray) -> bool:
    for n in range(len(block)):
        for column in columns:
            if abs(block[n, column]) > _SILENT:
                return True
    return False


def _parts(spectra: np.ndarray) -> np.ndarray:
    """A view of Spectrum records as (channels, real and imaginary, bins)."""
    return spectra.view(np.float32).reshape(len(spectra), -1)[:, : 2 * BINS].reshape(-1, 2, BINS)


class Reference:
    """Cancels the references in `columns`, counted from 0. While they are silent it only watches their samples."""

    def __init__(self, columns: Sequence[int], rate_hz: int, spectra: np.ndarray) -> None:
        self._stft = Stft(1, rate_hz, Encoding(np.eye(MAX_REFERENCES, len(columns))).picking(columns))
        self.columns = self._stft.columns
        self._stated_columns = self._stft.columns.copy()
        self._rate_hz = rate_hz
        self._quiet_samples = math.inf
        self._missed_samples = 0
        self.use(spectra)

    def use(self, spectra: np.ndarray) -> None:
        """Start again, on the Spectrum records that the analysis reads."""
        self.canceller = Canceller(len(spectra), len(self.columns), BINS)
        self._heard, self._played = (
            self.canceller.split(_parts(each)) for each in (spectra, self._stft.spectra[: len(self.columns)])
        )

    def shift(self, by: int, channels: int) -> None:
        """Follow a driver that has rotated all its `channels` by that many."""
        self.columns[:] = (self._stated_columns + by) % channels

    @property
    def is_awake(self) -> bool:
        """Whether something was played lately enough to be heard."""
        return self._quiet_samples * RATE_HZ < (self.canceller.ringing_hops * HOP + WINDOW) * self._rate_hz

    @property
    def is_heard(self) -> bool:
        """Whether something was played lately, and the reference has not turned out to explain nothing."""
        return self.is_awake and bool(self.canceller.boxed["unheard_hops"][0] < TRIAL_HOPS)

    @property
    def removed_db(self) -> float:
        """How far the input has been lowered while something played, as a mean over 2 s of that."""
        return round(max(float(self.canceller.boxed["removed_db"][0]), 0.0), 1)

    @property
    def findings(self) -> list[Finding]:
        """A finding, if the reference has explained nothing for some seconds."""
        if not self.is_awake or self.canceller.boxed["unheard_hops"][0] < _WARNING_HOPS:
            return []
        cause = f"the reference on {numbered('channel', self.columns + 1)} explains none of the sound, and is not used"
        cure = f"check its channels, that the loudspeaker is on, and that it is under {LONGEST_DELAY_S} s late"
        return [Finding("reference", f"{cause}: {cure}")]

    def feed(self, block: np.ndarray) -> None:
        """Take the same block as the analysis's own transform."""
        self._quiet_samples = 0 if _has_sound(block, self.columns) else self._quiet_samples + len(block)
        if not self.is_awake:
            self._missed_samples += len(block)
            return
        if self._missed_samples:
            self.skip(0)
        self._stft.feed(block)

    def skip(self, samples: int) -> None:
        """Move the clock past lost input."""
        self._stft.skip(self._missed_samples + samples)
        self._missed_samples = 0

    def take_out(self) -> np.ndarray:
        """Cancel the hop that is complete. Returns the power in each bin that may still be the loudspeaker's."""
        if self.is_awake:
            self._stft.advance()
            self.canceller.cancel(self._heard, self._played, self._stft.hops)
        else:
            self.canceller.residual_power.fill(0)
        return self.canceller.residual_power
