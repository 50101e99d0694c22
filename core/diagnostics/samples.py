"""Faults that show in the samples of each channel, whatever the format."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..constants import HOP_S
from ..errors import numbered, option, worded
from ..numerics.jit import kernel
from ..numerics.records import Record, wipe
from .finding import INVALID_UNCERTAINTY_DEG, Finding, SecondSign

REVIEW_HOPS = 16
SILENCE = Finding(
    "silence",
    "the input is all zeros, which is digital silence: check that the device is not muted and, on macOS, "
    "that this program has the microphone permission",
)
_FULL_SCALE = (np.float32(0.98), np.float32(1.0001))  # Floats beyond this range were not clipped by a converter.
_CLIPPED_REPEATS = 3
_SILENT_REVIEWS = round(3 / HOP_S / REVIEW_HOPS)
_FAR_BEYOND_POWER = 16.0  # This is 12 dB over full scale.
_GARBAGE_POWER = 0.17  # Random bits have a power of 1/3, and floats that are read as integers 1/4.
_GARBAGE_REVIEWS = 3
_WHITE_NOISE_RATIO = 1.5  # White noise has at least this much power in its differences, over its own.
_TWO_LEVEL_RATIO = 0.9  # A signal of two levels has at least this squared mean magnitude, over its power.
_IDENTICAL_TOLERANCE = 1e-5  # Identical channels agree to within this share.


class _Meter(Record):
    """One channel's sums since the last review."""

    power: float
    magnitude: float
    roughness: float  # The power of successive differences.
    signature: float  # A sum that differs between any two signals.
    flat_tops: int
    peak_bits: int  # The peak as the bits of a float32. Magnitudes sort like their bits, and integer maxima vectorise.
    is_moving: bool


class _Reading(Record):
    """One channel at the last review."""

    power: float
    peak: float
    has_flat_tops: bool
    is_twin: bool


class _Signs(NamedTuple):
    """All the channels at a review."""

    top_power: float
    twins: int
    is_clipped: bool
    is_garbage: bool
    is_moving: bool


@kernel
def _meter(buffer: np.ndarray, start: int, stop: int, meters: Sequence[_Meter]) -> None:
    for row in range(len(meters)):
        line = buffer[row, start:stop]
        meter = meters[row]
        later = line[1:]
        total = np.float32(0)
        square = np.float32(0)
        size = np.float32(0)
        roughness = np.float32(0)
        for n in range(len(later)):
            total += later[n] - line[0]
            square += (later[n] - line[0]) ** 2
            size += abs(later[n])
            roughness += (later[n] - line[n]) ** 2
        meter.power += max(float(square / len(line) - (total / len(line)) ** 2), 0.0)
        meter.magnitude += float(size) / len(later)
        meter.roughness += float(roughness) / len(later)
        meter.signature += float(total)
        bits = line.view(np.int32)
        peak = np.int32(meter.peak_bits)
        for n in range(len(bits)):
            peak = max(peak, np.int32(bits[n] & 0x7FFFFFFF))
        meter.peak_bits = int(peak)
        meter.is_moving |= bool(size > 0)
        if square + abs(line[0]) > 0.5:
            flat = np.int32(0)
            for n in range(len(later)):
                height = abs(line[n])
                flat += np.int32((later[n] == line[n]) & (height >= _FULL_SCALE[0]) & (height <= _FULL_SCALE[1]))
            meter.flat_tops += int(flat)


@kernel
def _is_garbage(meter: _Meter) -> bool:
    power = meter.power / REVIEW_HOPS
    size = meter.magnitude / REVIEW_HOPS
    is_noise = meter.roughness > _WHITE_NOISE_RATIO * meter.power or size**2 > _TWO_LEVEL_RATIO * power
    return is_noise and _GARBAGE_POWER < power < 2 * _GARBAGE_POWER + 0.05


@kernel
def _are_alike(a: _Meter, b: _Meter) -> bool:
    return (
        abs(a.power - b.power) < _IDENTICAL_TOLERANCE * b.power
        and abs(a.roughness - b.roughness) < _IDENTICAL_TOLERANCE * b.roughness
        and abs(a.signature - b.signature) < _IDENTICAL_TOLERANCE * abs(b.signature)
    )


