"""From blocks of any length and rate to N3D spectra, one hop at a time."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import HOP, MAX_HARMONICS, RATE_HZ, WINDOW
from ..microphone.condition import Condition, take_hop
from ..microphone.encoding import Encoding
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectra, Spectrum
from . import mixing
from .blocks import ABSURD_SAMPLE, LARGEST_SAMPLE
from .mixing import Mixer, filter_bins
from .resample import LANES, design_filter, input_needed, keep_tail, resample_hop

_HOPS_PER_WINDOW = WINDOW // HOP
_ZERO = np.float32(0)
# Samples are held within these bounds, so that their fourth powers neither overflow nor turn denormal.
_SMALLEST = np.float32(1e-12)
HAMMING = (0.54 - 0.46 * np.cos(2 * np.pi * np.arange(WINDOW) / WINDOW)).astype(np.float32)


@kernel
def _limit_samples(line: np.ndarray) -> int:
    """Limit the samples in place, and return the count of those that were not finite."""
    non_finite = _ZERO
    for n in range(len(line)):
        sample = line[n]
        is_sane = abs(sample) < ABSURD_SAMPLE
        non_finite += _ZERO if abs(sample) < np.float32(np.inf) else np.float32(1)
        sample = LARGEST_SAMPLE if sample > LARGEST_SAMPLE else sample  # `min` and `max` would test for NaN again.
        sample = -LARGEST_SAMPLE if sample < -LARGEST_SAMPLE else sample
        line[n] = sample if is_sane & (abs(sample) > _SMALLEST) else _ZERO
    return int(non_finite)


@kernel
def copy_columns(block: np.ndarray, columns: np.ndarray, buffer: np.ndarray, at: int) -> int:
    """Copy the wanted columns of `block` into the rows of `buffer`; return the count of non-finite samples."""
    last = len(columns) - 1
    non_finite = 0
    for a in range(0, len(columns), 4):  # Neighbouring columns share a cache line.
        b = min(a + 1, last)
        c = min(a + 2, last)
        d = min(a + 3, last)
        to_a = buffer[a, at:]
        to_b = buffer[b, at:]
        to_c = buffer[c, at:]
        to_d = buffer[d, at:]
        a_at = columns[a]
        b_at = columns[b]
        c_at = columns[c]
        d_at = columns[d]
        for n in range(len(block)):
            to_a[n] = block[n, a_at]
            to_b[n] = block[n, b_at]
            to_c[n] = block[n, c_at]
            to_d[n] = block[n, d_at]
        for row in range(a, d + 1):
            non_finite += _limit_samples(buffer[row, at : at + len(block)])
    return non_finite


class _Window(Record):
    """The part of the transform that does not depend on the input's rate."""

    mixer: Mixer
    history: Annotated[np.ndarray, "f4", MAX_HARMONICS, _HOPS_PER_WINDOW, HOP]  # A ring of hops for each channel.
    transform: fourier.Transform


@kernel
def _mix_and_window(window: _Window, inputs: np.ndarray, c: int, hop: int, out: np.ndarray) -> None:
    """Mix a hop into the history of channel `c`, and write the windowed history to `out`."""
    mixer = window.mixer
    newest = window.history[c][hop % _HOPS_PER_WINDOW]
    for n in range(HOP):
        newest[n] = 0
    for row in range(mixer.inputs):
        gain = mixer.matrix[c, row]
        if gain:
            for n in range(HOP):
                newest[n] += gain * inputs[row, n]
    for part in range(_HOPS_PER_WINDOW):
        stored = window.history[c][(hop + 1 + part) % _HOPS_PER_WINDOW]
        for n in range(HOP):
            out[part * HOP + n] = HAMMING[part * HOP + n] * stored[n]


@kernel
def _transform(
    boxed: Sequence[_Window], inputs: np.ndarray, capsules: Sequence[Condition], hop: int, out: Spectra
) -> bool:
    """Turn a hop of each input into spectra, a few channels at a time so that they stay in the cache.

    Returns what `take_hop` does: whether a failing capsule has spoilt the hop.
    """
    window = boxed[0]
    is_spoilt = take_hop(inputs, capsules, hop)
    for first in range(0, window.mixer.channels, fourier.BATCH):
        count = min(fourier.BATCH, window.mixer.channels - first)
        for row in range(count):
            _mix_and_window(window, inputs, first + row, hop, window.transform.signals[row])
        fourier.forward(window.transform, count, out[first:])
    filter_bins(window.mixer, out)
    return is_spoilt


