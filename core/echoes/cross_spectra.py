"""The running sums of b r* that a GTVV is estimated from."""

import numpy as np

from ..constants import BINS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Spectra, Spectrum
from .gtvv import Gtvv

_ZERO = np.float32(0)
_NEVER_DENORMAL = np.float32(1e-24)
_MATCH_FORGETTING = 0.96  # This forgets in about half a second.
_MATCH_PRIOR_BINS = 1.0  # The echoes count as current until this many bins say otherwise.
_FRESH_MATCH = 0.42  # Even current echoes match no better than this for a clap at the edge of the window.


@kernel
def accumulate(gtvv: Gtvv, spectra: Spectra, scaled_reference: Spectrum, forgetting: float, channels: int) -> float:
    """Add one frame to the cross-spectra: cross = forgetting cross + b (q r)*.

    Here r is the reference beam's output and q the weight of each bin. Divided by its own beam, the sum is the v(f) = b
    / r of Kitić and Daniel.

    Args:
        spectra: The frame's spectra b, as (channels, BINS).
        scaled_reference: q r.
        forgetting: The share of the old sums that is kept.

    Returns:
        The inner product of the frame's term with the echo model M.
    """
    decay = np.float32(forgetting)
    match = _ZERO
    reference = scaled_reference
    for c in range(channels):
        line = spectra[c]
        sums = gtvv.cross[c]
        model = gtvv.model[c]
        for f in range(BINS):
            real = line.re[f] * reference.re[f] + line.im[f] * reference.im[f]
            imag = line.im[f] * reference.re[f] - line.re[f] * reference.im[f]
            sums.re[f] = decay * sums.re[f] + real + _NEVER_DENORMAL
            sums.im[f] = decay * sums.im[f] + imag + _NEVER_DENORMAL
            match += real * model.re[f] + imag * model.im[f]
    return float(match)


@kernel
def check_freshness(gtvv: Gtvv, product: float, bin_counts: Bins, norm: Bins) -> None:
    """Update `gtvv.staleness` by how well the new frames match the modelled echoes.

    A source that walks straight at the microphone keeps its direction, so only this shows that its echoes have moved.
    """
    along_beam = _ZERO
    expected = _ZERO
    for f in range(BINS):
        along_beam += bin_counts[f] * norm[f] * gtvv.leak.re[f]
        expected += bin_counts[f] * gtvv.echo_power[f]
    gtvv.match = _MATCH_FORGETTING * gtvv.match + product - float(along_beam)
    gtvv.expected_match = _MATCH_FORGETTING * gtvv.expected_match + float(expected)
    freshness = (gtvv.match + _MATCH_PRIOR_BINS) / (gtvv.expected_match + _MATCH_PRIOR_BINS)
    gtvv.staleness = min(max(1 - freshness / _FRESH_MATCH, 0.0), 1.0)
