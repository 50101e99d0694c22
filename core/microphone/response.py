"""How a direction becomes channels: a(direction, f) = T(f) y(direction).

The *field* is the sound at the microphone's place as spherical harmonics, and T turns it into channels. Here T is a
gain D_n(f) for each order n.
"""

from typing import Annotated

import numpy as np

from ..constants import BINS, MAX_ORDER
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Harmonics, Record, Spectra, Spectrum, Vector, wipe


class Microphone(Record):
    """T, and what follows from it for any plane wave."""

    order: int
    channels: int
    gains: Annotated[np.ndarray, "f4", MAX_ORDER + 1, BINS]  # D_n(f)
    norm: Bins  # |a|^2: the channels that really count
    steepness: Bins  # |da / d angle|^2


class Steering(Record):
    """A direction, and its plane wave as of the last `steer`."""

    direction: Vector
    harmonics: Harmonics


def set_up(microphone: Microphone, order: int) -> None:
    """Start as an ideal microphone."""
    microphone.order, microphone.channels = order, (order + 1) ** 2
    microphone.gains[: order + 1] = 1
    refresh(microphone)


@kernel
def refresh(microphone: Microphone) -> None:
    """After a change of T: |a|^2 = sum (2n + 1) D_n^2, and the same weighted by n (n + 1) / 2."""
    for f in range(BINS):
        microphone.norm[f] = microphone.steepness[f] = 0
    for n in range(microphone.order + 1):
        gain, count, slope = microphone.gains[n], np.float32(2 * n + 1), np.float32(n * (n + 1) / 2)
        for f in range(BINS):
            microphone.norm[f] += count * gain[f] * gain[f]
            microphone.steepness[f] += slope * count * gain[f] * gain[f]


@kernel
def steer(microphone: Microphone, steering: Steering) -> None:
    """Bring `steering` up to date with its direction."""
    fill_harmonics(microphone.order, steering.direction, steering.harmonics)


@kernel
def beamform(microphone: Microphone, steering: Steering, spectra: Spectra, out: Spectrum) -> None:
    """out = w^H spectra, for the beam w = a / |a|^2."""
    wipe(out)
    for n in range(microphone.order + 1):
        gain = microphone.gains[n]
        for c in range(n * n, (n + 1) ** 2):
            y, line = steering.harmonics[c], spectra[c]
            for f in range(BINS):
                out.re[f] += y * gain[f] * line.re[f]
                out.im[f] += y * gain[f] * line.im[f]
    for f in range(BINS):
        out.re[f] /= microphone.norm[f]
        out.im[f] /= microphone.norm[f]


@kernel
def unrelated_power(microphone: Microphone, steering: Steering, spectra: Spectra, out: Bins) -> None:
    """out = sum_c |a_c|^2 |b_c|^2: what |a^H b|^2 would be if the channels had nothing in common."""
    for f in range(BINS):
        out[f] = 0
    for n in range(microphone.order + 1):
        gain = microphone.gains[n]
        for c in range(n * n, (n + 1) ** 2):
            square, line = steering.harmonics[c] * steering.harmonics[c], spectra[c]
            for f in range(BINS):
                out[f] += square * gain[f] * gain[f] * (line.re[f] * line.re[f] + line.im[f] * line.im[f])


@kernel
def add_plane_wave(microphone: Microphone, steering: Steering, signal: Spectrum, spectra: Spectra) -> None:
    """spectra += a signal."""
    for n in range(microphone.order + 1):
        gain = microphone.gains[n]
        for c in range(n * n, (n + 1) ** 2):
            y, line = steering.harmonics[c], spectra[c]
            for f in range(BINS):
                line.re[f] += y * gain[f] * signal.re[f]
                line.im[f] += y * gain[f] * signal.im[f]


@kernel
def from_field(microphone: Microphone, spectra: Spectra) -> None:
    """spectra = T spectra: the channels that a field gives."""
    for n in range(microphone.order + 1):
        gain = microphone.gains[n]
        for c in range(n * n, (n + 1) ** 2):
            line = spectra[c]
            for f in range(BINS):
                line.re[f] *= gain[f]
                line.im[f] *= gain[f]


@kernel
def to_field(microphone: Microphone, spectra: Spectra) -> None:
    """spectra = T^H spectra, so that a product with y(direction) is the correlation with a(direction)."""
    from_field(microphone, spectra)


@kernel
def correlate(microphone: Microphone, spectra: Spectra, signal: Spectrum, out: Harmonics) -> None:
    """out = the sum over bins of Re(T^H spectra signal*). Its product with y peaks where `signal` comes from."""
    for n in range(microphone.order + 1):
        gain = microphone.gains[n]
        for c in range(n * n, (n + 1) ** 2):
            line, total = spectra[c], np.float32(0)
            for f in range(BINS):
                total += gain[f] * (line.re[f] * signal.re[f] + line.im[f] * signal.im[f])
            out[c] = total
