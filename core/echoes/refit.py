"""Moves one atom a damped Gauss-Newton step towards the best fit, and measures how good that is."""

import math

import numpy as np

from ..microphone.flatness import turned
from ..microphone.steering import Steering
from ..numerics.between_lags import Reading, read_at
from ..numerics.fourier import Signals
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Harmonics, Record, Vector
from ..numerics.vectors import Triple, angle_rad, cross, dot3, hypot, length, plus, scaled, store, tangents, unit
from .atoms import Atom, Echoes
from .clusters import masking_energy
from .metric import ByOrder, Metric, hidden_part, segment_of

_DELTA_RAD = 0.01  # This is the step for a slope by finite differences.
_STEP_SHARE = 0.6  # All atoms move at once, so a whole step would make neighbours overshoot together.
_DAMPING = 0.02  # This share of each norm is added to it, for what the beam hides.
_MAX_TURN_RAD = 0.2
# The prior on the phase is heavy-tailed. A small phase is taken for noise, which keeps delays exact, and a large one is
# believed.
_TYPICAL_PHASE_RAD = 0.08
_FREE_PHASE_RAD = 0.3
# The share of the error that other atoms leave at a delay. In trials, 0.2 to 0.35 did equally well.
_LASSO_SHARE = 0.25
_MAX_TILT = 2.0  # This lets an atom fade out within 1.3 kHz of the middle of the band.
# Loud atoms inside the beam could cancel 1 + w^H M, and the residual with it, so they are held back.
_GREAT_LEAK = 0.7
_LEAK_RESTRAINT = 0.05
_JITTER_RATE_PER_HOP = 0.05


class Gradient(Record):
    """The residual's correlations with an atom's derivatives, and the vectors that they come from."""

    by_gain: float
    by_radial: float  # Radial means towards the direct sound.
    by_across: float
    by_phase: float
    by_delay: float
    by_tilt: float
    energy_left: float  # The residual's energy at the atom's delay.
    reading: Reading
    plane: Harmonics
    radial: Harmonics
    across: Harmonics
    plane_on_direct: ByOrder
    radial_on_direct: ByOrder


@kernel
def _by_order(a: Harmonics, b: Harmonics, order: int, products: ByOrder) -> None:
    """Fill `products` with the inner product of `a` and `b` within each order."""
    for n in range(order + 1):
        total = np.float32(0)
        for c in range(n * n, (n + 1) ** 2):
            total += a[c] * b[c]
        products[n] = total


@kernel
def _axes(direction: Vector, source_direction: Vector) -> tuple[Triple, Triple]:
    """Return two tangents at `direction`: the first towards the source, and the second across that."""
    towards = plus(source_direction, -dot3(direction, source_direction), direction)
    if length(towards) < 1e-4:
        return tangents(direction)
    return unit(towards), cross(direction, unit(towards))


@kernel
def _measure(gradient: Gradient, atom: Atom, lags: Signals, steering: Steering, metric: Metric) -> None:
    """Fill `gradient` for one atom."""
    order = metric.order
    plane = gradient.plane
    radial = gradient.radial
    across = gradient.across
    reading = gradient.reading
    u, v = _axes(atom.direction, steering.direction)
    fill_harmonics(order, atom.direction, plane)
    fill_harmonics(order, plus(atom.direction, _DELTA_RAD, u), radial)
    fill_harmonics(order, plus(atom.direction, _DELTA_RAD, v), across)
    read_at(lags, metric.harmonic_of[: metric.rows], atom.delay_samples, reading)
    cosine = np.float32(math.cos(atom.phase_rad))
    sine = np.float32(math.sin(atom.phase_rad))
    by_gain = np.float32(0)
    by_radial = np.float32(0)
    by_across = np.float32(0)
    by_phase = np.float32(0)
    by_delay = np.float32(0)
    by_tilt = np.float32(0)
    left = np.float32(0)
    pivot = np.float32(metric.mean_omega)
    colour = np.float32(atom.tilt / (1 + atom.tilt**2 * metric.omega_variance))
    for c in range((order + 1) ** 2):
        radial[c] = (radial[c] - plane[c]) * np.float32(1 / _DELTA_RAD)
        in_phase = cosine * reading.value[c] + sine * reading.quadrature[c]
        by_gain += plane[c] * in_phase
        tilted = cosine * reading.quadrature_slope[c] - sine * reading.slope[c] - pivot * in_phase
        by_tilt += plane[c] * tilted
        coloured = in_phase + colour * tilted  # A direction is measured at the frequencies where the atom is loud.
        by_radial += radial[c] * coloured
        by_across += (across[c] - plane[c]) * np.float32(1 / _DELTA_RAD) * coloured
        by_phase += plane[c] * (cosine * reading.quadrature[c] - sine * reading.value[c])
        by_delay += plane[c] * (cosine * reading.slope[c] + sine * reading.quadrature_slope[c])
        left += reading.value[c] ** 2 + reading.quadrature[c] ** 2
    gradient.by_gain = float(by_gain)
    gradient.by_radial = float(by_radial)
    gradient.by_across = float(by_across)
    gradient.by_phase = float(by_phase)
    gradient.by_delay = float(by_delay)
    gradient.energy_left = float(left)
    gradient.by_tilt = float(by_tilt)
    _by_order(plane, steering.harmonics, order, gradient.plane_on_direct)
    _by_order(radial, steering.harmonics, order, gradient.radial_on_direct)


