"""Follows each echo's delay as the talker moves, and carries the GTVV's sums along with it.

A head that sways 2 cm turns an echo's phase by most of a period at 7 kHz, so plain sums would blur. Each frame
measures how far every echo has moved, a Kalman filter weighs that, and the sums are changed by as much as the model.
"""

import math

import numpy as np

from ..constants import BINS, FIRST_LAG, LAST_LAG
from ..microphone.response import Microphone, apply_gain, to_field
from ..microphone.steering import Steering, add_wave_to_channel, beamform
from ..numerics.jit import kernel
from ..numerics.records import Spectra, Spectrum
from ..numerics.spectra import mix_twice
from .atoms import Atom, Echoes
from .gtvv import Gtvv
from .ripple import add_model
from .synthesis import OMEGA, fill_pulse, lay_out, mix_atoms, synthesise
from .workspace import Workspace

_ONE, _ZERO = np.float32(1), np.float32(0)
# Rates of delay, in samples a hop. A head at 10 cm a second gives up to 0.15.
_QUIET_RATE = 0.015  # always allowed for, so that the first sway is noticed
_RESTLESS_RATE = 0.03  # under this, every other frame is enough
_SWAY_RATE = 0.1  # greater rates are a walker's, and change no faster than this one
_LOST_RATE = 0.07  # allowed for once new frames have lost the echoes
_MOST_RATE = 1.5  # a brisk walk straight at a wall
_RATE_ALLOWANCE = 2.0  # a filter that lags understates the rates
_RATE_FORGETTING, _LEARNING_RATE = 0.998, 0.12  # a hop and a frame
_DROWNED_RATE_FORGETTING = 0.85  # a hop
_TURNING_HOPS = 15.0  # in which a head changes course
_MOST_STEP = 4.0  # samples, for one frame
_LEAST_SHIFT = 0.3  # samples: less can wait, and is mostly noise
LEAST_FRAME_BINS = 4.0  # with fewer, a frame says nothing of the delays
# More bins average out the noise, but not what the window does to a sound at its edge, such as a clap.
_MOST_USEFUL_BINS = 50.0
_ALONG_BEAM = np.float32(0.9)  # nearly one channel's worth, which holds no error
_SOFTENING = np.float32(0.02)  # of the division by 1 + w^H M


@kernel
def _heeded_rows(microphone: Microphone) -> int:
    """A delay can be measured without a sphere's aliasing."""
    return microphone.own_rows or microphone.rows


@kernel
def _frame_error(gtvv: Gtvv, microphone: Microphone, steering: Steering, spectra: Spectra, space: Workspace) -> float:
    """residual = D (b (q r)* (1 + w^H M) - q |r|^2 (a + M)). Returns one channel's noise, for one effective bin."""
    scaled, probe, counts, leak = space.scaled_reference, space.probe, space.bin_counts, gtvv.leak
    for f in range(BINS):
        a, b = _ONE + leak.re[f], leak.im[f]
        probe.re[f], probe.im[f] = a * scaled.re[f] + b * scaled.im[f], b * scaled.re[f] - a * scaled.im[f]
    noise = total = np.float32(1e-12)
    for f in range(BINS):
        space.beamed.re[f], space.beamed.im[f] = -counts[f], _ZERO
    for c in range(microphone.channels):
        line, model, error = spectra[c], gtvv.model[c], space.residual[c]
        for f in range(BINS):
            real = line.re[f] * probe.re[f] - line.im[f] * probe.im[f] - counts[f] * model.re[f]
            imag = line.re[f] * probe.im[f] + line.im[f] * probe.re[f] - counts[f] * model.im[f]
            error.re[f], error.im[f] = real, imag
        add_wave_to_channel(microphone, steering, space.beamed, c, error)
        for f in range(BINS):
            noise += OMEGA[f] * (error.re[f] * error.re[f] + error.im[f] * error.im[f])
        apply_gain(microphone, c, error)
    for f in range(BINS):
        total += OMEGA[f] * counts[f] * (microphone.norm[f] - _ALONG_BEAM)
        space.smoothed[f] = counts[f] * microphone.norm[f]
    return float(noise / total)


