"""The scenes and the yardstick that the benchmarks share."""

import functools
import timeit

import numpy as np
from scipy import fft

from gtvv.core.constants import MAX_ORDER, WINDOW

from ..simulation import ideal, lifelike, rigs, scenes, signals
from ..simulation.room import Room

CARD_RATE_HZ = 48_000
_ROOM = Room((6.0, 5.0, 2.8), 0.3, (2.9, 2.4, 1.3))
_PLACES = ((60, 12, 1.6), (-120, 5, 1.5), (155, 15, 1.7), (-25, 0, 1.4))


@functools.cache
def scene(sources: int, seconds: float) -> ideal.Scene:
    """Talkers in a room, at the highest order."""
    paths = [scenes.circling(_ROOM, *place) for place in _PLACES[:sources]]
    return ideal.talking(_ROOM, paths, seconds, MAX_ORDER, np.random.default_rng(1))


def heard_by(array: str, order: int, seconds: float, talkers: int = 1) -> np.ndarray:
    """The capsules of a simulated microphone, with talkers in the furnished room."""
    rng = np.random.default_rng(1)
    rig = rigs.build(rigs.Kind(array, order), rng)
    room = lifelike.lived_in(_ROOM, rng)
    paths = (scenes.circling(_ROOM, *place) for place in _PLACES[:talkers])
    takes = [scenes.record(room, path, signals.synthetic_talker(seconds, rng), rig, rng).capsules for path in paths]
    return rig.deliver(np.sum(takes, axis=0) / takes[0].std(), 30.0, rng).astype(np.float32)


def floor_s(channels: int) -> float:
    """One float32 FFT and inverse of every channel, by scipy.fft."""
    frame = np.ones((channels, WINDOW), np.float32)
    return min(timeit.repeat(lambda: fft.irfft(fft.rfft(frame)), number=100, repeat=5)) / 100
