"""The steady noise in each bin, taken as the lowest level that the sound has lately come down to."""

import numpy as np

from ...constants import BINS
from ...numerics.jit import kernel
from ...numerics.records import Bins, Record

_SMOOTHING_RATE = np.float32(0.2)
_GROWTH_PER_HOP = np.float32(1.01)  # The floor rises by 2.7 dB a second, so a phrase hardly lifts it.
_LOWEST_SHARE = np.float32(1e-5)  # After digital silence, the floor starts this far below the sound.
_MEAN_OVER_FLOOR = np.float32(2)  # Noise's lowest smoothed power is about half of its mean.
_SETTLING_HOPS = 12


class SteadyNoise(Record):
    """The powers are summed over the channels."""

    hops: int
    smoothed: Bins
    floor: Bins
    share: Bins  # The share of the last frame's power that may be steady noise, up to 1.


@kernel
def follow_noise(noise: SteadyNoise, power: Bins) -> None:
    """Take in a frame's power, and fill `noise.share`."""
    noise.hops += 1
    is_settled = noise.hops > _SETTLING_HOPS
    for f in range(BINS):
        smoothed = noise.smoothed[f] + _SMOOTHING_RATE * (power[f] - noise.smoothed[f])
        risen = max(_GROWTH_PER_HOP * noise.floor[f], _LOWEST_SHARE * smoothed)
        noise.smoothed[f] = smoothed
        noise.floor[f] = min(risen, smoothed) if is_settled else smoothed
        noise.share[f] = min(_MEAN_OVER_FLOOR * noise.floor[f] / power[f], np.float32(1))