@kernel
def _listen_to(first_atom: int, microphone: Microphone, field: Spectra, space: Workspace) -> None:
    """Fill `space.pair` with a beam on that atom, and one on the next."""
    rows, (one, other) = _heeded_rows(microphone), (space.pair[0], space.pair[1])
    for row in range(rows):
        for i in range(2):
            space.pair_gains[row, i] = space.harmonics[first_atom + i, microphone.harmonic_of[row]]
    mix_twice(field, rows, space.pair_gains, (0, 1), one, other)


@kernel
def _correct(atom: Atom, pivot: float, phasor: Spectrum, heard: Spectrum, noise: float, space: Workspace) -> None:
    """The Kalman update. High bins count only as far as their phase can be foretold."""
    drift, foretold, counts = atom.drift, space.ratio, space.smoothed
    fill_pulse(atom, atom.delay + drift.shift, pivot, foretold)
    visible, doubt = np.float32(atom.visible), np.float32(drift.delay_variance / 2)
    push = information = _ZERO
    for f in range(BINS):
        own = visible * counts[f]
        real, imag = heard.re[f] + own * phasor.re[f], heard.im[f] + own * phasor.im[f]
        blur = doubt * OMEGA[f] * OMEGA[f]
        slope = OMEGA[f] / (_ONE + blur + blur * blur)
        push += slope * (real * foretold.im[f] - imag * foretold.re[f])
        energy = own * (foretold.re[f] ** 2 + foretold.im[f] ** 2)
        information += slope * slope * energy
    scale = 1 / (noise * (1 + space.frame_bins / _MOST_USEFUL_BINS))
    precision = scale * float(information)
    shrink = 1 / (1 + precision * drift.delay_variance)
    step = scale * float(push) * shrink
    drift.shift += min(max(drift.delay_variance * step, -_MOST_STEP), _MOST_STEP)
    drift.rate = min(max(drift.rate + drift.covariance * step, -_MOST_RATE), _MOST_RATE)
    drift.rate_variance -= drift.covariance**2 * precision * shrink
    drift.covariance *= shrink
    drift.delay_variance *= shrink


@kernel
def _predict(atom: Atom, mean_square_rate: float) -> None:
    drift = atom.drift
    if not drift.rate_variance:
        drift.delay_variance = drift.rate_variance = mean_square_rate
    forgetting = _RATE_FORGETTING
    drift.shift += drift.rate
    drift.rate *= forgetting
    drift.delay_variance = min(drift.delay_variance + 2 * drift.covariance + drift.rate_variance, _MOST_STEP**2)
    drift.covariance = min(
        forgetting * (drift.covariance + drift.rate_variance),
        0.95 * math.sqrt(drift.delay_variance * drift.rate_variance),
    )
    drift.rate_variance = (
        forgetting * forgetting * drift.rate_variance + min(mean_square_rate, _SWAY_RATE**2) / _TURNING_HOPS
    )


