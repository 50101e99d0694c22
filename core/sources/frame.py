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

_ONE = np.float32(1)
_ZERO = np.float32(0)
_CLEAN_BIN_BONUS = np.float32(0.5)  # A bin of direct sound alone counts double, which keeps other talkers out.
_SOFTENING = np.float32(0.05)  # This keeps the division by the beam's share bounded.


@kernel
def weigh_frame(beam: Beam, owned: Bins, weights: BinWeights, workspace: Workspace) -> None:
    """Fill the workspace with the weighted beam, q r, and each bin's count, q |r|^2.

    The weight q divides each bin by its power, so no level is special and a burst leaves no mark.
    """
    reference = beam.reference
    scaled = workspace.scaled_reference
    effective_bins = _ZERO
    for f in range(BINS):
        workspace.scale[f] = owned[f] * weights.inverse_power[f]
        scale = workspace.scale[f] / (_ONE - _CLEAN_BIN_BONUS * min(beam.share[f], _ONE))
        scaled.re[f] = scale * reference.re[f]
        scaled.im[f] = scale * reference.im[f]
        workspace.bin_counts[f] = scaled.re[f] * reference.re[f] + scaled.im[f] * reference.im[f]
        effective_bins += workspace.bin_counts[f] * beam.steering.norm[f]
    workspace.frame_bins = float(effective_bins)


@kernel
def frame_direction(seat: Seat, microphone: Microphone, spectra: Spectra, workspace: Workspace) -> Triple:
    """Return the direction that this frame alone gives, from lag 0 of b / r - a.

    Dividing by the beam's power gives a mean that the echoes do not bias.
    """
    beam = seat.beam
    gtvv = seat.gtvv
    has_close_echo = seat.echoes.close.is_found
    reference = beam.reference
    scaled = workspace.scaled_reference
    curvature = _ZERO
    for f in range(BINS):
        sharpen = _ONE / (beam.share[f] + _SOFTENING)
        workspace.probe.re[f] = sharpen * scaled.re[f]
        workspace.probe.im[f] = sharpen * scaled.im[f]
        curvature += workspace.bin_counts[f] * microphone.steepness[f] * sharpen
    workspace.lag_zero.curvature = float(curvature)
    if microphone.term_count or has_close_echo:  # Otherwise the plane wave pulls neither way.
        for f in range(BINS):
            workspace.beamed.re[f] = -reference.re[f]
            workspace.beamed.im[f] = -reference.im[f]
        line = workspace.residual[0]
        term = 0
        for h in range(MAX_HARMONICS):
            workspace.lag_zero.pull[h] = 0
        for c in range(microphone.channels):
            replace(line, spectra[c])
            if has_close_echo:  # That echo does bias the mean, so the model M is taken out: b (1 + w^H M) - r M.
                add_filtered(_ONE, _ONE, gtvv.leak, spectra[c], line)
                add_filtered(-_ONE, _ONE, reference, gtvv.model[c], line)
            add_wave_to_channel(microphone, beam.steering, workspace.beamed, c, line)
            term = correlate_channel(microphone, c, term, line, workspace.probe, workspace.lag_zero.pull)
    else:
        correlate(microphone, spectra, workspace.probe, workspace.lag_zero.pull)
    return step_towards_peak(workspace.lag_zero, beam.steering.direction, microphone)
