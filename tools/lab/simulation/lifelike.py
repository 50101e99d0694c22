"""A lived-in room: walls that filter their echoes, furniture that scatters, and a talker with a front.

Early arrivals are image sources, each with its own spectrum. The late sound is diffuse noise at their level.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from gtvv.core.constants import MAX_HARMONICS, MAX_ORDER, RATE_HZ, SPEED_OF_SOUND_M_S
from gtvv.core.numerics.harmonics import n3d_harmonics

from .room import Room, Truth

EARLY_SAMPLES = 1024
FREQUENCIES_HZ = fft.rfftfreq(EARLY_SAMPLES, 1 / RATE_HZ)
_EARLY_S = 0.036  # Early sound ends this long after the direct sound.
_LEAD_SAMPLES = 48  # This leaves room for the filters to ring ahead of the direct sound.
_JUDGED = (FREQUENCIES_HZ > 1000) & (FREQUENCIES_HZ < 7000)  # An echo's true gain is taken over this band.
_TREBLE = 1 / (1 + 2000 / (1j * FREQUENCIES_HZ + 1e-9))  # This is a first-order high-pass filter.
_BASS_DIRECTIVITY = 0.15  # These are the cosine's share of a mouth's pattern.
_TREBLE_DIRECTIVITY = 0.4
_SCATTERERS = 24
_OUT_OF_TRUE_M = 0.012  # Each bounce adds an error of about this much to a path.
_HIGH_PASS_HZ = 90

# These are directions, delays in ms, gains and bounces.
_Echoes = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _phasors(phases_rad: np.ndarray) -> np.ndarray:
    """exp(j phase) in single precision, which is ten times as quick as NumPy's complex exponential."""
    phasors = np.empty(phases_rad.shape, np.complex64)
    phases_rad = phases_rad.astype(np.float32)
    phasors.real = np.cos(phases_rad)
    phasors.imag = np.sin(phases_rad)
    return phasors


def _rough_filter(roughness: float, rng: np.random.Generator) -> np.ndarray:
    """A surface with depth: part of its echo comes over the next 0.4 ms, mostly in the treble."""
    taps = rng.standard_normal(10) * np.exp(-np.arange(10) / rng.uniform(1.5, 4))
    return (1 + roughness * _TREBLE * fft.rfft(taps / np.linalg.norm(taps), EARLY_SAMPLES)) / math.hypot(1, roughness)


@dataclass(frozen=True)
class Cabinet:
    """A two-way loudspeaker. Off its axis the drivers are out of step, which notches an echo and splits it in two."""

    span_m: np.ndarray  # The vector from the woofer to the tweeter.
    crossover_hz: float

    def pattern(self, leavings: np.ndarray) -> np.ndarray:
        """Return the response of a fourth-order Linkwitz-Riley crossover, as (directions, frequencies)."""
        woofer = (1 / (1 + (FREQUENCIES_HZ / self.crossover_hz) ** 4)).astype(np.float32)
        leads = _phasors(np.outer(leavings @ self.span_m, np.pi * FREQUENCIES_HZ / SPEED_OF_SOUND_M_S))
        return woofer * leads.conj() + (1 - woofer) * leads

    def with_its_drivers(self, echoes: _Echoes, leavings: np.ndarray) -> _Echoes:
        """Add each driver's echo as a real arrival. It counts as two bounces, since only the whole must be found."""
        directions, delays_ms, gains, bounces = echoes
        lead_ms = 500 * (leavings @ self.span_m) / SPEED_OF_SOUND_M_S
        extra = np.maximum(bounces, 2)
        delays_ms = np.r_[delays_ms, delays_ms - lead_ms, delays_ms + lead_ms]
        return np.tile(directions, (3, 1)), delays_ms, np.tile(gains, 3), np.r_[bounces, extra, extra]


def random_cabinet(rng: np.random.Generator) -> Cabinet:
    """Return an upright loudspeaker, from a small monitor to a large one."""
    return Cabinet(np.array([0, 0, rng.uniform(0.08, 0.22)]), rng.uniform(1500, 3500))


