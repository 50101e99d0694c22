"""Complex arithmetic on 64 neighbouring bins at once, each of which has a problem of its own."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from .jit import kernel
from .records import Record, Spectrum

WIDTH = 64
GROUP = 4  # This many products are summed in one pass, so that their total is loaded and stored only once.
_ONE = np.float32(1)
_ZERO = np.float32(0)
_TINY = np.float32(1e-30)

Reals = Annotated[np.ndarray, "f4", WIDTH]


class Lane(Record):
    """A complex value for each of the bins."""

    re: Reals
    im: Reals


Lanes = Sequence[Lane]


def new_lanes(*shape: int) -> Any:
    """Return an array of zeroed lanes."""
    return Lane.array(math.prod(shape)).reshape(shape)


@kernel
def copy_to_lane(spectrum: Spectrum, index: int, lane: Lane) -> None:
    """Fill a lane with the spectrum's WIDTH bins from `index` * WIDTH on."""
    re = spectrum.re[index * WIDTH :]
    im = spectrum.im[index * WIDTH :]
    for f in range(WIDTH):
        lane.re[f] = re[f]
        lane.im[f] = im[f]


@kernel
def copy_from_lane(lane: Lane, index: int, spectrum: Spectrum) -> None:
    """Do the reverse of `copy_to_lane`."""
    re = spectrum.re[index * WIDTH :]
    im = spectrum.im[index * WIDTH :]
    for f in range(WIDTH):
        re[f] = lane.re[f]
        im[f] = lane.im[f]


@kernel
def add_power(total: Reals, lane: Lane) -> None:
    """total += |lane|^2."""
    for f in range(WIDTH):
        total[f] += lane.re[f] ** 2 + lane.im[f] ** 2


@kernel
def subtract_group(total: Lane, a: Lanes, b: Lanes) -> None:
    """total -= the sum of a b over the first GROUP of each."""
    for f in range(WIDTH):
        re = total.re[f]
        im = total.im[f]
        for k in range(GROUP):
            re = re - a[k].re[f] * b[k].re[f] + a[k].im[f] * b[k].im[f]
            im = im - a[k].re[f] * b[k].im[f] - a[k].im[f] * b[k].re[f]
        total.re[f] = re
        total.im[f] = im


@kernel
def add_group(total: Lane, forgetting: np.float32, a: Lanes, b: Lanes) -> None:
    """total = forgetting total + the sum of a b* over the first GROUP of each, and never denormal."""
    for f in range(WIDTH):
        re = forgetting * total.re[f] + _TINY
        im = forgetting * total.im[f] + _TINY
        for k in range(GROUP):
            re = re + a[k].re[f] * b[k].re[f] + a[k].im[f] * b[k].im[f]
            im = im + a[k].im[f] * b[k].re[f] - a[k].re[f] * b[k].im[f]
        total.re[f] = re
        total.im[f] = im


@kernel
def subtract_product(total: Lane, a: Lane, b: Lane, sign: np.float32) -> None:
    """total -= a b, or with a `sign` of -1, a b*."""
    for f in range(WIDTH):
        a_re = a.re[f]
        a_im = a.im[f]
        b_re = b.re[f]
        b_im = sign * b.im[f]
        total.re[f] = total.re[f] - a_re * b_re + a_im * b_im
        total.im[f] = total.im[f] - a_re * b_im - a_im * b_re


@kernel
def accumulate_product(total: Lane, forgetting: np.float32, a: Lane, b: Lane) -> None:
    """total = forgetting total + a b*, and never denormal."""
    for f in range(WIDTH):
        a_re = a.re[f]
        a_im = a.im[f]
        b_re = b.re[f]
        b_im = b.im[f]
        re = a_re * b_re + a_im * b_im
        im = a_im * b_re - a_re * b_im
        total.re[f] = (forgetting * total.re[f] + re) + _TINY
        total.im[f] = (forgetting * total.im[f] + im) + _TINY


@kernel
def scale(out: Lane, lane: Lane, gains: Reals) -> None:
    """out = gains lane."""
    for f in range(WIDTH):
        out.re[f] = gains[f] * lane.re[f]
        out.im[f] = gains[f] * lane.im[f]


@kernel
def multiply(out: Lane, a: Lane, b: Lane) -> None:
    """out = a b."""
    for f in range(WIDTH):
        out.re[f] = a.re[f] * b.re[f] - a.im[f] * b.im[f]
        out.im[f] = a.re[f] * b.im[f] + a.im[f] * b.re[f]


@kernel
def keep_phase(out: Lane, lane: Lane) -> None:
    """Scale each value to a magnitude of 1, or to 0 where there is nothing."""
    for f in range(WIDTH):
        gain = _ONE / np.sqrt(lane.re[f] ** 2 + lane.im[f] ** 2 + np.float32(1e-30))
        out.re[f] = gain * lane.re[f]
        out.im[f] = gain * lane.im[f]


@kernel
def row_of(i: int) -> int:
    """Return the index at which row `i` of a packed lower triangle begins."""
    return i * (i + 1) // 2


@kernel
def factorise(matrix: Lanes, size: int, loading: Reals, factor: Lanes) -> None:
    """Cholesky's L of a Hermitian lower triangle plus `loading` on its diagonal. L's own diagonal is kept inverted."""
    for i in range(size):
        for j in range(i + 1):
            entry = factor[row_of(i) + j]
            given = matrix[row_of(i) + j]
            for f in range(WIDTH):
                entry.re[f] = given.re[f]
                entry.im[f] = given.im[f]
            for k in range(j):
                subtract_product(entry, factor[row_of(i) + k], factor[row_of(j) + k], -_ONE)
            if j < i:
                scale(entry, entry, factor[row_of(j) + j].re)
        pivot = factor[row_of(i) + i]
        for f in range(WIDTH):
            pivot.re[f] = _ONE / np.sqrt(max(pivot.re[f], _ZERO) + loading[f])


@kernel
def whiten(factor: Lanes, size: int, column: Lanes) -> None:
    """Replace a column z by L^-1 z."""
    for i in range(size):
        for k in range(i):
            subtract_product(column[i], column[k], factor[row_of(i) + k], _ONE)
        scale(column[i], column[i], factor[row_of(i) + i].re)


@kernel
def solve(factor: Lanes, size: int, row: Lanes) -> None:
    """Replace a row p by the w that has w L L^H = p."""
    for i in range(size):
        for k in range(i):
            subtract_product(row[i], row[k], factor[row_of(i) + k], -_ONE)
        scale(row[i], row[i], factor[row_of(i) + i].re)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            subtract_product(row[i], row[k], factor[row_of(k) + i], _ONE)
        scale(row[i], row[i], factor[row_of(i) + i].re)
