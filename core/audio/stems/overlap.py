"""The stems' own short-time transform, at the input's rate. Its bins are nearly those of the analysis.

Windows overlap by three quarters and fade at both ends, so whatever changes from one hop to the next fades too.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...constants import HOP_S
from ...numerics.jit import kernel
from ...numerics.real_fft import forward_rows, inverse_rows

HOPS_A_WINDOW = 4
_UNSCALED: Any = np.float32(1)


class Overlap(NamedTuple):
    """Buffers whose sizes depend on the rate."""

    history: np.ndarray  # A ring of samples, as (hops, inputs, hop).
    window_in: np.ndarray
    signals: np.ndarray  # (inputs, window)
    heard: np.ndarray  # The inputs' complex bins, as (inputs, bins).
    spoken: np.ndarray  # The stems' complex bins, as (stems, bins).
    grains: np.ndarray  # (stems, window)
    window_out: np.ndarray
    sums: np.ndarray  # The overlapped grains, as (stems, window). The first hop is complete.


def hop_samples(rate_hz: int) -> int:
    """Return the length nearest to the analysis's hop that transforms quickly."""
    wanted = round(HOP_S * rate_hz)
    return min(fft.prev_fast_len(wanted), fft.next_fast_len(wanted), key=lambda size: abs(size - wanted))


def delay_samples(hop: int) -> int:
    """Return how late the stems are. A window's oldest half hop is left out, which leaves JACK room within 80 ms."""
    return HOPS_A_WINDOW * hop - hop // 2


def allocate(hop: int, inputs: int, stems: int, lead_hops: int) -> Overlap:
    """Return the buffers, with an analysis and a synthesis window whose products add up to 1."""
    size = HOPS_A_WINDOW * hop
    span = delay_samples(hop)
    window_in, window_out = (np.sin(np.pi * (np.arange(count) + 0.5) / count) for count in (size, span))
    total = np.pad(window_in[-span:] * window_out, (0, size - span)).reshape(HOPS_A_WINDOW, hop).sum(axis=0)
    return Overlap(
        history=np.zeros((HOPS_A_WINDOW + lead_hops, inputs, hop), np.float32),
        window_in=window_in.astype(np.float32),
        signals=np.zeros((inputs, size), np.float32),
        heard=np.zeros((inputs, size // 2 + 1), np.complex64),
        spoken=np.zeros((stems, size // 2 + 1), np.complex64),
        grains=np.zeros((stems, size), np.float32),
        window_out=(window_out / np.resize(total, span) / size).astype(np.float32),
        sums=np.zeros((stems, size), np.float32),
    )


@kernel
def transform(overlap: Overlap, oldest: int, gains: np.ndarray) -> None:
    """Fill `heard` from the window that starts at place `oldest` of the history, with a gain for each input."""
    history = overlap.history
    hop = overlap.history.shape[2]
    for row in range(len(overlap.signals)):
        for part in range(HOPS_A_WINDOW):
            stored = history[(oldest + part) % len(history), row]
            gain = gains[row]
            window = overlap.window_in[part * hop :]
            target = overlap.signals[row, part * hop :]
            for n in range(hop):
                target[n] = gain * window[n] * stored[n]
    forward_rows(overlap.signals, overlap.heard, _UNSCALED)


@kernel
def move_on(overlap: Overlap) -> None:
    """Drop the hop that is complete."""
    hop = overlap.history.shape[2]
    for stem in range(len(overlap.sums)):
        line = overlap.sums[stem]
        later = overlap.sums[stem, hop:]
        for n in range(len(line)):
            line[n] = later[n] if n < len(later) else np.float32(0)


@kernel
def make_grain(overlap: Overlap, stem: int) -> None:
    """Turn one row of `spoken` back into sound."""
    inverse_rows(overlap.spoken[stem : stem + 1], overlap.grains[stem : stem + 1], _UNSCALED)


@kernel
def add_grain(overlap: Overlap, stem: int) -> None:
    """Turn one row of `spoken` back into sound, and fade it into `sums`."""
    make_grain(overlap, stem)
    window = overlap.window_out
    line = overlap.sums[stem]
    grain = overlap.grains[stem, len(line) - len(window) :]
    for n in range(len(window)):
        line[n] += window[n] * grain[n]
