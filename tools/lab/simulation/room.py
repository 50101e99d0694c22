"""A shoebox room by the image-source method (Allen and Berkley), heard by an ideal Ambisonic microphone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, sparse

from gtvv.core.constants import RATE_HZ, SPEED_OF_SOUND_M_S
from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.microphone.shape import Shape
from gtvv.core.numerics.harmonics import n3d_harmonics

_EARLY_S = 0.06  # Arrivals up to here get their exact fractional delay, and later ones the nearest sample.
_TRUTH_MS = 35.0
_SINC_REACH = 24
_HEIGHTS_M = (1.0, 1.9)
_HIGH_PASS_HZ = 80  # Images all have one sign, which builds up a rumble that no room has.


@dataclass(frozen=True)
class Truth:
    """A source's direct sound, and a row for each early echo."""

    direction: np.ndarray
    distance_m: float
    echo_directions: np.ndarray
    echo_delays_ms: np.ndarray
    echo_gains: np.ndarray
    echo_bounces: np.ndarray

    def folded(self, side: np.ndarray | None) -> "Truth":
        """Return the truth as a flat array can know it."""
        fold = (Shape() if side is None else Shape(side)).fold
        return replace(self, direction=fold(self.direction), echo_directions=fold(self.echo_directions))


@dataclass(frozen=True)
class Response(Truth):
    """The truth, with its AmbiX impulse response at 16 kHz."""

    ir: np.ndarray

    def render(self, dry: np.ndarray) -> np.ndarray:
        """What the microphone hears of `dry`, cut to its length."""
        return signal.oaconvolve(dry[:, None], self.ir, axes=0)[: len(dry)]


@dataclass(frozen=True)
class Room:
    """A shoebox room. Positions are in metres from a corner."""

    size_m: tuple[float, float, float]
    rt60_s: float
    mic_m: tuple[float, float, float]
    mouth_heights_m: tuple[float, float] = _HEIGHTS_M

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """Each wall's outward normal and its distance from the microphone."""
        normals = np.repeat(np.eye(3), 2, axis=0) * np.tile([-1, 1], 3)[:, None]
        return normals, np.column_stack([self.mic_m, np.subtract(self.size_m, self.mic_m)]).ravel()

    def random_source(self, rng: np.random.Generator) -> np.ndarray:
        """A mouth 1 to 3 m from the microphone."""
        while True:
            source = _random_spot(self.size_m, self.mouth_heights_m, rng)
            if 1 <= np.linalg.norm(source - self.mic_m) <= 3:
                return source

    def response(self, source_m: np.ndarray, order: int) -> Response:
        """The response to a source at `source_m`, with the direct sound at a gain of 1."""
        offsets, bounces = self._images(source_m)
        distances = np.linalg.norm(offsets, axis=1)
        direct = int(distances.argmin())
        gains = np.exp(-self._loss_per_bounce(distances, bounces) * bounces) * distances[direct] / distances
        harmonics = n3d_harmonics(offsets, order) / np.sqrt(2 * channel_orders(order) + 1, dtype=np.float32)
        ir = _place(distances, gains) @ harmonics
        ir = signal.sosfilt(signal.butter(2, _HIGH_PASS_HZ, "high", fs=RATE_HZ, output="sos"), ir, axis=0)
        delays_ms = (distances - distances[direct]) / SPEED_OF_SOUND_M_S * 1000
        early = (bounces > 0) & (delays_ms < _TRUTH_MS)
        directions = offsets / distances[:, None]
        echoes = directions[early], delays_ms[early], gains[early], bounces[early]
        return Response(directions[direct], float(distances[direct]), *echoes, ir)

    def _images(self, source_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each image: its offset from the microphone and its bounces."""
        reach_m = SPEED_OF_SOUND_M_S * (0.75 * self.rt60_s + 0.04)
        axes = []
        for axis, size in enumerate(self.size_m):
            cell = np.arange(-np.ceil(reach_m / size), np.ceil(reach_m / size) + 1)
            position = cell * size + np.where(cell % 2, size - source_m[axis], source_m[axis])
            axes.append(np.array([position - self.mic_m[axis], np.abs(cell)]))
        x, y, z = axes
        within = np.nonzero(np.add.outer(np.add.outer(x[0] ** 2, y[0] ** 2), z[0] ** 2) < reach_m**2)
        offsets, bounces = np.stack([axis[:, index] for axis, index in zip(axes, within, strict=True)], axis=-1)
        return offsets, bounces.sum(axis=1).astype(int)

    def _loss_per_bounce(self, distances_m: np.ndarray, bounces: np.ndarray) -> float:
        """Start from Eyring's formula, and correct it until the images decay from -5 to -25 dB as they should."""
        x, y, z = self.size_m
        loss = 0.0805 * x * y * z / (2 * (x * y + y * z + z * x) * self.rt60_s)
        millisecond = (distances_m * 1000 / SPEED_OF_SOUND_M_S).astype(int)
        for _ in range(4):
            energy = np.bincount(millisecond, np.exp(-2 * loss * bounces) / distances_m**2)
            decay_db = -10 * np.log10(np.maximum(1 - energy.cumsum() / energy.sum(), 1e-12))
            loss *= np.clip(0.003 * np.ptp(np.searchsorted(decay_db, [5, 25])) / self.rt60_s, 0.5, 2)
        return loss


def _place(distances_m: np.ndarray, gains: np.ndarray) -> sparse.csr_array:
    """A (samples, images) matrix that puts each image at its time of arrival."""
    arrival = distances_m / SPEED_OF_SOUND_M_S * RATE_HZ + _SINC_REACH
    is_early = arrival < _EARLY_S * RATE_HZ
    early = np.flatnonzero(is_early)
    late = np.flatnonzero(~is_early)
    samples = np.rint(arrival[early, None]) + np.arange(-_SINC_REACH, _SINC_REACH + 1)
    offset = samples - arrival[early, None]
    taps = gains[early, None] * np.sinc(offset) * np.cos(np.pi * offset / (2 * _SINC_REACH + 1)) ** 2
    rows = np.concatenate([samples.ravel(), np.rint(arrival[late])]).astype(int)
    columns = np.concatenate([np.repeat(early, samples.shape[1]), late])
    return sparse.csr_array((np.concatenate([taps.ravel(), gains[late]]), (rows, columns)))


def _random_spot(
    size_m: tuple[float, float, float], heights_m: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    return rng.uniform([0.7, 0.7, heights_m[0]], [size_m[0] - 0.7, size_m[1] - 0.7, heights_m[1]])


def random_room(
    rng: np.random.Generator, size_m: tuple[float, float, float] | None = None, rt60_s: float | None = None
) -> Room:
    """A room of 3.5 x 3 x 2.4 m to 8 x 6 x 3.4 m with an RT60 of 0.2 to 0.6 s, unless these are given."""
    size_m = size_m or tuple(rng.uniform([3.5, 3.0, 2.4], [8.0, 6.0, 3.4]))
    return Room(size_m, rt60_s or rng.uniform(0.2, 0.6), tuple(_random_spot(size_m, _HEIGHTS_M, rng)))