@dataclass(frozen=True)
class Arrivals:
    """The early sound at the microphone's middle, with the direct sound near a gain of 1."""

    directions: np.ndarray  # Their shape is (arrivals, 3).
    curvatures_m: np.ndarray  # The radius of each wave's front.
    spectra: np.ndarray  # Their shape is (arrivals, frequencies).

    def field(self) -> np.ndarray:
        """Return the N3D field, as (harmonics, frequencies)."""
        return (n3d_harmonics(self.directions, MAX_ORDER).T @ self.spectra.view(np.float32)).view(np.complex64)

    def pressure_at(self, offset_m: np.ndarray) -> np.ndarray:
        """Return the spectrum at a point that the harmonics do not reach, where the fronts are no longer plane."""
        apart_m = np.linalg.norm(self.curvatures_m[:, None] * self.directions - offset_m, axis=1)
        leads = _phasors(np.outer(self.curvatures_m - apart_m, 2 * np.pi * FREQUENCIES_HZ / SPEED_OF_SOUND_M_S))
        return (self.curvatures_m / apart_m) @ (leads * self.spectra)


@dataclass(frozen=True)
class LivedInRoom:
    """`plain` gives the size, the reverberation time and the microphone's place."""

    plain: Room
    wall_filters: np.ndarray  # Their shape is (6, frequencies), in the order of `Room.walls`.
    scatterers_m: np.ndarray  # Their positions from a corner, as (count, 3).
    scatterer_filters: np.ndarray  # Their gain at 1 m, as (count, frequencies).
    warp: np.ndarray  # These three numbers scatter the images.
    turn_rad: float  # How far the talker is turned from facing the microphone.
    cabinet: Cabinet | None = None  # The loudspeaker that the sound comes from, in place of a mouth.

    def early(self, source_m: np.ndarray) -> tuple[Arrivals, Truth]:
        """The walls' images and what the furniture scatters."""
        arrivals, leavings, paths_m, spectra, bounces = map(
            np.concatenate, zip(self._images(source_m), self._scattered(source_m), strict=True)
        )
        direct = int(paths_m.argmin())
        azimuth_rad = math.atan2(leavings[direct, 1], leavings[direct, 0]) + self.turn_rad
        behind = 1 - leavings @ [math.cos(azimuth_rad), math.sin(azimuth_rad), 0]
        directivity = _BASS_DIRECTIVITY + (_TREBLE_DIRECTIVITY - _BASS_DIRECTIVITY) * abs(_TREBLE)
        spectra *= 1 - np.outer(behind.astype(np.float32), directivity.astype(np.float32))
        if self.cabinet:
            spectra *= self.cabinet.pattern(leavings - leavings[direct])  # It is aimed at the microphone.
        gains = np.sqrt((abs(spectra[:, _JUDGED]) ** 2).mean(axis=1))
        delays_s = (paths_m - paths_m[direct]) / SPEED_OF_SOUND_M_S
        spectra *= _phasors(np.outer(delays_s + _LEAD_SAMPLES / RATE_HZ, -2 * np.pi * FREQUENCIES_HZ))
        spectra *= (paths_m[direct] / (1 + _HIGH_PASS_HZ / (1j * FREQUENCIES_HZ + 1e-9)) ** 2).astype(np.complex64)
        echo = np.arange(len(gains)) != direct
        echoes = arrivals[echo], 1000 * delays_s[echo], gains[echo] / gains[direct], bounces[echo]
        if self.cabinet:
            echoes = self.cabinet.with_its_drivers(echoes, (leavings - leavings[direct])[echo])
        return Arrivals(arrivals, paths_m, spectra), Truth(arrivals[direct], float(paths_m[direct]), *echoes)

    def late(self, distance_m: float, rng: np.random.Generator) -> np.ndarray:
        """The N3D field of the tail as (harmonics, samples), on the clock of `early`."""
        after_s = (np.arange(round((_EARLY_S + 0.7 * self.plain.rt60_s) * RATE_HZ)) - _LEAD_SAMPLES) / RATE_HZ
        # This is still to be multiplied by the path squared.
        images_per_sample = 4 * np.pi * SPEED_OF_SOUND_M_S / (math.prod(self.plain.size_m) * RATE_HZ)
        decay = 10 ** (-3 * (after_s + distance_m / SPEED_OF_SOUND_M_S) / self.plain.rt60_s)
        level = (
            (1 - _TREBLE_DIRECTIVITY / 1.5) * distance_m * math.sqrt(images_per_sample) * decay * (after_s > _EARLY_S)
        )
        return rng.standard_normal((MAX_HARMONICS, len(level)), np.float32) * level.astype(np.float32)

    def _images(self, source_m: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each: the directions that it arrives from and leaves in, its path, its spectrum and its bounces."""
        size_m = np.array(self.plain.size_m)
        mic_m = np.array(self.plain.mic_m)
        reach_m = np.linalg.norm(source_m - mic_m) + _EARLY_S * SPEED_OF_SOUND_M_S
        most = np.ceil(reach_m / size_m).astype(int)
        cells = np.indices(2 * most + 1).reshape(3, -1).T - most
        offsets = cells * size_m + np.where(cells % 2, size_m - source_m, source_m) - mic_m
        near = np.linalg.norm(offsets, axis=1) < reach_m
        cells = cells[near]
        offsets = offsets[near]
        paths_m = np.linalg.norm(offsets, axis=1)
        far_hits = abs(np.ceil(cells / 2))
        # No wall is flat or square, so each image is a little off its place, by the same amount wherever the source is.
        paths_m = paths_m + _OUT_OF_TRUE_M * np.sqrt(2 * abs(cells).sum(axis=1)) * np.sin(cells @ self.warp)
        hits = np.stack([abs(cells) - far_hits, far_hits], axis=-1).reshape(-1, 6)
        sizes = np.exp(hits @ np.log(abs(self.wall_filters)) - np.log(paths_m)[:, None], dtype=np.float32)
        arrivals = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        spectra = sizes * _phasors(hits @ np.angle(self.wall_filters))
        return arrivals, arrivals * np.where(cells % 2, 1, -1), paths_m, spectra, abs(cells).sum(axis=1)

    def _scattered(self, source_m: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same for the furniture, which counts as two bounces, since no wall is to be found by it."""
        inward = self.scatterers_m - self.plain.mic_m
        outward = self.scatterers_m - source_m
        in_m, out_m = (np.linalg.norm(leg, axis=1, keepdims=True) for leg in (inward, outward))
        spectra = (self.scatterer_filters / (in_m * np.maximum(out_m, 0.7))).astype(np.complex64)
        early = (in_m + out_m)[:, 0] < np.linalg.norm(source_m - self.plain.mic_m) + _EARLY_S * SPEED_OF_SOUND_M_S
        rows = inward / in_m, outward / out_m, (in_m + out_m)[:, 0], spectra, np.full(len(in_m), 2)
        return tuple(row[early] for row in rows)


def lived_in(room: Room, rng: np.random.Generator, clutter: float = 1.0) -> LivedInRoom:
    """`room` with walls and furniture drawn at random. `clutter` scales the roughness and the furniture."""
    x, y, z = room.size_m
    losses = 0.0805 * x * y * z / (2 * (x * y + y * z + z * x) * room.rt60_s) * rng.uniform(0.4, 1.5, 6)
    walls = [
        np.exp(-loss * (1 + rng.uniform(0, 1.5) * _TREBLE)) * _rough_filter(clutter * rng.uniform(0, 0.5), rng)
        for loss in losses
    ]
    places_m = rng.uniform(0, [x, y, min(z, 1.9)], (_SCATTERERS, 3))
    places_m[:2] = room.mic_m + rng.normal(0, 0.15, (2, 3)) - [0, 0, 0.2]  # The first two are the stand and the cable.
    sizes_m = clutter * rng.uniform(0.01, 0.08, _SCATTERERS)
    sizes_m = np.minimum(sizes_m, 0.06 * clutter * np.linalg.norm(places_m - room.mic_m, axis=1))
    filters = [size_m * _TREBLE * _rough_filter(1.0, rng) for size_m in sizes_m]
    return LivedInRoom(
        room,
        np.array(walls),
        places_m,
        np.array(filters),
        rng.uniform(0, 100, 3) * (clutter > 0),
        math.radians(rng.uniform(-60, 60)),
    )
