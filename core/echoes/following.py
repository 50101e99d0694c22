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
from .synthesis import OMEGA, fill_pulse, mix_atoms, prepare_waves, synthesise
from .workspace import Workspace

_ONE = np.float32(1)
_ZERO = np.float32(0)
# Rates are changes of delay, in samples a hop. A head that moves 10 cm a second gives up to 0.15. This rate is always
# allowed for, so that the first sway is noticed.
_QUIET_RATE = 0.015
_RESTLESS_RATE = 0.03  # Below this rate it is enough to measure every other frame.
_SWAY_RATE = 0.1  # Greater rates are a walker's, and they change no faster than this one does.
_LOST_RATE = 0.07  # This rate is allowed for once new frames no longer match the echoes.
_MAX_RATE = 1.5  # A brisk walk straight at a wall gives this rate.
_RATE_ALLOWANCE = 2.0  # A filter that lags understates the mean square rate by about this factor.
_RATE_FORGETTING_PER_HOP = 0.998
_LEARNING_RATE_PER_FRAME = 0.12
_MASKED_RATE_FORGETTING_PER_HOP = 0.85
_TURNING_HOPS = 15.0  # A head changes course in about this time.
_MAX_STEP_SAMPLES = 4.0  # One frame moves a delay no further than this.
_MIN_SHIFT_SAMPLES = 0.3  # A smaller shift is mostly noise, and can wait.
MIN_FRAME_BINS = 4.0  # A frame with fewer bins says nothing about the delays.
# More bins average out the noise, but not what the window does to a sound at its edge, such as a clap.
_MAX_USEFUL_BINS = 50.0
_ALONG_BEAM = np.float32(0.9)  # Nearly one channel's worth of the norm lies along the beam, and holds no error.
_REGULARISATION = np.float32(0.02)  # This regularises the division by 1 + w^H M.


@kernel
def _measuring_rows(microphone: Microphone) -> int:
    """Return how many rows of the field measure the delays. A sphere's aliasing is not needed for that."""
    return microphone.own_rows or microphone.rows


@kernel
def _frame_error(
    gtvv: Gtvv, microphone: Microphone, steering: Steering, spectra: Spectra, workspace: Workspace
) -> float:
    """Fill `space.residual` with D (b (q r)* (1 + w^H M) - q |r|^2 (a + M)): what the model misses in this frame.

    Returns the noise power of one channel, for one effective bin.
    """
    scaled = workspace.scaled_reference
    probe = workspace.probe
    counts = workspace.bin_counts
    leak = gtvv.leak
    for f in range(BINS):
        a = _ONE + leak.re[f]
        b = leak.im[f]
        probe.re[f] = a * scaled.re[f] + b * scaled.im[f]
        probe.im[f] = b * scaled.re[f] - a * scaled.im[f]
    noise = np.float32(1e-12)
    total = noise
    for f in range(BINS):
        workspace.beamed.re[f] = -counts[f]
        workspace.beamed.im[f] = _ZERO
    for c in range(microphone.channels):
        line = spectra[c]
        model = gtvv.model[c]
        error = workspace.residual[c]
        for f in range(BINS):
            real = line.re[f] * probe.re[f] - line.im[f] * probe.im[f] - counts[f] * model.re[f]
            imag = line.re[f] * probe.im[f] + line.im[f] * probe.re[f] - counts[f] * model.im[f]
            error.re[f] = real
            error.im[f] = imag
        add_wave_to_channel(microphone, steering, workspace.beamed, c, error)
        for f in range(BINS):
            noise += OMEGA[f] * (error.re[f] * error.re[f] + error.im[f] * error.im[f])
        apply_gain(microphone, c, error)
    for f in range(BINS):
        total += OMEGA[f] * counts[f] * (microphone.norm[f] - _ALONG_BEAM)
        workspace.smoothed[f] = counts[f] * microphone.norm[f]
    return float(noise / total)


@kernel
def _beamform_pair(first_atom: int, microphone: Microphone, field: Spectra, workspace: Workspace) -> None:
    """Fill `space.pair` with two beams: one on `first_atom`, and one on the atom after it."""
    rows = _measuring_rows(microphone)
    one = workspace.pair[0]
    other = workspace.pair[1]
    for row in range(rows):
        for i in range(2):
            workspace.pair_gains[row, i] = workspace.harmonics[first_atom + i, microphone.harmonic_of[row]]
    mix_twice(field, rows, workspace.pair_gains, (0, 1), one, other)


