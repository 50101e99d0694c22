"""New rooms from a measured one. There are too few of those, and a fit would learn to tell them apart."""

import numpy as np

from gtvv.core.constants import RATE_HZ
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.microphone.rotation import orientation_matrix, rotated

from ..simulation.measured import Measurement, onset_of, read_arrivals
from ..simulation.room import Response

_DIRECT_SAMPLES = 20  # The direct sound lasts this long from the onset.
_FADE_SAMPLES = 8
_MAX_DELAY_MS = 6.0
_MAX_GAIN_DB = 4.0


def remixed(measurement: Measurement, rng: np.random.Generator) -> Measurement:
    """Return the response with its echoes turned, delayed and scaled. The result has no true range."""
    ir = measurement.response.ir
    is_echo = ((np.arange(len(ir)) - onset_of(ir[:, 0]) - _DIRECT_SAMPLES) / _FADE_SAMPLES).clip(0, 1)[:, None]
    later = int(rng.uniform(0, _MAX_DELAY_MS) * RATE_HZ / 1000)
    turn = rotated(Encoding(np.eye(ir.shape[1])), orientation_matrix(np.degrees(rng.normal(0, 1.5)), 0, 0)).matrix
    echoes = (ir * is_echo) @ turn.T * 10 ** (rng.uniform(-1, 0.5) * _MAX_GAIN_DB / 20)
    mixed = ir * (1 - is_echo) + np.pad(echoes, ((later, 0), (0, 0)))[: len(ir)]
    return Measurement(measurement.room, Response(**vars(read_arrivals(mixed)), ir=mixed), None)