@kernel
def _carry(gtvv: Gtvv, echoes: Echoes, microphone: Microphone, steering: Steering, space: Workspace) -> None:
    """Move the atoms, M and `leak`, and give `cross` the change of (a + M) / (1 + w^H M), to first order."""
    for k in range(echoes.count):
        atom, phasor, moved = echoes.atoms[k], space.phasors[k], space.ratio
        atom.delay = min(max(atom.delay + atom.drift.shift, FIRST_LAG - 1.0), LAST_LAG + 3.0)
        atom.drift.shift = 0.0
        fill_pulse(atom, atom.delay, echoes.pivot, moved)
        for f in range(BINS):
            phasor.re[f], phasor.im[f] = moved.re[f] - phasor.re[f], moved.im[f] - phasor.im[f]
    change, leaked, factor, leak = space.residual, space.cross_terms, space.ratio, gtvv.leak
    mix_atoms(echoes.count, microphone, space, change)
    beamform(microphone, steering, change, leaked)
    beamform(microphone, steering, gtvv.cross, space.beamed)
    add_model(gtvv.ripple, leak, -1.0, space.ripple)
    for f in range(BINS):
        leak.re[f] += leaked.re[f]
        leak.im[f] += leaked.im[f]
    add_model(gtvv.ripple, leak, 1.0, space.ripple)
    for f in range(BINS):
        a, b = _ONE + leak.re[f], leak.im[f]
        scale = _ONE / (a * a + b * b + _SOFTENING)
        a, b, p, q = a * scale, -b * scale, space.beamed.re[f], space.beamed.im[f]
        factor.re[f], factor.im[f] = a * p - b * q, a * q + b * p
        p, q = leaked.re[f], leaked.im[f]
        leaked.re[f], leaked.im[f] = _ONE - (a * p - b * q), -(a * q + b * p)
    for c in range(microphone.channels):
        line, sums, model = change[c], gtvv.cross[c], gtvv.model[c]
        for f in range(BINS):
            a, b, p, q = sums.re[f], sums.im[f], line.re[f], line.im[f]
            sums.re[f] = a * leaked.re[f] - b * leaked.im[f] + p * factor.re[f] - q * factor.im[f]
            sums.im[f] = a * leaked.im[f] + b * leaked.re[f] + p * factor.im[f] + q * factor.re[f]
        for f in range(BINS):
            model.re[f] += line.re[f]
            model.im[f] += line.im[f]


@kernel
def foretell(gtvv: Gtvv, echoes: Echoes) -> None:
    """Let a hop pass for each atom's filter."""
    expected = echoes.mean_square_rate + _QUIET_RATE**2 + _LOST_RATE**2 * gtvv.staleness
    for k in range(echoes.count):
        _predict(echoes.atoms[k], expected)
    echoes.unheeded_hops += 1


@kernel
def brake(echoes: Echoes) -> None:
    """For a hop in which a crowd drowns a seated talker: delays that coast unmeasured would lose their echoes."""
    for k in range(echoes.count):
        echoes.atoms[k].drift.rate *= _DROWNED_RATE_FORGETTING


@kernel
def follow(
    gtvv: Gtvv, echoes: Echoes, microphone: Microphone, steering: Steering, spectra: Spectra, space: Workspace
) -> None:
    """Bring the atoms, M and the sums up to this frame, whose weights `space` must hold."""
    is_laid_out, gtvv.is_modelled = not gtvv.is_modelled, True
    if is_laid_out:
        synthesise(echoes, microphone, space, gtvv.model)
    beamform(microphone, steering, gtvv.model, gtvv.leak)
    is_restless = echoes.mean_square_rate > _RESTLESS_RATE**2
    if space.frame_bins > LEAST_FRAME_BINS and (echoes.unheeded_hops >= 2 or is_restless):
        echoes.unheeded_hops = 0
        is_laid_out = is_laid_out or lay_out(echoes, microphone, space) > 0
        noise = _frame_error(gtvv, microphone, steering, spectra, space)
        field = to_field(microphone, space.residual, _heeded_rows(microphone), space.field)
        squares, weight = 0.0, 1e-9
        for k in range(echoes.count):
            atom = echoes.atoms[k]
            if k % 2 == 0:
                _listen_to(k, microphone, field, space)
            _correct(atom, echoes.pivot, space.phasors[k], space.pair[k % 2], noise, space)
            squares += atom.snr**2 * atom.drift.rate**2
            weight += atom.snr**2
        echoes.mean_square_rate += _LEARNING_RATE * (_RATE_ALLOWANCE * squares / weight - echoes.mean_square_rate)
    moved = power = 0.0
    for k in range(echoes.count):
        moved += (echoes.atoms[k].snr * echoes.atoms[k].drift.shift) ** 2
        power += echoes.atoms[k].snr ** 2
    if moved > _LEAST_SHIFT**2 * power:
        if not is_laid_out:
            lay_out(echoes, microphone, space)
        _carry(gtvv, echoes, microphone, steering, space)
