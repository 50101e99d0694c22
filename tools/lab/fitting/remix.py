"""New rooms from a measured one. There are too few of those, and a fit would learn to tell them apart."""

import numpy as np

from gtvv.core.constants import RATE_HZ
from gtvv.core.input.encoding import channel_orders, highest_order

from ..simulation.measured import Measurement, read_arrivals
from ..simulation.room import Response

_DIRECT_SAMPLES = 20  # from the onset
_FADE_SAMPLES = 8
_MOST_DELAY_MS, _MOST_GAIN_DB = 6.0, 4.0


def _turned(ambix: np.ndarray, yaw_rad: float) -> np.ndarray:
    """About the vertical, which mixes each harmonic with that of the opposite degree."""
    orders = channel_orders(highest_order(ambix.shape[1]))
    degrees = np.arange(len(orders)) - orders * (orders + 1)
    return (
        np.cos(degrees * yaw_rad) * ambix - np.sin(degrees * yaw_rad) * ambix[:, np.arange(len(orders)) - 2 * degrees]
    )


def remixed(measurement: Measurement, rng: np.random.Generator) -> Measurement:
    """Its own loudspeaker, microphone and walls, with the echoes turned, moved and scaled. It has no true range."""
    ir = measurement.response.ir
    onset = int(np.argmax(abs(ir[:, 0]) > 0.5 * abs(ir[:, 0]).max()))
    is_echo = ((np.arange(len(ir)) - onset - _DIRECT_SAMPLES) / _FADE_SAMPLES).clip(0, 1)[:, None]
    later = int(rng.uniform(0, _MOST_DELAY_MS) * RATE_HZ / 1000)
    echoes = _turned(ir * is_echo, rng.normal(0, 1.5)) * 10 ** (rng.uniform(-1, 0.5) * _MOST_GAIN_DB / 20)
    mixed = ir * (1 - is_echo) + np.pad(echoes, ((later, 0), (0, 0)))[: len(ir)]
    return Measurement(measurement.room, Response(**vars(read_arrivals(mixed)), ir=mixed), None)
