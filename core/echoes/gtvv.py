"""One source's generalised time-domain velocity vector, and the model of it.

With H the source's response and w the beam, the cross-spectra give v = H / (w^H H). The model of H is the direct
sound d plus the echoes M, so v (1 + w^H M) - M should be d, which is smooth. What is not smooth is the residual.
Multiplying by the modelled denominator removes the cross terms of the paper's series.
"""

from ..constants import BINS
from ..microphone.flatness import turned
from ..microphone.learning import DirectSound
from ..microphone.response import Microphone
from ..numerics.harmonics import dot, fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Harmonics, Record, Spectra, Spectrum, Vector, wipe
from ..numerics.vectors import Triple, plus, tangents
from .fading import Fading
from .ripple import Ripple

_DELTA_RAD = 0.005  # This is the step for a slope by finite differences.
_MAX_TURN_RAD = 1.2  # Divided by the order plus one, this keeps a step within the main lobe.


class LagZero(Record):
    """Lag 0 of a velocity vector, as a field. The product y . pull peaks at the direction of the direct sound."""

    pull: Harmonics
    curvature: float  # The curvature of that peak.
    harmonics: Harmonics


class Gtvv(Record):
    """One source's cross-spectra, and the model that is fitted to them.

    The sums fade exponentially, so they neither drift nor need stored frames. v is normalised by the present beam, so
    frames that were gathered under an earlier beam stay valid.
    """

    cross: Spectra  # The weighted sums of b r*.
    effective_bins: float  # How many bins of pure direct sound the sums are worth.
    model: Spectra  # M, the spectra of the modelled echoes.
    is_modelled: bool  # Whether M is up to date with the atoms.
    leak: Spectrum  # w^H M, the part of the echoes that the beam lets through.
    echo_power: Bins  # The power of the part of M that the beam does not take.
    fit_weights: Bins  # W, each bin's weight in the fit.
    bandwidth_bins: float  # How many bins the source's sound is spread over.
    mean_omega: float  # The mean frequency by W, in radians a sample.
    bin_misfit: Bins  # How unlike a plane wave the direct sound was, a hop ago.
    direct: DirectSound
    direct_misfit: float  # The share of `direct` that is not a plane wave.
    cross_term_share: float  # How much of an echo's part along the beam is revealed by its cross terms.
    ripple_share: float  # How much of that part is revealed by the ripple.
    match: float  # The inner product of recent frames with M.
    expected_match: float
    staleness: float  # This rises to 1 once new frames no longer match the echoes.
    fading: Fading
    ripple: Ripple


@kernel
def restart(gtvv: Gtvv, channels: int) -> None:
    """Clear the sums and the model, for a new source."""
    for c in range(channels):
        wipe(gtvv.cross[c])
        wipe(gtvv.model[c])
    wipe(gtvv.leak)
    wipe(gtvv.fading)
    wipe(gtvv.ripple)
    gtvv.echo_power[:] = 0
    gtvv.fit_weights[:] = 0
    gtvv.bin_misfit[:] = 0
    gtvv.effective_bins = 0.0
    gtvv.match = 0.0
    gtvv.expected_match = 0.0
    gtvv.staleness = 0.0
    gtvv.direct_misfit = 1.0
    gtvv.bandwidth_bins = BINS


@kernel
def step_towards_peak(lag_zero: LagZero, direction: Vector, microphone: Microphone) -> Triple:
    """Return the direction one Newton step from `direction` towards the peak of y . pull."""
    step = (0.0, 0.0, 0.0)
    limit = _MAX_TURN_RAD / (microphone.order + 1)
    order = microphone.field_order
    for tangent in tangents(direction):
        rise = 0.0
        for delta in (_DELTA_RAD, -_DELTA_RAD):
            fill_harmonics(order, plus(direction, delta, tangent), lag_zero.harmonics)
            rise += float(dot(lag_zero.harmonics, lag_zero.pull, (order + 1) ** 2)) / (2 * delta)
        step = plus(step, min(max(rise / (lag_zero.curvature + 1e-12), -limit), limit), tangent)
    return turned(microphone.flatness, direction, step)
