"""A seat's reference beam."""

from ..constants import BINS
from ..input.weights import BinWeights
from ..microphone.response import Microphone
from ..microphone.steering import Steering, beamform
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum


class Beam(Record):
    """A beam, and what it heard of the last frame."""

    steering: Steering
    reference: Spectrum  # The beam's output, r = w^H b.
    share: Bins  # The share of each bin's power that is in a plane wave from the beam's direction.


@kernel
def listen(beam: Beam, spectra: Spectra, weights: BinWeights, microphone: Microphone) -> None:
    """Take in a frame, as last steered: r = w^H b, and share = |r|^2 |a|^2 / |b|^2."""
    reference = beam.reference
    norm = beam.steering.norm
    beamform(microphone, beam.steering, spectra, reference)
    for f in range(BINS):
        beam.share[f] = (reference.re[f] ** 2 + reference.im[f] ** 2) * norm[f] * weights.inverse_power[f]
