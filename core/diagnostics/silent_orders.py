"""Notices when the higher orders are silent, as with first order on a 16-channel bus."""

import numpy as np

from ..constants import BIN_HZ, BINS
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from .finding import Finding

_FIRST_BIN = round(1000 / BIN_HZ)  # Below this, a real array's higher orders fade out by nature.
INTERVAL_HOPS = 4
_FORGETTING = 0.96  # Each order's peak power fades by this factor at each call.
_SILENT_SHARE = 1e-6  # These are a channel's power against order 0. The gap between them keeps the order from flapping.
_ACTIVE_SHARE = 1e-4


@kernel
def active_order(spectra: Spectra, peaks: np.ndarray, current: int) -> int:
    """The highest order with signal, given the `current` one. Updates `peaks`, one for each order."""
    active = 1
    for n in range(len(peaks)):
        power = np.float32(0)
        for c in range(n * n, (n + 1) ** 2):
            for f in range(_FIRST_BIN, BINS):
                power += spectra[c].re[f] * spectra[c].re[f] + spectra[c].im[f] * spectra[c].im[f]
        peaks[n] = max(_FORGETTING * peaks[n], power / (2 * n + 1), 1e-40)
        if n and peaks[n] > (_SILENT_SHARE if n <= current else _ACTIVE_SHARE) * peaks[0]:
            active = n
    return active if peaks[0] > 1e-16 else current


def finding(order: int) -> Finding:
    """The finding for an analysis that has dropped to `order`."""
    return Finding("silent orders", f"the orders above {order} are silent, so the analysis is at order {order}")
