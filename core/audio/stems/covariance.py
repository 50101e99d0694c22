"""A Hermitian matrix for each bin, stored as its lower triangle, with the bins innermost so that loops vectorise."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...constants import BINS
from ...numerics.jit import kernel
from ...numerics.records import Bins, Record, Spectra, Spectrum, wipe
from ...numerics.spectra import add_filtered, weigh

MAX_ROWS = 16  # The cost grows with their square, so channels beyond order 3 count as unrelated.
# This share of the mean diagonal keeps a small error of direction from cancelling the source.
_LOADING = np.float32(0.1)
_DIFFUSE_FRAMES = np.float32(2)  # N starts from this many frames of diffuse sound, so that a few bins steer no null.
_ONE = np.float32(1)

Triangle = Annotated[Sequence[Spectrum], MAX_ROWS * (MAX_ROWS + 1) // 2]
FRAMES = 4  # This many are added at once, since a triangle is larger than the cache.
Recent = Annotated[Sequence[Spectrum], FRAMES]


class _Channel(Record):
    frames: Recent


class Memory(Record):
    """The recent frames, in a ring."""

    channels: Annotated[Sequence[_Channel], MAX_ROWS]
    weighted: Recent


@kernel
def entries_before(row: int) -> int:
    """Return where `row` starts, which is also the size of a triangle of so many rows."""
    return row * (row + 1) // 2


@kernel
def _add_products(entry: Spectrum, forgetting: np.float32, weighted: Recent, recent: Recent) -> None:
    for f in range(BINS):
        real = forgetting * entry.re[f]
        imag = forgetting * entry.im[f]
        for k in range(FRAMES):
            a = weighted[k]
            b = recent[k]
            real = real + a.re[f] * b.re[f] + a.im[f] * b.im[f]
            imag = imag + a.im[f] * b.re[f] - a.re[f] * b.im[f]
        entry.re[f] = real
        entry.im[f] = imag


@kernel
def add_outer(covariance: Triangle, forgetting: np.float32, weights: np.ndarray, memory: Memory, rows: int) -> None:
    """covariance = forgetting covariance + the sum over the recent frames of weight b b^H."""
    for i in range(rows):
        for k in range(FRAMES):
            line = memory.channels[i].frames[k]
            weighted = memory.weighted[k]
            for f in range(BINS):
                weighted.re[f] = weights[k, f] * line.re[f]
                weighted.im[f] = weights[k, f] * line.im[f]
        for j in range(i + 1):
            _add_products(covariance[entries_before(i) + j], forgetting, memory.weighted, memory.channels[j].frames)


@kernel
def add(total: Triangle, other: Triangle, rows: int) -> None:
    """total += other."""
    for k in range(entries_before(rows)):
        entry = total[k]
        part = other[k]
        for f in range(BINS):
            entry.re[f] = entry.re[f] + part.re[f]
            entry.im[f] = entry.im[f] + part.im[f]


@kernel
def clear(triangle: Triangle, rows: int) -> None:
    """Set a triangle to zero, and touch no more memory than `rows` need."""
    for k in range(entries_before(rows)):
        wipe(triangle[k])


@kernel
def factorise(matrix: Triangle, rows: int, scale: Bins) -> None:
    """Replace N by L, where L L^H is N over its mean diagonal, loaded. The diagonal holds its own reciprocal."""
    diffuse = _DIFFUSE_FRAMES / np.float32(rows)
    for f in range(BINS):
        scale[f] = _DIFFUSE_FRAMES
    for i in range(rows):
        diagonal = matrix[entries_before(i) + i].re
        for f in range(BINS):
            scale[f] += diagonal[f]
    for f in range(BINS):
        scale[f] = np.float32(rows) / scale[f]
    for i in range(rows):
        for j in range(i + 1):
            entry = matrix[entries_before(i) + j]
            for f in range(BINS):
                entry.re[f] = scale[f] * entry.re[f]
                entry.im[f] = scale[f] * entry.im[f]
            for k in range(j):
                a = matrix[entries_before(i) + k]
                b = matrix[entries_before(j) + k]
                for f in range(BINS):
                    real = a.re[f] * b.re[f] + a.im[f] * b.im[f]
                    imag = a.im[f] * b.re[f] - a.re[f] * b.im[f]
                    entry.re[f] = entry.re[f] - real
                    entry.im[f] = entry.im[f] - imag
            pivot = matrix[entries_before(j) + j].re
            if j < i:
                for f in range(BINS):
                    entry.re[f] = pivot[f] * entry.re[f]
                    entry.im[f] = pivot[f] * entry.im[f]
            else:
                for f in range(BINS):
                    pivot[f] = _ONE / np.sqrt(max(pivot[f], np.float32(0)) + _LOADING + diffuse * scale[f])


@kernel
def whiten(factor: Triangle, rows: int, vector: Spectra) -> None:
    """Multiply a vector by the inverse of L, at each bin."""
    for i in range(rows):
        for j in range(i):
            add_filtered(-_ONE, _ONE, factor[entries_before(i) + j], vector[j], vector[i])
        weigh(vector[i], factor[entries_before(i) + i].re)


@kernel
def solve(factor: Triangle, rows: int, vector: Spectra) -> None:
    """Multiply a vector by the inverse of L L^H, at each bin. Both substitutions read L row by row."""
    whiten(factor, rows, vector)
    for i in range(rows - 1, -1, -1):
        weigh(vector[i], factor[entries_before(i) + i].re)
        for j in range(i):
            add_filtered(-_ONE, -_ONE, factor[entries_before(i) + j], vector[i], vector[j])


@kernel
def multiply(matrix: Triangle, rows: int, vector: Spectra, out: Spectra) -> None:
    """out = the Hermitian matrix times the vector, at each bin."""
    for i in range(rows):
        wipe(out[i])
    for i in range(rows):
        for j in range(i + 1):
            entry = matrix[entries_before(i) + j]
            add_filtered(_ONE, _ONE, entry, vector[j], out[i])
            if j < i:
                add_filtered(_ONE, -_ONE, entry, vector[i], out[j])