@kernel
def _correct(
    atom: Atom, pivot: float, phasor: Spectrum, measured: Spectrum, noise: float, workspace: Workspace
) -> None:
    """Apply the Kalman update to an atom's delay. High bins count only as far as their phase can be predicted."""
    drift = atom.drift
    predicted = workspace.ratio
    counts = workspace.smoothed
    fill_pulse(atom, atom.delay_samples + drift.shift, pivot, predicted)
    visible = np.float32(atom.visible_share)
    half_variance = np.float32(drift.delay_variance / 2)
    gradient = _ZERO
    information = _ZERO
    for f in range(BINS):
        own = visible * counts[f]
        real = measured.re[f] + own * phasor.re[f]
        imag = measured.im[f] + own * phasor.im[f]
        blur = half_variance * OMEGA[f] * OMEGA[f]
        slope = OMEGA[f] / (_ONE + blur + blur * blur)
        gradient += slope * (real * predicted.im[f] - imag * predicted.re[f])
        energy = own * (predicted.re[f] ** 2 + predicted.im[f] ** 2)
        information += slope * slope * energy
    scale = 1 / (noise * (1 + workspace.frame_bins / _MAX_USEFUL_BINS))
    precision = scale * float(information)
    shrink = 1 / (1 + precision * drift.delay_variance)
    step = scale * float(gradient) * shrink
    drift.shift += min(max(drift.delay_variance * step, -_MAX_STEP_SAMPLES), _MAX_STEP_SAMPLES)
    drift.rate = min(max(drift.rate + drift.covariance * step, -_MAX_RATE), _MAX_RATE)
    drift.rate_variance -= drift.covariance**2 * precision * shrink
    drift.covariance *= shrink
    drift.delay_variance *= shrink


@kernel
def _predict(atom: Atom, mean_square_rate: float) -> None:
    """Apply the Kalman prediction to an atom's delay, for one hop."""
    drift = atom.drift
    if not drift.rate_variance:
        drift.delay_variance = mean_square_rate
        drift.rate_variance = mean_square_rate
    forgetting = _RATE_FORGETTING_PER_HOP
    drift.shift += drift.rate
    drift.rate *= forgetting
    drift.delay_variance = min(drift.delay_variance + 2 * drift.covariance + drift.rate_variance, _MAX_STEP_SAMPLES**2)
    drift.covariance = min(
        forgetting * (drift.covariance + drift.rate_variance),
        0.95 * math.sqrt(drift.delay_variance * drift.rate_variance),
    )
    drift.rate_variance = (
        forgetting * forgetting * drift.rate_variance + min(mean_square_rate, _SWAY_RATE**2) / _TURNING_HOPS
    )


@kernel
def _apply_shifts(gtvv: Gtvv, echoes: Echoes, microphone: Microphone, steering: Steering, workspace: Workspace) -> None:
    """Apply the pending shifts to the atoms, M and `leak`, and change `cross` as (a + M) / (1 + w^H M) changes.

    The change of `cross` is exact to first order.
    """
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        phasor = workspace.phasors[k]
        moved = workspace.ratio
        atom.delay_samples = min(max(atom.delay_samples + atom.drift.shift, FIRST_LAG - 1.0), LAST_LAG + 3.0)
        atom.drift.shift = 0.0
        fill_pulse(atom, atom.delay_samples, echoes.pivot_omega, moved)
        for f in range(BINS):
            phasor.re[f] = moved.re[f] - phasor.re[f]
            phasor.im[f] = moved.im[f] - phasor.im[f]
    change = workspace.residual
    leaked = workspace.cross_terms
    factor = workspace.ratio
    leak = gtvv.leak
    mix_atoms(echoes.count, microphone, workspace, change)
    beamform(microphone, steering, change, leaked)
    beamform(microphone, steering, gtvv.cross, workspace.beamed)
    add_model(gtvv.ripple, leak, -1.0, workspace.ripple)
    for f in range(BINS):
        leak.re[f] += leaked.re[f]
        leak.im[f] += leaked.im[f]
    add_model(gtvv.ripple, leak, 1.0, workspace.ripple)
    for f in range(BINS):
        a = _ONE + leak.re[f]
        b = leak.im[f]
        scale = _ONE / (a * a + b * b + _REGULARISATION)
        a = a * scale
        b = -b * scale
        p = workspace.beamed.re[f]
        q = workspace.beamed.im[f]
        factor.re[f] = a * p - b * q
        factor.im[f] = a * q + b * p
        p = leaked.re[f]
        q = leaked.im[f]
        leaked.re[f] = _ONE - (a * p - b * q)
        leaked.im[f] = -(a * q + b * p)
    for c in range(microphone.channels):
        line = change[c]
        sums = gtvv.cross[c]
        model = gtvv.model[c]
        for f in range(BINS):
            a = sums.re[f]
            b = sums.im[f]
            p = line.re[f]
            q = line.im[f]
            sums.re[f] = a * leaked.re[f] - b * leaked.im[f] + p * factor.re[f] - q * factor.im[f]
            sums.im[f] = a * leaked.im[f] + b * leaked.re[f] + p * factor.im[f] + q * factor.re[f]
        for f in range(BINS):
            model.re[f] += line.re[f]
            model.im[f] += line.im[f]