@kernel
def _mark_twins(meters: Sequence[_Meter], readings: Sequence[_Reading]) -> int:
    """Mark the largest set of channels that carry one signal, and return its size."""
    first = 0
    most = 0
    for row in range(len(meters)):
        count = 0
        for other in range(len(meters)):
            count += _are_alike(meters[row], meters[other])
        if count > most:
            first = row
            most = count
    for row in range(len(meters)):
        readings[row].is_twin = _are_alike(meters[first], meters[row])
    return most


@kernel
def _read(meters: Sequence[_Meter], readings: Sequence[_Reading]) -> _Signs:
    """Fill `readings`, and start the sums anew."""
    twins = _mark_twins(meters, readings)
    top_power = 0.0
    flat_tops = 0
    is_garbage = False
    is_moving = False
    for row in range(len(meters)):
        meter = meters[row]
        reading = readings[row]
        reading.power = meter.power / REVIEW_HOPS
        reading.peak = float(np.int32(meter.peak_bits).view(np.float32))
        reading.has_flat_tops = meter.flat_tops > 0
        top_power = max(top_power, reading.power)
        flat_tops = max(flat_tops, meter.flat_tops)
        is_garbage = is_garbage or _is_garbage(meter)
        is_moving = is_moving or meter.is_moving
        wipe(meter)
    return _Signs(top_power, twins, flat_tops >= _CLIPPED_REPEATS, is_garbage, is_moving)


class ChannelMeters:
    """Meters each channel. `least_identical` channels with one signal are a fault. Readings change at each review."""

    def __init__(self, columns: np.ndarray, least_identical: int) -> None:
        self._meters = _Meter.array(len(columns))
        self._readings = _Reading.array(len(columns))
        self.power = self._readings["power"]
        self.peaks = self._readings["peak"]
        self.is_silent = True
        self._columns = columns
        self._least_identical = least_identical
        self._reviews = 0
        self._garbage_sign = SecondSign(_GARBAGE_REVIEWS)
        self._beyond_sign = SecondSign()

    def add(self, buffer: np.ndarray, start: int, stop: int) -> None:
        """Take in a hop as it came from the input."""
        _meter(buffer, start, stop, self._meters)

    def review(self) -> Iterator[Finding]:
        """The faults in the last REVIEW_HOPS hops."""
        signs = _read(self._meters, self._readings)
        self._reviews += 1
        self.is_silent = self.is_silent and not signs.is_moving
        if self.is_silent and self._reviews >= _SILENT_REVIEWS:
            yield SILENCE
        if signs.is_clipped:
            yield Finding("clipping", f"clipping on {self._channels_where('has_flat_tops')}: turn the gain down")
        yield from self._wrong_samples(signs)
        if signs.twins >= self._least_identical:
            cure = "one signal is routed to them all, so check the patching and " + option("inputs")
            advice = f"{self._channels_where('is_twin')} are identical: " + cure
            yield Finding("identical", advice, INVALID_UNCERTAINTY_DEG)

    def _channels_where(self, field: str) -> str:
        return numbered("channel", self._columns[self._readings[field]] + 1)

    def _wrong_samples(self, signs: _Signs) -> Iterator[Finding]:
        is_far_beyond = signs.top_power > _FAR_BEYOND_POWER
        is_surely_beyond = self._beyond_sign.confirms(is_far_beyond) and is_far_beyond
        is_surely_garbage = self._garbage_sign.confirms(signs.is_garbage) and signs.is_garbage
        if is_surely_beyond:
            cause = f"the samples are {10 * np.log10(signs.top_power):.0f} dB beyond full scale"
            cure = "they may be integers stored as floats" + worded("", ", or raw PCM with the wrong --sample-format")
            yield Finding("scale", f"{cause}: " + cure)
        elif is_surely_garbage:
            cure = "check " + worded("the samples' type and the block's shape", "--sample-format and --channels")
            advice = "the input is noise at full scale, as misread bytes are: " + cure
            yield Finding("samples", advice, INVALID_UNCERTAINTY_DEG)
