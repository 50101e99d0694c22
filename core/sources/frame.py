"""What a single frame says of one source: the weight of each of its bins, and a rough direction."""

import numpy as np

from ..constants import BINS, MAX_HARMONICS
from ..echoes.gtvv import step_towards_peak
from ..echoes.workspace import Workspace
from ..input.weights import BinWeights
from ..microphone.response import Microphone, correlate, correlate_channel
from ..microphone.steering import add_wave_to_channel
from ..numerics.jit import kernel
from ..numerics.records import Bins, Spectra, replace
from ..numerics.spectra import add_filtered
from ..numerics.vectors import Triple
from .beam import Beam
from .seat import Seat

_ONE, _ZERO = np.float32(1), np.float32(0)
_CLEAN_BIN_BONUS = np.float32(0.5)  # a bin of direct sound alone counts double, which keeps other talkers out
_SOFTENING = np.float32(0.05)  # of the division by the beam's share


@kernel
def weigh_frame(beam: Beam, owned: Bins, weights: BinWeights, space: Workspace) -> None:
    """Fill q r and q |r|^2. q divides each bin by its power, so no level is special and a burst leaves no mark."""
    reference, scaled, effective_bins = beam.reference, space.scaled_reference, _ZERO
    for f in range(BINS):
        space.scale[f] = owned[f] * weights.inverse_power[f]
        scale = space.scale[f] / (_ONE - _CLEAN_BIN_BONUS * min(beam.share[f], _ONE))
        scaled.re[f], scaled.im[f] = scale * reference.re[f], scale * reference.im[f]
        space.bin_counts[f] = scaled.re[f] * reference.re[f] + scaled.im[f] * reference.im[f]
        effective_bins += space.bin_counts[f] * beam.steering.norm[f]
    space.frame_bins = float(effective_bins)


@kernel
def frame_direction(seat: Seat, microphone: Microphone, spectra: Spectra, space: Workspace) -> Triple:
    """From lag 0 of b / r - a. Dividing by the beam's power gives a mean that the echoes do not bias."""
    beam, gtvv, has_close_echo = seat.beam, seat.gtvv, seat.echoes.close.is_found
    reference, scaled, curvature = beam.reference, space.scaled_reference, _ZERO
    for f in range(BINS):
        sharpen = _ONE / (beam.share[f] + _SOFTENING)
        space.probe.re[f], space.probe.im[f] = sharpen * scaled.re[f], sharpen * scaled.im[f]
        curvature += space.bin_counts[f] * microphone.steepness[f] * sharpen
    space.lag_zero.curvature = float(curvature)
    if microphone.term_count or has_close_echo:  # otherwise a itself pulls neither way
        for f in range(BINS):
            space.beamed.re[f], space.beamed.im[f] = -reference.re[f], -reference.im[f]
        line, term = space.residual[0], 0
        for h in range(MAX_HARMONICS):
            space.lag_zero.pull[h] = 0
        for c in range(microphone.channels):
            replace(line, spectra[c])
            if has_close_echo:  # which does bias it, so M is taken out: b (1 + w^H M) - r M
                add_filtered(_ONE, _ONE, gtvv.leak, spectra[c], line)
                add_filtered(-_ONE, _ONE, reference, gtvv.model[c], line)
            add_wave_to_channel(microphone, beam.steering, space.beamed, c, line)
            term = correlate_channel(microphone, c, term, line, space.probe, space.lag_zero.pull)
    else:
        correlate(microphone, spectra, space.probe, space.lag_zero.pull)
    return step_towards_peak(space.lag_zero, beam.steering.direction, microphone)
