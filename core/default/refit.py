"""Moves one atom towards the best fit, and measures how good that is."""

import math

import numpy as np

from ..harmonics import dot, fill_harmonics, tangents
from ..jit import kernel
from .between_lags import QUADRATURE, QUADRATURE_SLOPE, SLOPE, VALUE, read_at
from .metric import hidden_part, segment_of

_DELTA_RAD = 0.01
_STEP = 0.5  # all atoms move at once, so a whole step would make neighbours overshoot together
# A heavy-tailed prior: a small phase is taken for noise, which keeps delays exact, and a large one is believed.
_TYPICAL_PHASE_RAD, _FREE_PHASE_RAD = 0.1, 0.4
_RING_RAD = 2.5  # over the order plus one
_RING = tuple((math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6))
_TYPICAL_GAIN = 0.3


@kernel
def _along_direct(a: np.ndarray, direct: np.ndarray, order: int, out: np.ndarray) -> None:
    for n in range(order + 1):
        total = np.float32(0)
        for c in range(n * n, (n + 1) ** 2):
            total += a[c] * direct[c]
        out[n] = total


@kernel
def _axes(
    x: float, y: float, z: float, doa: np.ndarray
) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Tangents at (x, y, z): the first towards `doa`, and the second across."""
    cosine = x * doa[0] + y * doa[1] + z * doa[2]
    a, b, c = doa[0] - cosine * x, doa[1] - cosine * y, doa[2] - cosine * z
    size = math.sqrt(a * a + b * b + c * c)
    if size < 1e-4:
        return tangents(x, y, z)
    a, b, c = a / size, b / size, c / size
    return (a, b, c), (y * c - z * b, z * a - x * c, x * b - y * a)


@kernel
def _elongation(atom: np.void, order: int, in_phase: np.ndarray, work: np.ndarray) -> float:
    """The residual's second harmonic round a ring about the atom. Two echoes fitted as one leave it large."""
    x, y, z, radius = atom["x"], atom["y"], atom["z"], _RING_RAD / (order + 1)
    u, v = tangents(x, y, z)
    cosine = sine = 0.0
    for a, b in _RING:
        fill_harmonics(
            order,
            x + radius * (a * u[0] + b * v[0]),
            y + radius * (a * u[1] + b * v[1]),
            z + radius * (a * u[2] + b * v[2]),
            work,
        )
        value = float(dot(in_phase, work))
        cosine, sine = cosine + value * (a * a - b * b), sine + value * 2 * a * b
    return math.hypot(cosine, sine) / len(_RING)


@kernel
def refit(
    atom: np.void, lags: np.ndarray, order: int, doa: np.ndarray, direct: np.ndarray, metric: np.void, work: np.ndarray
) -> None:
    """One damped Gauss-Newton step in gain, direction, phase and delay."""
    x, y, z, gain = atom["x"], atom["y"], atom["z"], atom["gain"]
    plane, radial, across, p, q = work[4], work[5], work[6], work[7], work[8]
    u, v = _axes(x, y, z, doa)
    fill_harmonics(order, x, y, z, plane)
    fill_harmonics(order, x + _DELTA_RAD * u[0], y + _DELTA_RAD * u[1], z + _DELTA_RAD * u[2], radial)
    fill_harmonics(order, x + _DELTA_RAD * v[0], y + _DELTA_RAD * v[1], z + _DELTA_RAD * v[2], across)
    read_at(lags, atom["delay"], work)
    cosine, sine = np.float32(math.cos(atom["phase_rad"])), np.float32(math.sin(atom["phase_rad"]))
    by_gain = by_radial = by_across = by_phase = by_delay = left = np.float32(0)
    for c in range(len(lags)):
        radial[c] = (radial[c] - plane[c]) * np.float32(1 / _DELTA_RAD)
        in_phase = cosine * work[VALUE, c] + sine * work[QUADRATURE, c]
        work[9, c] = in_phase
        by_gain += plane[c] * in_phase
        by_radial += radial[c] * in_phase
        by_across += (across[c] - plane[c]) * np.float32(1 / _DELTA_RAD) * in_phase
        by_phase += plane[c] * (cosine * work[QUADRATURE, c] - sine * work[VALUE, c])
        by_delay += plane[c] * (cosine * work[SLOPE, c] + sine * work[QUADRATURE_SLOPE, c])
        left += work[VALUE, c] ** 2 + work[QUADRATURE, c] ** 2
    _along_direct(plane, direct, order, p)
    _along_direct(radial, direct, order, q)
    segment = segment_of(atom["delay"])
    noise, clutter = metric["noise"][segment], metric["clutter"][segment]

    norm = max(metric["norm"] - hidden_part(p, p, order, metric), 1e-3 * metric["norm"])
    coupling, curvature = -hidden_part(p, q, order, metric), metric["curvature"]
    radial_norm = max(curvature - hidden_part(q, q, order, metric), 0.0) + 0.02 * curvature
    restraint = max(clutter, noise) / _TYPICAL_GAIN**2
    stiff = norm + restraint + 0.02 * metric["norm"]
    determinant = max(stiff * radial_norm - coupling * coupling, 1e-3 * stiff * radial_norm)
    push = by_gain - restraint * gain
    if atom["age"] % 4 == 3:
        atom["width"] = _elongation(atom, order, work[9, : len(lags)], across) / (gain * metric["norm"])
    step = _STEP
    atom["gain"] = gain + step * min(max((radial_norm * push - coupling * by_radial) / determinant, -gain), gain)
    turn_u = step * min(max((stiff * by_radial - coupling * push) / (determinant * gain), -0.2), 0.2)
    turn_v = step * min(max(by_across / (curvature * gain), -0.2), 0.2)
    x, y, z = x + turn_u * u[0] + turn_v * v[0], y + turn_u * u[1] + turn_v * v[1], z + turn_u * u[2] + turn_v * v[2]
    size = math.sqrt(x * x + y * y + z * z)
    atom["x"], atom["y"], atom["z"] = x / size, y / size, z / size

    energy = gain * gain * norm
    prior = max(clutter, noise) / (_TYPICAL_PHASE_RAD**2 * energy) / (1 + (atom["phase_rad"] / _FREE_PHASE_RAD) ** 2)
    push, pull = by_phase / (gain * norm) - prior * atom["phase_rad"], by_delay / (gain * norm)
    first, second = metric["mean_omega"], metric["mean_square_omega"] * 1.02
    determinant = (1.02 + prior) * second - first * first
    phase_step, delay_step = (
        (second * push + first * pull) / determinant,
        ((1.02 + prior) * pull + first * push) / determinant,
    )
    step /= max(1.0, abs(phase_step), abs(delay_step) * first)
    atom["phase_rad"] = (atom["phase_rad"] + step * phase_step + math.pi) % (2 * math.pi) - math.pi
    atom["delay"] += step * delay_step

    atom["snr"] = math.sqrt(energy / noise)
    blur = stiff / max(stiff * radial_norm - coupling * coupling, 1e-3 * stiff * radial_norm) + 1 / curvature
    atom["spread_rad"] = math.sqrt(max(clutter, noise) * blur) / gain
    atom["misfit"] = left / (energy * metric["norm"] / len(lags) + 1e-20)
    atom["off_axis_rad"] = math.acos(min(max((x * doa[0] + y * doa[1] + z * doa[2]) / size, -1.0), 1.0))
    atom["age"] += 1