@kernel
def _shrinkage(echoes: Echoes, atom: Atom, metric: Metric) -> float:
    """Return the lasso penalty on an atom's gain.

    With few channels, several atoms at one delay can mimic one echo or the array's error in it. The penalty favours
    fewer atoms.
    """
    energy = -(atom.gain**2)
    for k in range(echoes.count):
        energy += masking_energy(atom, echoes.atoms[k])
    return _LASSO_SHARE * metric.model_error * math.sqrt(max(energy, 0.0))


@kernel
def _disturbance(atom: Atom, metric: Metric) -> float:
    return max(metric.clutter[segment_of(atom.delay_samples)], metric.noise[segment_of(atom.delay_samples)])


@kernel
def _step_gain_and_direction(
    atom: Atom, gradient: Gradient, metric: Metric, source_direction: Vector, norm: float
) -> None:
    """Step the gain and the direction together, since the beam hides more of an echo near the direct sound."""
    p = gradient.plane_on_direct
    q = gradient.radial_on_direct
    gain = atom.gain
    curvature = metric.curvature
    noise = _disturbance(atom, metric)
    coupling = -hidden_part(metric, p, q)
    radial_norm = max(curvature - hidden_part(metric, q, q), 0.0) + _DAMPING * curvature
    leak_squared = gain * gain * (1 - atom.visible_share) / metric.unseen
    restraint = _LEAK_RESTRAINT * metric.norm * (leak_squared / _GREAT_LEAK**2) ** 2
    gain_norm = norm + restraint + _DAMPING * metric.norm
    by_gain = gradient.by_gain - restraint * gain
    determinant = max(gain_norm * radial_norm - coupling * coupling, 1e-3 * gain_norm * radial_norm)
    atom.gain += _STEP_SHARE * min(
        max((radial_norm * by_gain - coupling * gradient.by_radial) / determinant, -gain), gain
    )
    radial_rad = (gain_norm * gradient.by_radial - coupling * by_gain) / (determinant * gain)
    across_rad = gradient.by_across / (curvature * gain)
    u, v = _axes(atom.direction, source_direction)
    step = scaled(_STEP_SHARE * min(max(radial_rad, -_MAX_TURN_RAD), _MAX_TURN_RAD), u)
    step = plus(step, _STEP_SHARE * min(max(across_rad, -_MAX_TURN_RAD), _MAX_TURN_RAD), v)
    store(atom.direction, turned(metric.flatness, atom.direction, step))
    step_rad = min(hypot(radial_rad, across_rad), _MAX_TURN_RAD)
    atom.jitter_rad += _JITTER_RATE_PER_HOP * (step_rad - atom.jitter_rad)
    atom.spread_rad = math.sqrt(noise * (gain_norm / determinant + 1 / curvature)) / gain
    atom.off_axis_rad = angle_rad(atom.direction, source_direction)


@kernel
def _step_phase_and_delay(atom: Atom, gradient: Gradient, metric: Metric, gain: float, norm: float) -> None:
    """Step the phase and the delay together, since they are coupled through the mean frequency."""
    noise = _disturbance(atom, metric)
    prior = noise / (_TYPICAL_PHASE_RAD**2 * gain * gain * norm) / (1 + (atom.phase_rad / _FREE_PHASE_RAD) ** 2)
    by_phase = gradient.by_phase / (gain * norm) - prior * atom.phase_rad
    by_delay = gradient.by_delay / (gain * norm)
    phase_norm = 1 + _DAMPING + prior
    mean_omega = metric.mean_omega
    mean_square_omega = metric.mean_square_omega * (1 + _DAMPING)
    determinant = phase_norm * mean_square_omega - mean_omega * mean_omega
    phase_step = (mean_square_omega * by_phase + mean_omega * by_delay) / determinant
    delay_step = (phase_norm * by_delay + mean_omega * by_phase) / determinant
    step = _STEP_SHARE / max(1.0, abs(phase_step), abs(delay_step) * mean_omega)
    atom.phase_rad = (atom.phase_rad + step * phase_step + math.pi) % (2 * math.pi) - math.pi
    atom.delay_samples += step * delay_step


@kernel
def _step_tilt(atom: Atom, gradient: Gradient, metric: Metric, gain: float, norm: float) -> None:
    """Step the tilt. It turns about the mean frequency, and so leaves the gain alone."""
    prior = _disturbance(atom, metric) / (_MAX_TILT**2 * gain * gain * norm)
    step = (gradient.by_tilt / (gain * norm) - prior * atom.tilt) / (metric.omega_variance + _DAMPING + prior)
    atom.tilt = min(max(atom.tilt + _STEP_SHARE * step, -_MAX_TILT), _MAX_TILT)


@kernel
def refit(echoes: Echoes, index: int, lags: Signals, steering: Steering, metric: Metric, gradient: Gradient) -> None:
    """Step atom `index` in gain, direction, phase, delay and tilt, against the residual in `lags`."""
    atom = echoes.atoms[index]
    gain = echoes.atoms[index].gain
    _measure(gradient, atom, lags, steering, metric)
    norm = max(
        metric.norm - hidden_part(metric, gradient.plane_on_direct, gradient.plane_on_direct), 1e-3 * metric.norm
    )
    energy = gain * gain * norm
    atom.visible_share = norm / metric.norm
    atom.snr = math.sqrt(energy / metric.noise[segment_of(atom.delay_samples)])
    atom.misfit = gradient.energy_left / (energy * metric.norm / (metric.sharpness_order + 1) ** 2 + 1e-20)
    gradient.by_gain -= norm * _shrinkage(echoes, atom, metric)
    _step_gain_and_direction(atom, gradient, metric, steering.direction, norm)
    _step_phase_and_delay(atom, gradient, metric, gain, norm)
    _step_tilt(atom, gradient, metric, gain, norm)
    atom.age_hops += 1
