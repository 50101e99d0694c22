"""What real rooms and microphones add to the ideal ones."""

import dataclasses
import math

import numpy as np
from scipy import signal

from gtvv.core.constants import RATE_HZ
from gtvv.core.input.encoding import channel_orders, highest_order

from .room import Response, Room

_ORDER_CUTOFF_HZ = np.array([0, 0, 460, 1200, 2200, 3200, 4200, 5200])  # of a sphere of 4.2 cm
_LEAD = 128  # room for the zero-phase filters to ring ahead of the direct sound
_RINGING_SAMPLES = 32


def furnished(room: Room, rng: np.random.Generator) -> Room:
    """`room` with unequal walls that absorb more treble and shift the phase, and often a low microphone."""
    x, y, z = room.mic_m
    return dataclasses.replace(
        room,
        mic_m=(x, y, z if rng.random() < 0.5 else rng.uniform(0.25, 0.8)),  # as over a desk, for short delays
        relative_loss=tuple(rng.uniform(0.3, 3.0, 6)),
        treble_gain=rng.uniform(0.5, 1.0),
        phase_rad=rng.normal(0, 0.6),
    )


def through_real_array(response: Response, rng: np.random.Generator) -> Response:
    """Higher orders fade out in the bass, and the capsules are mismatched, alias and ring for a millisecond."""
    channels = response.ir.shape[1]
    orders = channel_orders(highest_order(channels))
    size = 2 ** math.ceil(math.log2(len(response.ir) + 2 * _LEAD))
    spectrum = np.fft.rfft(np.pad(response.ir, ((_LEAD, 0), (0, 0))) * np.sqrt(2 * orders + 1), size, axis=0)
    frequency_hz = np.fft.rfftfreq(size, 1 / RATE_HZ)[:, None] + 1
    decay = np.exp(-np.arange(_RINGING_SAMPLES) / rng.uniform(4, 10))
    taps = rng.standard_normal((channels, channels, _RINGING_SAMPLES)) * decay / np.sqrt(channels * (decay**2).sum())
    errors = np.fft.rfft(signal.lfilter([1, -0.8], [1], taps) * rng.uniform(0.05, 0.35), size)
    spectrum += np.einsum("cdf,fd->fc", errors, spectrum)
    if channels >= 9:  # as in a tetrahedron, each first-order channel takes in a second-order one, in quadrature
        spectrum[:, 1:4] += 1j * rng.uniform(0, 0.4) * np.minimum(frequency_hz / 4000, 1) * spectrum[:, [7, 4, 5]]
    spectrum /= 1 + (_ORDER_CUTOFF_HZ[orders] * rng.uniform(0.6, 1.2) / frequency_hz) ** 4
    ir = np.fft.irfft(spectrum, axis=0)[: len(response.ir) + _LEAD] / np.sqrt(2 * orders + 1)
    return dataclasses.replace(response, ir=ir)
