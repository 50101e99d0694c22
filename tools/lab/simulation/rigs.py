"""Microphones as they are built: spaced capsules with unequal gains, a body that is not quite as drawn, and hiss."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from gtvv.core.constants import MAX_HARMONICS, MAX_ORDER, RATE_HZ
from gtvv.core.microphone.capsules import CapsuleArray
from gtvv.core.microphone.encoding import Encoding, ambix_to_n3d, channel_orders
from gtvv.core.microphone.general import field_transfer
from gtvv.core.microphone.open_array import Capsule, OpenArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import from_azimuth_elevation

from ..analysis import LabAnalyzer
from .lifelike import EARLY_SAMPLES, FREQUENCIES_HZ, Arrivals
from .signals import diffuse_noise

_MISMATCH_DB = 0.3
_FILTER_REACH = 40  # A capsule's filter reaches this many samples either side of its pulse.
_CUBE = np.array([*itertools.product((-1, 1), repeat=3)])
_OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)])


def _ring(capsules: int) -> np.ndarray:
    return from_azimuth_elevation(np.arange(capsules) * 360 / capsules, np.zeros(capsules))


_WIDE_M = {
    "square of 25 cm": 0.175 * _ring(4),
    "ring of 30 cm": 0.15 * _ring(8),
    "ring of 60 cm": 0.3 * _ring(6),
    "ring of 80 cm": 0.4 * _ring(16),
    "ring of 95 cm": 0.475 * _ring(7),
    "cube of 30 cm": 0.15 * _CUBE,
    "octahedron of 80 cm": 0.4 * _OCTAHEDRON,
}
#: The presets, and arrays of omnis as users build them.
ARRAYS = PRESETS | {
    name: OpenArray(f"a {name} of omnis", tuple(Capsule(tuple(place)) for place in places_m))
    for name, places_m in ({"cube": 0.03 * _CUBE, "octahedron": 0.04 * _OCTAHEDRON} | _WIDE_M).items()
}


@dataclass(frozen=True)
class Kind:
    """A kind of microphone, and the form that its channels come in."""

    preset: str | None  # This is None for an ideal microphone.
    order: int
    form: str = "raw"  # Or else AmbiX: "matrixed" as by a simple recorder, or "equalised" as by a maker's encoder.

    @property
    def flat_side(self) -> np.ndarray | None:
        """The side that it reports, if it is flat."""
        side = ARRAYS[self.preset].shape.side if self.preset else np.zeros(3)
        return side if side.any() else None


KINDS = {
    "Ambeo, raw": Kind("ambeo", 1),
    "H3-VR, its own AmbiX": Kind("h3vr", 1, "matrixed"),
    "tetrahedron, equalised": Kind("ambeo", 1, "equalised"),
    "ZM-1, raw": Kind("zm1", 3),
    "em32, raw": Kind("em32", 4),
    "em32, its maker's AmbiX": Kind("em32", 4, "equalised"),
    "ReSpeaker 6-mic": Kind("respeaker-6", 2),
    "ReSpeaker USB": Kind("respeaker-usb", 1),
}
WIDE_KINDS = tuple(Kind(name, ARRAYS[name].highest_order()) for name in _WIDE_M)


def ideal(order: int) -> Kind:
    """Perfect AmbiX."""
    return Kind(None, order, "matrixed")


@dataclass(frozen=True)
class Rig:
    """One specimen of a kind of microphone."""

    kind: Kind
    transfer: np.ndarray  # From the N3D field, as (capsules, harmonics, frequencies).
    gains: np.ndarray | float = 1.0  # Each capsule's own error, which `transfer` includes, as (capsules, frequencies).

    @property
    def name(self) -> str:
        """The name that tables use."""
        return ARRAYS[self.kind.preset].name if self.kind.preset else "an ideal microphone"

    def early(self, arrivals: Arrivals) -> np.ndarray:
        """The capsules' impulse responses, as (samples, capsules)."""
        if self.kind.preset in _WIDE_M:
            pressures = np.array([arrivals.pressure_at(place_m) for place_m in _WIDE_M[self.kind.preset]])
            return fft.irfft((self.gains * pressures).T, axis=0).astype(np.float32)
        return fft.irfft(np.einsum("qhf,hf->fq", self.transfer, arrivals.field()), axis=0)

    def late(self, field: np.ndarray) -> np.ndarray:
        """The same for a long field as (harmonics, samples)."""
        taps = np.roll(fft.irfft(self.transfer), _FILTER_REACH, axis=-1)[..., : 2 * _FILTER_REACH]
        size = fft.next_fast_len(field.shape[1] + 2 * _FILTER_REACH, real=True)
        spectra = fft.rfft(field, size)
        heard = fft.irfft(np.array([(fft.rfft(row, size) * spectra).sum(axis=0) for row in taps]), size)
        return heard[:, _FILTER_REACH : _FILTER_REACH + field.shape[1]].T

    def deliver(self, capsules: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
        """The channels, with hiss, as float32 with their peak at half of full scale."""
        preset = self.kind.preset
        order = self.kind.order
        hiss = rng.standard_normal(capsules.shape) if preset else diffuse_noise(capsules.shape, rng)
        audio = capsules + hiss * capsules[:, 0].std() * 10 ** (-snr_db / 20)
        if preset and self.kind.form != "raw":
            encoding = ARRAYS[preset].encoding(order)
            assert encoding.radial_filters is not None
            filters = encoding.radial_filters[channel_orders(order)]
            audio = audio @ (np.linalg.inv(ambix_to_n3d(order)) @ encoding.matrix).T
            if self.kind.form == "matrixed":
                audio *= filters[:, 0].real
            else:
                taps = fft.fftshift(fft.irfft(filters, EARLY_SAMPLES), axes=1) * signal.windows.hann(
                    EARLY_SAMPLES, False
                )
                audio = signal.oaconvolve(audio, taps.T, "same", axes=0)
        return (0.5 * audio / abs(audio).max()).astype(np.float32)


@functools.cache
def encoding_of(kind: Kind) -> Encoding | None:
    """What a user would tell the analysis."""
    return ARRAYS[kind.preset].encoding(kind.order) if kind.preset and kind.form == "raw" else None


def analyzer_for(kind: Kind, mic_height_m: float | None = None) -> LabAnalyzer:
    """A new analyser for this kind's channels."""
    return LabAnalyzer(kind.order, RATE_HZ, encoding=encoding_of(kind), mic_height_m=mic_height_m)


def _ripple(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Smooth complex errors that grow to unit RMS in the treble, as (*shape, frequencies)."""
    taps = rng.standard_normal((*shape, 12), np.float32) * np.exp(-np.arange(12, dtype=np.float32) / 4) * 0.63
    return fft.rfft(taps, EARLY_SAMPLES) * np.minimum(FREQUENCIES_HZ / 4000 + 0.2, 1).astype(np.float32)


def _as_built(array: CapsuleArray, wear: float, rng: np.random.Generator) -> CapsuleArray:
    """A capsule's body makes an open array seem larger than drawn, and its pattern is never quite a cardioid."""
    if array.rigid:
        return dataclasses.replace(array, radius_m=array.radius_m * (1 + wear * rng.normal(0, 0.02)))
    radius_m = array.radius_m * (1 + wear * rng.uniform(-0.1, 0.25))
    return dataclasses.replace(array, radius_m=radius_m, omni_share=array.omni_share + wear * rng.uniform(-0.03, 0.08))


@functools.cache
def _board_transfer(array: OpenArray) -> np.ndarray:
    return field_transfer(array, FREQUENCIES_HZ).astype(np.complex64)


def build(kind: Kind, rng: np.random.Generator, wear: float = 0.5) -> Rig:
    """A specimen. At a `wear` of 0 only its gains are off; by 2 it is as uneven as an old studio microphone."""
    if not kind.preset:
        matrix = np.linalg.inv(ambix_to_n3d(kind.order)) @ np.eye((kind.order + 1) ** 2, MAX_HARMONICS)
        return Rig(kind, np.repeat(matrix[:, :, None], len(FREQUENCIES_HZ), axis=2).astype(np.complex64))
    if isinstance(array := ARRAYS[kind.preset], OpenArray):
        transfer = _board_transfer(array).copy()
    else:
        array = _as_built(array, wear, rng)
        strengths = array.mode_strengths(MAX_ORDER, FREQUENCIES_HZ)[channel_orders(MAX_ORDER)]
        transfer = (array.harmonics(MAX_ORDER)[:, :, None] * strengths).astype(np.complex64)
    count = len(transfer)
    transfer[:, 1:9] += 0.015 * wear * np.linalg.norm(transfer[0], axis=0) * _ripple((count, 8), rng)
    gains = 10 ** (rng.normal(0, _MISMATCH_DB, (count, 1)) / 20) * (1 + 0.04 * wear * _ripple((count,), rng))
    transfer *= gains[:, None]
    return Rig(kind, transfer, gains)
