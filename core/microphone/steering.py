"""The plane wave from one direction, and the beam that listens for it. Without spill, both take a quicker path."""

import numpy as np

from ..constants import BINS
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Harmonics, Record, Spectra, Spectrum, Vector, wipe
from .response import Microphone

_ZERO = np.float32(0)


class Steering(Record):
    """A direction, and its plane wave as of the last `steer`."""

    direction: Vector
    harmonics: Harmonics
    norm: Bins  # |a|^2
    wave: Spectra  # (I + S) y, if there is any spill


@kernel
def steer(microphone: Microphone, steering: Steering) -> None:
    """Bring `steering` up to date with its direction."""
    fill_harmonics(microphone.field_order, steering.direction, steering.harmonics)
    norm = steering.norm
    for f in range(BINS):
        norm[f] = 1e-5 if microphone.term_count else microphone.norm[f]
    if not microphone.term_count:
        return
    for c in range(microphone.channels):
        y, line = steering.harmonics[c] if microphone.own_rows else _ZERO, steering.wave[c]
        for f in range(BINS):
            line.re[f], line.im[f] = y, _ZERO
    for i in range(microphone.term_count):
        term = microphone.terms[i]
        y = term.gain * steering.harmonics[term.harmonic]
        line, spill = steering.wave[term.channel], microphone.filters[term.filter].response
        for f in range(BINS):
            line.re[f] += y * spill.re[f]
            line.im[f] += y * spill.im[f]
    for c in range(microphone.channels):
        gain, line = microphone.gains[microphone.order_of[c]], steering.wave[c]
        for f in range(BINS):
            norm[f] += gain[f] * gain[f] * (line.re[f] * line.re[f] + line.im[f] * line.im[f])


@kernel
def beamform(microphone: Microphone, steering: Steering, spectra: Spectra, out: Spectrum) -> None:
    """out = w^H spectra, for the beam w = a / |a|^2."""
    wipe(out)
    for c in range(microphone.channels):
        gain, y, wave, line = (
            microphone.gains[microphone.order_of[c]],
            steering.harmonics[c],
            steering.wave[c],
            spectra[c],
        )
        if microphone.term_count:
            for f in range(BINS):
                real = wave.re[f] * line.re[f] + wave.im[f] * line.im[f]
                imag = wave.re[f] * line.im[f] - wave.im[f] * line.re[f]
                out.re[f] += gain[f] * real
                out.im[f] += gain[f] * imag
        else:
            for f in range(BINS):
                out.re[f] += y * gain[f] * line.re[f]
                out.im[f] += y * gain[f] * line.im[f]
    for f in range(BINS):
        out.re[f] /= steering.norm[f]
        out.im[f] /= steering.norm[f]


@kernel
def unrelated_power(microphone: Microphone, steering: Steering, spectra: Spectra, out: Bins) -> None:
    """out = sum_c |a_c|^2 |b_c|^2: what |a^H b|^2 would be if the channels had nothing in common."""
    for f in range(BINS):
        out[f] = 0
    for c in range(microphone.channels):
        gain, y, wave, line = (
            microphone.gains[microphone.order_of[c]],
            steering.harmonics[c],
            steering.wave[c],
            spectra[c],
        )
        if microphone.term_count:
            for f in range(BINS):
                square = gain[f] * gain[f] * (wave.re[f] * wave.re[f] + wave.im[f] * wave.im[f])
                out[f] += square * (line.re[f] * line.re[f] + line.im[f] * line.im[f])
        else:
            for f in range(BINS):
                out[f] += y * y * gain[f] * gain[f] * (line.re[f] * line.re[f] + line.im[f] * line.im[f])


@kernel
def add_plane_wave(microphone: Microphone, steering: Steering, signal: Spectrum, spectra: Spectra) -> None:
    """spectra += a signal."""
    for c in range(microphone.channels):
        gain, y, wave, line = (
            microphone.gains[microphone.order_of[c]],
            steering.harmonics[c],
            steering.wave[c],
            spectra[c],
        )
        if microphone.term_count:
            for f in range(BINS):
                real = wave.re[f] * signal.re[f] - wave.im[f] * signal.im[f]
                imag = wave.re[f] * signal.im[f] + wave.im[f] * signal.re[f]
                line.re[f] += gain[f] * real
                line.im[f] += gain[f] * imag
        else:
            for f in range(BINS):
                line.re[f] += y * gain[f] * signal.re[f]
                line.im[f] += y * gain[f] * signal.im[f]
