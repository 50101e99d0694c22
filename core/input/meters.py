"""Faults that show in the samples of each channel, whatever the format."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..constants import HOP_S
from ..numerics.jit import kernel
from ..numerics.records import Record
from ..numerics.vectors import sum_of

REVIEW_HOPS = 16
SILENCE = (
    "the input is all zeros, which is digital silence: check that the device is not muted and, on macOS, "
    "that this program has the microphone permission"
)
_FULL_SCALE = (np.float32(0.98), np.float32(1.0001))  # floats beyond it were not clipped by a converter
_CLIPPED_REPEATS = 3
_DEAD_POWER = 1e-4  # against the loudest channel of its kind
_SLOW_KEEP = 0.8  # a review
_SETTLING_REVIEWS, _SILENT_REVIEWS = 4, round(3 / HOP_S / REVIEW_HOPS)
_FAR_BEYOND_POWER = 16.0  # 12 dB over full scale
_GARBAGE_POWER, _GARBAGE_REVIEWS = 0.17, 3  # random bits have 1/3, and floats read as integers 1/4
_WHITE, _TWO_LEVEL = 1.5, 0.9  # the power of successive differences, and the squared mean size, over the power
_ALIKE = 1e-5  # relative
_PIECES = 8  # of a hop: their sums keep what lies under 250 Hz
_COHERENT, _UNEQUAL_DB = 0.9, 3.5


class _Meter(Record):
    """One channel's sums since the last review."""

    power: float
    magnitude: float
    roughness: float  # the power of successive differences
    signature: float  # a sum that differs between any two signals
    flat_tops: int
    peak_bits: int  # of a float32. Sizes sort like their bits, and a maximum of integers vectorises
    is_moving: bool


class _Bass(Record):
    """In the bass, omnis on a small array all hear the same. These sums fade slowly."""

    power: float
    with_all: float  # the product with the sum of all channels
    last_piece: float
    step: float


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


@kernel
def _compare_bass(buffer: np.ndarray, start: int, stop: int, basses: Sequence[_Bass]) -> None:
    length = (stop - start) // _PIECES
    for piece in range(_PIECES):
        everyone = 0.0
        for row in range(len(basses)):
            bass, total = basses[row], float(sum_of(buffer[row, start + piece * length : start + (piece + 1) * length]))
            bass.step, bass.last_piece = total - bass.last_piece, total
            everyone += bass.step
        for row in range(len(basses)):
            basses[row].power += basses[row].step ** 2
            basses[row].with_all += basses[row].step * everyone


def numbers(word: str, indices: np.ndarray) -> str:
    """As in "channels 2, 3"."""
    return f"{word}{'s' * (len(indices) > 1)} " + ", ".join(str(index + 1) for index in indices)


