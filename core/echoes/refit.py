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
from .clusters import eclipse_of
from .metric import ByOrder, Metric, hidden_part, segment_of

_DELTA_RAD = 0.01  # for a slope by differences
_STEP = 0.6  # all atoms move at once, so a whole step would make neighbours overshoot together
_DAMPING = 0.02  # of each norm, for what the beam hides
_MOST_TURN_RAD = 0.2
# A heavy-tailed prior: a small phase is taken for noise, which keeps delays exact, and a large one is believed.
_TYPICAL_PHASE_RAD, _FREE_PHASE_RAD = 0.08, 0.3
_LASSO_SHARE = 0.25  # of the error that the others leave at a delay. By trial: 0.2 to 0.35 do alike
_MOST_TILT = 2.0  # lets an atom fade out within 1.3 kHz of the band's middle
# Loud atoms inside the beam could cancel 1 + w^H M, and the residual with it, so they are held back.
_GREAT_LEAK, _LEAK_RESTRAINT = 0.7, 0.05
_RESTLESSNESS_RATE = 0.05  # a hop


class Gradient(Record):
    """The residual's correlations with an atom's derivatives, and the vectors that they come from."""

    by_gain: float
    by_radial: float  # towards the direct sound
    by_across: float
    by_phase: float
    by_delay: float
    by_tilt: float
    energy_left: float  # at the atom's delay
    reading: Reading
    plane: Harmonics
    radial: Harmonics
    across: Harmonics
    plane_on_direct: ByOrder
    radial_on_direct: ByOrder


@kernel
def _by_order(a: Harmonics, b: Harmonics, order: int, products: ByOrder) -> None:
    for n in range(order + 1):
        total = np.float32(0)
        for c in range(n * n, (n + 1) ** 2):
            total += a[c] * b[c]
        products[n] = total


@kernel
def _axes(direction: Vector, doa: Vector) -> tuple[Triple, Triple]:
    """Tangents at `direction`: the first towards `doa`, and the second across."""
    towards = plus(doa, -dot3(direction, doa), direction)
    if length(towards) < 1e-4:
        return tangents(direction)
    return unit(towards), cross(direction, unit(towards))


@kernel
def _measure(gradient: Gradient, atom: Atom, lags: Signals, steering: Steering, metric: Metric) -> None:
    order = metric.order
    plane, radial, across, reading = gradient.plane, gradient.radial, gradient.across, gradient.reading
    u, v = _axes(atom.direction, steering.direction)
    fill_harmonics(order, atom.direction, plane)
    fill_harmonics(order, plus(atom.direction, _DELTA_RAD, u), radial)
    fill_harmonics(order, plus(atom.direction, _DELTA_RAD, v), across)
    read_at(lags, metric.harmonic_of[: metric.rows], atom.delay, reading)
    cosine, sine = np.float32(math.cos(atom.phase_rad)), np.float32(math.sin(atom.phase_rad))
    by_gain = by_radial = by_across = by_phase = by_delay = by_tilt = left = np.float32(0)
    pivot, colour = np.float32(metric.mean_omega), np.float32(atom.tilt / (1 + atom.tilt**2 * metric.omega_variance))
    for c in range((order + 1) ** 2):
        radial[c] = (radial[c] - plane[c]) * np.float32(1 / _DELTA_RAD)
        in_phase = cosine * reading.value[c] + sine * reading.quadrature[c]
        by_gain += plane[c] * in_phase
        tilted = cosine * reading.quadrature_slope[c] - sine * reading.slope[c] - pivot * in_phase
        by_tilt += plane[c] * tilted
        coloured = in_phase + colour * tilted  # a direction is measured where the atom is loud
        by_radial += radial[c] * coloured
        by_across += (across[c] - plane[c]) * np.float32(1 / _DELTA_RAD) * coloured
        by_phase += plane[c] * (cosine * reading.quadrature[c] - sine * reading.value[c])
        by_delay += plane[c] * (cosine * reading.slope[c] + sine * reading.quadrature_slope[c])
        left += reading.value[c] ** 2 + reading.quadrature[c] ** 2
    gradient.by_gain, gradient.by_radial, gradient.by_across = float(by_gain), float(by_radial), float(by_across)
    gradient.by_phase, gradient.by_delay, gradient.energy_left = float(by_phase), float(by_delay), float(left)
    gradient.by_tilt = float(by_tilt)
    _by_order(plane, steering.harmonics, order, gradient.plane_on_direct)
    _by_order(radial, steering.harmonics, order, gradient.radial_on_direct)


@kernel
def _shrinkage(echoes: Echoes, atom: Atom, metric: Metric) -> float:
    """A few channels let several atoms at one delay mimic one echo, or the array's error in it. A lasso wants fewer."""
    energy = -(atom.gain**2)
    for k in range(echoes.count):
        energy += eclipse_of(atom, echoes.atoms[k])
    return _LASSO_SHARE * metric.model_error * math.sqrt(max(energy, 0.0))