class Stft:
    """Collects input until a hop is complete, then transforms the newest window."""

    def __init__(self, order: int, rate_hz: int, encoding: Encoding) -> None:
        self._stated_columns = encoding.used_columns(order)
        # The input's column for each row. They may be changed in place, if a driver has shifted the channels.
        self.columns = self._stated_columns.copy()
        self.hops = 0
        self.clean_from_hop = 0  # Windows before this hop hold something that a failing capsule gave.
        self.non_finite_samples = 0
        self._rate_hz = rate_hz
        self._table = None if rate_hz == RATE_HZ else design_filter(rate_hz)
        self._tail = 0 if self._table is None else self._table.shape[1]
        rows = LANES * -(-len(self.columns) // LANES)
        self._buffer = np.zeros((rows, self._tail + input_needed(1, rate_hz) + rate_hz // RATE_HZ + 2), np.float32)
        self._resampled = np.zeros((rows, HOP), np.float32)
        self._window = _Window.array(1)
        self.use(order, encoding)
        self.capsules = Condition.array(len(self.columns) * (encoding.array is not None))
        self._received = 0
        self._begin_hop(0)
        self._first_full_window = _HOPS_PER_WINDOW

    def use(self, order: int, encoding: Encoding) -> None:
        """Mix the same inputs in another way. The next three windows hold some of each."""
        mixing.set_up(self._window[0].mixer, order, encoding, self._stated_columns)
        self.spectra = Spectrum.array(max(encoding.channel_count(order), 4))  # The first four channels are always read.

    @property
    def shift(self) -> int:
        """How far `columns` have been moved from those that were stated."""
        return int(self.columns[0] - self._stated_columns[0])

    def feed(self, block: np.ndarray) -> None:
        """Take at most `missing` float32 samples."""
        at = self._tail + self._received - self._hop_start
        self.non_finite_samples += copy_columns(block, self.columns, self._buffer, at)
        self._received += len(block)
        self.missing -= len(block)

    def hop_input(self) -> tuple[np.ndarray, int, int]:
        """The completed hop as it came in: a buffer with a row for each of `columns`, and the span in it."""
        return self._buffer, self._tail, self._tail + self._hop_end - self._hop_start

    def advance(self) -> bool:
        """Turn the completed hop into `spectra`. Returns False while the window is still filling."""
        inputs = self._buffer
        if self._table is not None:
            position = self.hops * HOP * self._rate_hz - (self._hop_start - 1) * RATE_HZ
            resample_hop(self._buffer, self._table, self._rate_hz, position, self._resampled)
            keep_tail(self._buffer, self._hop_end - self._hop_start, self._tail)
            inputs = self._resampled
        if _transform(self._window, inputs, self.capsules, self.hops, self.spectra):
            self.spoil(1 + _HOPS_PER_WINDOW)
        self._begin_hop(self.hops + 1)
        return self.hops >= self._first_full_window

    def spoil(self, hops: int) -> None:
        """Mark that many windows as unfit to learn from."""
        self.clean_from_hop = max(self.clean_from_hop, self.hops + hops)

    def skip(self, samples: int) -> None:
        """Move the clock past lost input. No window will straddle the gap."""
        self._received += samples
        hops = self._received * RATE_HZ // (self._rate_hz * HOP)
        self._begin_hop(hops + (input_needed(hops + 1, self._rate_hz) <= self._received))
        self._buffer.fill(0)
        self._first_full_window = self.hops + 1 + _HOPS_PER_WINDOW

    def _begin_hop(self, hops: int) -> None:
        self.hops = hops
        self._hop_start = input_needed(hops, self._rate_hz)
        self._hop_end = input_needed(hops + 1, self._rate_hz)
        #: Input samples still needed for the next hop.
        self.missing = self._hop_end - self._received