class ChannelMeters:
    """`groups` says which channels should be about as loud. `omnis` is each one's capsule, if those are close omnis."""

    def __init__(self, columns: np.ndarray, groups: np.ndarray, least_identical: int, omnis: np.ndarray | None) -> None:
        self.power, self.peaks = np.zeros((2, len(columns)))
        self.is_silent, self.has_wrong_omni = True, False
        self._columns, self._groups, self._least_identical, self._omnis = columns, groups, least_identical, omnis
        self._meters, self._basses = _Meter.array(len(columns)), _Bass.array(len(columns))
        self._slow_power = np.zeros(len(columns))
        self._reviews = self._garbage_reviews = 0

    def add(self, buffer: np.ndarray, start: int, stop: int) -> None:
        """Take in a hop as it came from the input."""
        _meter(buffer, start, stop, self._meters)
        if self._omnis is not None:
            _compare_bass(buffer, start, stop, self._basses)

    def review(self) -> Iterator[tuple[str, str]]:
        """The kind and the words of each fault in the last REVIEW_HOPS hops."""
        meters = self._meters
        self.power, self._reviews = meters["power"] / REVIEW_HOPS, self._reviews + 1
        self.peaks = meters["peak_bits"].astype(np.int32).view(np.float32).astype(float)
        self._slow_power = _SLOW_KEEP * self._slow_power + self.power + 1e-30
        self.is_silent = self.is_silent and not meters["is_moving"].any()
        if self.is_silent and self._reviews >= _SILENT_REVIEWS:
            yield "silence", SILENCE
        if meters["flat_tops"].max() >= _CLIPPED_REPEATS:
            yield (
                "clipping",
                f"clipping on {numbers('channel', self._columns[meters['flat_tops'] > 0])}: turn the gain down",
            )
        yield from self._wrong_samples()
        if len(twins := self._identical()) >= self._least_identical:
            cure = "one signal is routed to them all, so check the patching and --inputs"
            yield "identical", f"{numbers('channel', self._columns[twins])} are identical: {cure}"
        elif self._reviews >= _SETTLING_REVIEWS and self.power.any():
            yield from self._wrong_channels()
        meters.view(np.uint8).fill(0)
        self._basses["power"] *= _SLOW_KEEP
        self._basses["with_all"] *= _SLOW_KEEP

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
        if top > _FAR_BEYOND_POWER:
            cure = "they may be integers stored as floats, or raw PCM with the wrong --sample-format"
            yield "scale", f"the samples are {10 * np.log10(top):.0f} dB beyond full scale: {cure}"
        elif self._garbage_reviews >= _GARBAGE_REVIEWS:
            yield (
                "samples",
                "the input is noise at full scale, as misread bytes are: check --sample-format and --channels",
            )

    def _wrong_channels(self) -> Iterator[tuple[str, str]]:
        loudest = np.zeros(self._groups.max() + 1)
        np.maximum.at(loudest, self._groups, self._slow_power)
        if (dead := self._slow_power < _DEAD_POWER * loudest[self._groups]).any():
            cure = "check the cable, phantom power and --inputs (a mix with no height is silent there by design)"
            yield "dead", f"no signal on {numbers('channel', self._columns[dead])}: {cure}"
        elif self._omnis is not None:
            found = list(self._wrong_omni(self._omnis))
            self.has_wrong_omni |= bool(found)
            yield from found

    def _identical(self) -> np.ndarray:
        """The largest set of channels that carry one signal."""
        ordered = np.sort(self.power)
        if not (np.diff(ordered) < _ALIKE * ordered[1:]).any():
            return np.zeros(0, int)
        marks = np.column_stack([self._meters[name] for name in ("power", "roughness", "signature")])
        alike = (abs(marks - marks[:, None]) < _ALIKE * abs(marks)).all(axis=2)
        return np.flatnonzero(alike[alike.sum(axis=1).argmax()])

    def _wrong_omni(self, capsules: np.ndarray) -> Iterator[tuple[str, str]]:
        power, with_all = self._basses["power"] + 1e-30, self._basses["with_all"]
        likeness = with_all / np.sqrt(power * (with_all.sum() + 1e-30))
        if abs(likeness).min() > _COHERENT:  # so that neither hiss nor wind is judged
            levels_db = 10 * np.log10(power / np.median(power))
            worst = int(likeness.argmin() if likeness.min() < 0 else abs(levels_db).argmax())
            if likeness[worst] < 0:
                yield "capsule", capsule_fault(capsules[worst], -1)
            elif abs(levels_db[worst]) > _UNEQUAL_DB:
                yield "capsule", capsule_fault(capsules[worst], 10 ** (levels_db[worst] / 20))


def capsule_fault(index: int, gain: float) -> str:
    """The words for a capsule whose signal is `gain` times what it should be."""
    if gain < 0:
        return f"capsule {index + 1} is inverted: reverse its polarity, at the preamplifier or in its cable"
    level = f"{abs(20 * np.log10(gain)):.0f} dB too {'loud' if gain > 1 else 'soft'}"
    return f"capsule {index + 1} is about {level}: match its gain to the others'"
