"""Whole scenes: people who sit, sway or walk in a lived-in room, as a microphone hears them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from gtvv.core.constants import RATE_HZ, WINDOW
from gtvv.core.numerics.directions import from_azimuth_elevation

from .lifelike import EARLY_SAMPLES, LivedInRoom
from .rigs import Rig
from .room import Room, Truth

_STEP_SAMPLES = RATE_HZ // 25  # A moving source's response is renewed this often.
_SWAY_HZ = (0.15, 0.5)
_SWAY_SHAPE = np.array([1, 1, 0.4])  # A head moves less up and down.
_CLEARANCE_M = 0.5

Path = Callable[[float], np.ndarray]  # A path gives a position in the room for each time in seconds.


@dataclass(frozen=True)
class Take:
    """One sound as the capsules hear it, and the truth at each step of its path."""

    capsules: np.ndarray
    truths: Sequence[Truth]

    def truth(self, time_s: float) -> Truth:
        """Return the truth for the frame that ends at `time_s`, which is that of the middle of its window."""
        return self.truths[min(max(round((time_s * RATE_HZ - WINDOW / 2) / _STEP_SAMPLES), 0), len(self.truths) - 1)]


def staying(place_m: np.ndarray) -> Path:
    """Return the path of a source that never moves."""
    return lambda _: place_m


def circling(room: Room, azimuth_deg: float, elevation_deg: float, distance_m: float, speed_deg_s: float = 0) -> Path:
    """A path round the microphone, which is a fixed place at speed 0."""
    return lambda time_s: (
        room.mic_m + distance_m * from_azimuth_elevation(azimuth_deg + speed_deg_s * time_s, elevation_deg)
    )


def swaying(path: Path, sway_m: float, rng: np.random.Generator) -> Path:
    """`path`, with a head that swings by `sway_m` either way."""
    rates_hz = rng.uniform(*_SWAY_HZ, 3)
    phases = rng.uniform(0, 1, 3)
    return lambda time_s: path(time_s) + sway_m * _SWAY_SHAPE * np.sin(2 * np.pi * (rates_hz * time_s + phases))


def walking(room: Room, speed_m_s: float, seconds: float, rng: np.random.Generator) -> Path:
    """A straight walk that keeps clear of the walls and the microphone, shortened until one fits."""
    while True:
        middle = room.random_source(rng)
        heading = from_azimuth_elevation(rng.uniform(0, 360), 0)
        places = middle + np.linspace(-0.5, 0.5, 20)[:, None] * speed_m_s * seconds * heading
        is_inside = (np.minimum(places, room.size_m - places)[:, :2] > _CLEARANCE_M).all()
        if is_inside and np.linalg.norm(places - room.mic_m, axis=1).min() > 2 * _CLEARANCE_M:
            return functools.partial(_along, places[0], speed_m_s * heading)
        speed_m_s *= 0.999


def _along(start_m: np.ndarray, velocity_m_s: np.ndarray, time_s: float) -> np.ndarray:
    return start_m + time_s * velocity_m_s


def record(room: LivedInRoom, path: Path, dry: np.ndarray, rig: Rig, rng: np.random.Generator) -> Take:
    """`dry` as heard from along `path`, cross-fading between the early responses of successive places."""
    centres = range(0, len(dry) + _STEP_SAMPLES, _STEP_SAMPLES)
    (arrivals, truth) = room.early(path(0))
    response = rig.late(room.late(truth.distance_m, rng))
    sound = dry.astype(np.float32)[:, None]
    side = rig.kind.flat_side
    if all(np.array_equal(path(0), path(centre / RATE_HZ)) for centre in centres):
        response = np.pad(response, ((0, EARLY_SAMPLES), (0, 0)))
        response[:EARLY_SAMPLES] += rig.early(arrivals)
        return Take(signal.oaconvolve(sound, response, axes=0)[: len(dry)], [truth.folded(side)])
    heard = signal.oaconvolve(sound, response, axes=0)[: len(dry)]
    truths = []
    first_m = truth.distance_m
    for centre in centres:
        span = np.arange(max(centre - _STEP_SAMPLES, 0), min(centre + _STEP_SAMPLES, len(dry)))
        arrivals, truth = room.early(path(centre / RATE_HZ))
        faded = sound[span] * (1 - abs(span - centre)[:, None] / _STEP_SAMPLES).astype(np.float32)
        part = signal.fftconvolve(faded, rig.early(arrivals) * (first_m / truth.distance_m), axes=0)
        heard[span[0] : span[0] + len(part)] += part[: len(dry) - span[0]]
        truths.append(truth.folded(side))
    return Take(heard, truths)
