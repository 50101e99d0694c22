"""How much energy a source's early reflections have, all together, against its direct sound.

The correlation with the source's onsets shows the early response. But a voice repeats itself at its pitch, which looks
like reflections that are about 6 dB down. Those false ones come from the source's own direction, so only what comes
from elsewhere is counted.
"""

import numpy as np
from scipy import fft

from ..constants import BINS, LAST_LAG, RATE_HZ, WINDOW
from ..echoes.onsets import MAKE_UP, MIN_ONSET_FRAMES, SHOWN_SHARES, OnsetSums
from .acoustics import DIRECT_S

_DIRECT_SAMPLES = round(DIRECT_S * RATE_HZ)
_LAGS = fft.fftfreq(WINDOW, 1 / WINDOW)
_DIRECT_WINDOW = abs(_LAGS) < _DIRECT_SAMPLES
_EARLY_WINDOW = ((_LAGS >= _DIRECT_SAMPLES) & (_LAGS < LAST_LAG)) * MAKE_UP / np.pad(SHOWN_SHARES, (0, BINS), "edge")
_TINY = 1e-60


def early_share(sums: OnsetSums, channels: int) -> float | None:
    """Return the early reflections' energy over the direct sound's, or None if there have been too few onsets."""
    if sums.frames < MIN_ONSET_FRAMES:
        return None
    cross = np.asarray(sums.cross[:channels])
    response = fft.irfft(cross["re"] + 1j * cross["im"].astype(float), WINDOW)
    direct = fft.rfft(response * _DIRECT_WINDOW)
    early = fft.rfft(response * _EARLY_WINDOW)
    direct_powers = (abs(direct) ** 2).sum(axis=0) + _TINY
    like_direct = abs((direct.conj() * early).sum(axis=0)) ** 2 / direct_powers
    from_elsewhere = (abs(early) ** 2).sum() - like_direct.sum()
    # Of reflections that come from all round, one channel's worth is like the direct sound.
    counted_share = 1 - 1 / max(channels, 2)
    return float(from_elsewhere / counted_share / direct_powers.sum())
