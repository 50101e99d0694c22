"""Small operations on a Spectrum, or on the first `count` of several."""

import math

import numpy as np

from ..constants import BINS, WINDOW
from .jit import kernel
from .records import Bins, Spectra, Spectrum, wipe


@kernel
def sum_powers(spectra: Spectra, count: int, floor: float, power: Bins) -> None:
    """power(f) = floor + the sum over channels of |spectra_c(f)|^2."""
    for f in range(BINS):
        power[f] = floor
    for c in range(count):
        line = spectra[c]
        for f in range(BINS):
            power[f] += line.re[f] * line.re[f] + line.im[f] * line.im[f]


@kernel
def weighted_product(a: Spectrum, b: Spectrum, weight: Bins) -> np.float32:
    """The sum over bins of weight Re(a b*)."""
    total = np.float32(0)
    for f in range(BINS):
        total += weight[f] * (a.re[f] * b.re[f] + a.im[f] * b.im[f])
    return total


@kernel
def fill_phasor(gain: float, phase_rad: float, delay_samples: float, out: Spectrum) -> None:
    """out(f) = gain exp(j (phase - omega delay)). Each pass doubles the number of bins that are known."""
    out.re[0] = gain * math.cos(phase_rad)
    out.im[0] = gain * math.sin(phase_rad)
    turn_re = math.cos(2 * math.pi * delay_samples / WINDOW)
    turn_im = -math.sin(2 * math.pi * delay_samples / WINDOW)
    known = 1
    while known < BINS:
        a = np.float32(turn_re)
        b = np.float32(turn_im)
        for f in range(known):
            later = np.uint64(known + f)
            out.re[later] = out.re[f] * a - out.im[f] * b
            out.im[later] = out.re[f] * b + out.im[f] * a
        turn_re, turn_im = turn_re * turn_re - turn_im * turn_im, 2 * turn_re * turn_im
        known *= 2


@kernel
def add_filtered(
    gain: np.float32, imaginary_sign: np.float32, response: Spectrum, line: Spectrum, total: Spectrum
) -> None:
    """total += gain response line, or with the conjugate of `response` if `imaginary_sign` is -1."""
    for f in range(BINS):
        a = gain * response.re[f]
        b = gain * imaginary_sign * response.im[f]
        real = line.re[f]
        imag = line.im[f]
        total.re[f] = total.re[f] + a * real - b * imag
        total.im[f] = total.im[f] + a * imag + b * real


@kernel
def _add_twice(lines: Spectra, gains: tuple, other_gains: tuple, one: Spectrum, other: Spectrum) -> None:
    for f in range(BINS):
        a = one.re[f]
        b = other.re[f]
        for i in range(len(gains)):
            a += gains[i] * lines[i].re[f]
            b += other_gains[i] * lines[i].re[f]
        one.re[f] = a
        other.re[f] = b
    for f in range(BINS):
        a = one.im[f]
        b = other.im[f]
        for i in range(len(gains)):
            a += gains[i] * lines[i].im[f]
            b += other_gains[i] * lines[i].im[f]
        one.im[f] = a
        other.im[f] = b


@kernel
def mix_twice(
    lines: Spectra, count: int, gains: np.ndarray, columns: tuple[int, int], one: Spectrum, other: Spectrum
) -> None:
    """Two sums of the first `count` lines, each by a column of `gains`, which is (lines, columns).

    Memory is the limit, so a pass loads several lines for both sums. A tuple's length is a constant, and unrolls.
    """
    wipe(one)
    wipe(other)
    at = 0
    while at < count:
        a = gains[at:, columns[0]]
        b = gains[at:, columns[1]]
        rest = lines[at:]
        if count - at >= 8:
            a8 = (a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])
            b8 = (b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7])
            _add_twice(rest, a8, b8, one, other)
            at += 8
        elif count - at >= 4:
            _add_twice(rest, (a[0], a[1], a[2], a[3]), (b[0], b[1], b[2], b[3]), one, other)
            at += 4
        else:
            _add_twice(rest, (a[0],), (b[0],), one, other)
            at += 1


@kernel
def multiply(line: Spectrum, response: Spectrum) -> None:
    """line *= response."""
    for f in range(BINS):
        a = response.re[f]
        b = response.im[f]
        real = line.re[f]
        imag = line.im[f]
        line.re[f] = a * real - b * imag
        line.im[f] = a * imag + b * real


@kernel
def weigh(line: Spectrum, gains: Bins) -> None:
    """line *= gains."""
    for f in range(BINS):
        line.re[f] = gains[f] * line.re[f]
        line.im[f] = gains[f] * line.im[f]


@kernel
def invert(response: Spectrum, out: Spectrum) -> None:
    """out = 1 / response, which must not be zero."""
    for f in range(BINS):
        power = response.re[f] ** 2 + response.im[f] ** 2
        out.re[f] = response.re[f] / power
        out.im[f] = -response.im[f] / power