@kernel
def predict_delays(gtvv: Gtvv, echoes: Echoes) -> None:
    """Advance each atom's delay filter by one hop."""
    expected = echoes.mean_square_rate + _QUIET_RATE**2 + _LOST_RATE**2 * gtvv.staleness
    for k in range(echoes.count):
        _predict(echoes.atoms[k], expected)
    echoes.unmeasured_hops += 1


@kernel
def slow_delays(echoes: Echoes) -> None:
    """Slow each delay's rate, for a hop in which other talkers mask a seated one.

    Delays that went on changing without being measured would lose their echoes.
    """
    for k in range(echoes.count):
        echoes.atoms[k].drift.rate *= _MASKED_RATE_FORGETTING_PER_HOP


@kernel
def follow_delays(
    gtvv: Gtvv, echoes: Echoes, microphone: Microphone, steering: Steering, spectra: Spectra, workspace: Workspace
) -> None:
    """Measure how far each echo has moved in this frame, and move the atoms, M and the cross-spectra with it.

    Args:
        spectra: The frame's spectra, as (channels, BINS).
        space: Must hold the frame's bin weights and scaled reference.
    """
    is_laid_out = not gtvv.is_modelled
    gtvv.is_modelled = True
    if is_laid_out:
        synthesise(echoes, microphone, workspace, gtvv.model)
    beamform(microphone, steering, gtvv.model, gtvv.leak)
    is_restless = echoes.mean_square_rate > _RESTLESS_RATE**2
    if workspace.frame_bins > MIN_FRAME_BINS and (echoes.unmeasured_hops >= 2 or is_restless):
        echoes.unmeasured_hops = 0
        is_laid_out = is_laid_out or prepare_waves(echoes, microphone, workspace) > 0
        noise = _frame_error(gtvv, microphone, steering, spectra, workspace)
        field = to_field(microphone, workspace.residual, _measuring_rows(microphone), workspace.field)
        squares = 0.0
        weight = 1e-9
        for k in range(echoes.count):
            atom = echoes.atoms[k]
            if k % 2 == 0:
                _beamform_pair(k, microphone, field, workspace)
            _correct(atom, echoes.pivot_omega, workspace.phasors[k], workspace.pair[k % 2], noise, workspace)
            squares += atom.snr**2 * atom.drift.rate**2
            weight += atom.snr**2
        echoes.mean_square_rate += _LEARNING_RATE_PER_FRAME * (
            _RATE_ALLOWANCE * squares / weight - echoes.mean_square_rate
        )
    moved = 0.0
    power = 0.0
    for k in range(echoes.count):
        moved += (echoes.atoms[k].snr * echoes.atoms[k].drift.shift) ** 2
        power += echoes.atoms[k].snr ** 2
    if moved > _MIN_SHIFT_SAMPLES**2 * power:
        if not is_laid_out:
            prepare_waves(echoes, microphone, workspace)
        _apply_shifts(gtvv, echoes, microphone, steering, workspace)
