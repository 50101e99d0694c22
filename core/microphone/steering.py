"""The plane wave from one direction, and the beam that listens for it. Without aliasing, both take a quicker path."""

import numpy as np

from ..constants import BINS
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Harmonics, Record, Spectra, Spectrum, Vector, wipe
from .response import Microphone

_ONE = np.float32(1)
_ZERO = np.float32(0)


class Steering(Record):
    """A direction, and its plane wave as of the last `steer`."""

    direction: Vector
    is_steered: bool  # Until the first `steer`, the fields below are zero, and give no beam.
    harmonics: Harmonics
    norm: Bins  # |a|^2
    wave: Spectra  # (I + S) y, if there is any aliasing.


@kernel
def _add_scaled(gain: np.float32, spectrum: Spectrum, total: Spectrum) -> None:
    for f in range(BINS):
        total.re[f] = total.re[f] + gain * spectrum.re[f]
        total.im[f] = total.im[f] + gain * spectrum.im[f]


@kernel
def steer(microphone: Microphone, steering: Steering) -> None:
    """Bring `steering` up to date with its direction."""
    fill_harmonics(microphone.field_order, steering.direction, steering.harmonics)
    steering.is_steered = True
    norm = steering.norm
    for f in range(BINS):
        norm[f] = 1e-5 if microphone.term_count else microphone.norm[f]
    if not microphone.term_count:
        return
    i = 0
    for c in range(microphone.channels):
        y = steering.harmonics[c] if microphone.own_rows else _ZERO
        line = steering.wave[c]
        for f in range(BINS):
            line.re[f] = y
            line.im[f] = _ZERO
        while i < microphone.term_count and microphone.terms[i].channel == c:
            term = microphone.terms[i]
            i = i + 1
            _add_scaled(term.gain * steering.harmonics[term.harmonic], microphone.filters[term.filter].response, line)
        gain = microphone.gains[microphone.order_of[c]]
        for f in range(BINS):
            norm[f] += gain[f] * gain[f] * (line.re[f] * line.re[f] + line.im[f] * line.im[f])


@kernel
def _add_to_beam(microphone: Microphone, steering: Steering, c: int, line: Spectrum, out: Spectrum) -> None:
    gain = microphone.gains[microphone.order_of[c]]
    y = steering.harmonics[c]
    wave = steering.wave[c]
    if microphone.term_count:
        for f in range(BINS):
            real = wave.re[f] * line.re[f] + wave.im[f] * line.im[f]
            imag = wave.re[f] * line.im[f] - wave.im[f] * line.re[f]
            out.re[f] = out.re[f] + gain[f] * real
            out.im[f] = out.im[f] + gain[f] * imag
    else:
        for f in range(BINS):
            weight = y * gain[f]
            out.re[f] = out.re[f] + weight * line.re[f]
            out.im[f] = out.im[f] + weight * line.im[f]


@kernel
def _scale_beam(steering: Steering, out: Spectrum) -> None:
    for f in range(BINS):
        scale = _ONE / steering.norm[f]
        out.re[f] = scale * out.re[f]
        out.im[f] = scale * out.im[f]


@kernel
def beamform(microphone: Microphone, steering: Steering, spectra: Spectra, out: Spectrum) -> None:
    """out = w^H spectra, for the beam w = a / |a|^2."""
    wipe(out)
    for c in range(microphone.channels):
        _add_to_beam(microphone, steering, c, spectra[c], out)
    _scale_beam(steering, out)


@kernel
def beamform_with_power(
    microphone: Microphone, steering: Steering, spectra: Spectra, out: Spectrum, power: Bins
) -> None:
    """Do as `beamform`, and also fill power = |spectra|^2, while each channel is in the cache."""
    wipe(out)
    for f in range(BINS):
        power[f] = 0
    for c in range(microphone.channels):
        line = spectra[c]
        _add_to_beam(microphone, steering, c, line, out)
        for f in range(BINS):
            power[f] += line.re[f] * line.re[f] + line.im[f] * line.im[f]
    _scale_beam(steering, out)


@kernel
def add_wave_to_channel(microphone: Microphone, steering: Steering, signal: Spectrum, c: int, line: Spectrum) -> None:
    """line += a_c signal."""
    gain = microphone.gains[microphone.order_of[c]]
    y = steering.harmonics[c]
    wave = steering.wave[c]
    if microphone.term_count:
        for f in range(BINS):
            real = wave.re[f] * signal.re[f] - wave.im[f] * signal.im[f]
            imag = wave.re[f] * signal.im[f] + wave.im[f] * signal.re[f]
            line.re[f] = line.re[f] + gain[f] * real
            line.im[f] = line.im[f] + gain[f] * imag
    else:
        for f in range(BINS):
            weight = y * gain[f]
            line.re[f] = line.re[f] + weight * signal.re[f]
            line.im[f] = line.im[f] + weight * signal.im[f]


@kernel
def add_plane_wave(microphone: Microphone, steering: Steering, signal: Spectrum, spectra: Spectra) -> None:
    """spectra += a signal."""
    for c in range(microphone.channels):
        add_wave_to_channel(microphone, steering, signal, c, spectra[c])