@kernel
def _disturbance(atom: Atom, metric: Metric) -> float:
    return max(metric.clutter[segment_of(atom.delay)], metric.noise[segment_of(atom.delay)])


@kernel
def _step_gain_and_direction(atom: Atom, gradient: Gradient, metric: Metric, doa: Vector, norm: float) -> None:
    """Gain and the angle to the direct sound are coupled, since the beam hides more of an echo that is nearer."""
    p, q, gain, curvature = gradient.plane_on_direct, gradient.radial_on_direct, atom.gain, metric.curvature
    noise = _disturbance(atom, metric)
    coupling = -hidden_part(metric, p, q)
    radial_norm = max(curvature - hidden_part(metric, q, q), 0.0) + _DAMPING * curvature
    leak_squared = gain * gain * (1 - atom.visible) / metric.unseen
    restraint = _LEAK_RESTRAINT * metric.norm * (leak_squared / _GREAT_LEAK**2) ** 2
    stiff = norm + restraint + _DAMPING * metric.norm
    push = gradient.by_gain - restraint * gain
    determinant = max(stiff * radial_norm - coupling * coupling, 1e-3 * stiff * radial_norm)
    atom.gain += _STEP * min(max((radial_norm * push - coupling * gradient.by_radial) / determinant, -gain), gain)
    radial_rad = (stiff * gradient.by_radial - coupling * push) / (determinant * gain)
    across_rad = gradient.by_across / (curvature * gain)
    u, v = _axes(atom.direction, doa)
    step = scaled(_STEP * min(max(radial_rad, -_MOST_TURN_RAD), _MOST_TURN_RAD), u)
    step = plus(step, _STEP * min(max(across_rad, -_MOST_TURN_RAD), _MOST_TURN_RAD), v)
    store(atom.direction, turned(metric.flatness, atom.direction, step))
    step_rad = min(hypot(radial_rad, across_rad), _MOST_TURN_RAD)
    atom.restlessness_rad += _RESTLESSNESS_RATE * (step_rad - atom.restlessness_rad)
    atom.spread_rad = math.sqrt(noise * (stiff / determinant + 1 / curvature)) / gain
    atom.off_axis_rad = angle_rad(atom.direction, doa)


@kernel
def _step_phase_and_delay(atom: Atom, gradient: Gradient, metric: Metric, gain: float, norm: float) -> None:
    """The two are coupled through the mean frequency."""
    noise = _disturbance(atom, metric)
    prior = noise / (_TYPICAL_PHASE_RAD**2 * gain * gain * norm) / (1 + (atom.phase_rad / _FREE_PHASE_RAD) ** 2)
    push, pull = gradient.by_phase / (gain * norm) - prior * atom.phase_rad, gradient.by_delay / (gain * norm)
    stiff, first, second = 1 + _DAMPING + prior, metric.mean_omega, metric.mean_square_omega * (1 + _DAMPING)
    determinant = stiff * second - first * first
    phase_step, delay_step = (second * push + first * pull) / determinant, (stiff * pull + first * push) / determinant
    step = _STEP / max(1.0, abs(phase_step), abs(delay_step) * first)
    atom.phase_rad = (atom.phase_rad + step * phase_step + math.pi) % (2 * math.pi) - math.pi
    atom.delay += step * delay_step


@kernel
def _step_tilt(atom: Atom, gradient: Gradient, metric: Metric, gain: float, norm: float) -> None:
    """It turns about the mean frequency, and so leaves the gain alone."""
    prior = _disturbance(atom, metric) / (_MOST_TILT**2 * gain * gain * norm)
    step = (gradient.by_tilt / (gain * norm) - prior * atom.tilt) / (metric.omega_variance + _DAMPING + prior)
    atom.tilt = min(max(atom.tilt + _STEP * step, -_MOST_TILT), _MOST_TILT)


@kernel
def refit(echoes: Echoes, index: int, lags: Signals, steering: Steering, metric: Metric, gradient: Gradient) -> None:
    """One atom's step in gain, direction, phase, delay and tilt, against the residual in `lags`."""
    atom, gain = echoes.atoms[index], echoes.atoms[index].gain
    _measure(gradient, atom, lags, steering, metric)
    norm = max(
        metric.norm - hidden_part(metric, gradient.plane_on_direct, gradient.plane_on_direct), 1e-3 * metric.norm
    )
    energy, atom.visible = gain * gain * norm, norm / metric.norm
    atom.snr = math.sqrt(energy / metric.noise[segment_of(atom.delay)])
    atom.misfit = gradient.energy_left / (energy * metric.norm / (metric.sharpness_order + 1) ** 2 + 1e-20)
    gradient.by_gain -= norm * _shrinkage(echoes, atom, metric)
    _step_gain_and_direction(atom, gradient, metric, steering.direction, norm)
    _step_phase_and_delay(atom, gradient, metric, gain, norm)
    _step_tilt(atom, gradient, metric, gain, norm)
    atom.age_hops += 1
