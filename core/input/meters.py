"""Faults that show in the samples of each channel, whatever the format."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..constants import HOP_S
from ..microphone.findings import numbered
from ..numerics.jit import kernel
from ..numerics.records import Record

REVIEW_HOPS = 16
SILENCE = (
    "the input is all zeros, which is digital silence: check that the device is not muted and, on macOS, "
    "that this program has the microphone permission"
)
_FULL_SCALE = (np.float32(0.98), np.float32(1.0001))  # floats beyond it were not clipped by a converter
_CLIPPED_REPEATS = 3
_SILENT_REVIEWS = round(3 / HOP_S / REVIEW_HOPS)
_FAR_BEYOND_POWER = 16.0  # 12 dB over full scale
_GARBAGE_POWER, _GARBAGE_REVIEWS = 0.17, 3  # random bits have 1/3, and floats read as integers 1/4
_WHITE, _TWO_LEVEL = 1.5, 0.9  # the power of successive differences, and the squared mean size, over the power
_ALIKE = 1e-5  # relative


class _Meter(Record):
    """One channel's sums since the last review."""

    power: float
    magnitude: float
    roughness: float  # the power of successive differences
    signature: float  # a sum that differs between any two signals
    flat_tops: int
    peak_bits: int  # of a float32. Sizes sort like their bits, and a maximum of integers vectorises
    is_moving: bool


@kernel
def _meter(buffer: np.ndarray, start: int, stop: int, meters: Sequence[_Meter]) -> None:
    for row in range(len(meters)):
        line, meter = buffer[row, start:stop], meters[row]
        later, total, square, size, roughness = line[1:], np.float32(0), np.float32(0), np.float32(0), np.float32(0)
        for n in range(len(later)):
            total += later[n] - line[0]
            square += (later[n] - line[0]) ** 2
            size += abs(later[n])
            roughness += (later[n] - line[n]) ** 2
        meter.power += max(float(square / len(line) - (total / len(line)) ** 2), 0.0)
        meter.magnitude += float(size) / len(later)
        meter.roughness += float(roughness) / len(later)
        meter.signature += float(total)
        bits, peak = line.view(np.int32), np.int32(meter.peak_bits)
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


class ChannelMeters:
    """As few as `least_identical` channels with one signal are a fault."""

    def __init__(self, columns: np.ndarray, least_identical: int) -> None:
        self.power, self.peaks = np.zeros((2, len(columns)))
        self.is_silent = True
        self._columns, self._least_identical, self._meters = columns, least_identical, _Meter.array(len(columns))
        self._reviews = self._garbage_reviews = self._beyond_reviews = 0

    def add(self, buffer: np.ndarray, start: int, stop: int) -> None:
        """Take in a hop as it came from the input."""
        _meter(buffer, start, stop, self._meters)

    def review(self) -> Iterator[tuple[str, str]]:
        """The kind and the words of each fault in the last REVIEW_HOPS hops."""
        meters = self._meters
        self.power, self._reviews = meters["power"] / REVIEW_HOPS, self._reviews + 1
        self.peaks = meters["peak_bits"].astype(np.int32).view(np.float32).astype(float)
        self.is_silent = self.is_silent and not meters["is_moving"].any()
        if self.is_silent and self._reviews >= _SILENT_REVIEWS:
            yield "silence", SILENCE
        if meters["flat_tops"].max() >= _CLIPPED_REPEATS:
            clipped = numbered("channel", self._columns[meters["flat_tops"] > 0] + 1)
            yield "clipping", f"clipping on {clipped}: turn the gain down"
        yield from self._wrong_samples()
        if len(twins := self._identical()) >= self._least_identical:
            cure = "one signal is routed to them all, so check the patching and --inputs"
            yield "identical", f"{numbered('channel', self._columns[twins] + 1)} are identical: {cure}"
        meters.view(np.uint8).fill(0)

    def _wrong_samples(self) -> Iterator[tuple[str, str]]:
        power, meters, top = self.power, self._meters, self.power.max()
        is_garbage = top > _GARBAGE_POWER and any(
            (power > _GARBAGE_POWER)
            & (power < 2 * _GARBAGE_POWER + 0.05)
            & (
                (meters["roughness"] > _WHITE * meters["power"])
                | ((meters["magnitude"] / REVIEW_HOPS) ** 2 > _TWO_LEVEL * power)
            )
        )
        self._garbage_reviews = self._garbage_reviews + 1 if is_garbage else 0
        self._beyond_reviews = self._beyond_reviews + 1 if top > _FAR_BEYOND_POWER else 0
        if self._beyond_reviews > 1:  # one glitch is no wrong format
            cure = "they may be integers stored as floats, or raw PCM with the wrong --sample-format"
            yield "scale", f"the samples are {10 * np.log10(top):.0f} dB beyond full scale: {cure}"
        elif self._garbage_reviews >= _GARBAGE_REVIEWS:
            yield (
                "samples",
                "the input is noise at full scale, as misread bytes are: check --sample-format and --channels",
            )

    def _identical(self) -> np.ndarray:
        """The largest set of channels that carry one signal."""
        ordered = np.sort(self.power)
        if not (np.diff(ordered) < _ALIKE * ordered[1:]).any():
            return np.zeros(0, int)
        marks = np.column_stack([self._meters[name] for name in ("power", "roughness", "signature")])
        alike = (abs(marks - marks[:, None]) < _ALIKE * abs(marks)).all(axis=2)
        return np.flatnonzero(alike[alike.sum(axis=1).argmax()])
