"""The joint pursuit over direction and delay, spread over hops.

Each hop starts from the last one's atoms, moves every one a Gauss-Newton step against the residual, drops those
that have sunk into the noise and adds the peaks that stand out of it. Negative lags can hold no echo, so they
measure that noise. An atom's part along the direct sound shows only in its cross terms with other
echoes, so most of that part is left out of every norm.
"""

import math

import numpy as np

from ..constants import BINS, MAX_ORDER, WINDOW
from ..directions import spiral_grid
from ..harmonics import dot, fill_harmonics, n3d_harmonics, tangents
from ..jit import kernel
from .array_gains import ArrayGains
from .atoms import ATOM, FIRST_LAG, LAST_LAG, MAX_ATOMS, cosine_between
from .beam import Beam
from .velocity import VelocityVector

_SEGMENTS = 8  # stretches of delay, each with its own noise level and its own candidate
_SEGMENT_LAGS = (LAST_LAG - FIRST_LAG) // _SEGMENTS
_TAPS, _PHASES, _BEFORE = 16, 32, 7
_VALUE, _QUADRATURE, _SLOPE, _QUADRATURE_SLOPE = range(4)
_DELTA_RAD = 0.01
_ORDERS = MAX_ORDER + 1
_STEP = 0.5  # all atoms move at once, so a whole step would make neighbours overshoot together
_ADMIT_SNR, _KEEP_SNR = 4.5, 3.0  # noise alone peaks near 4.5 over all delays and directions
_LEAST_GAIN, _TYPICAL_GAIN, _MOST_GAIN = 0.015, 0.3, 4.0
# A heavy-tailed prior: a small phase is taken for noise, which keeps delays exact, and a large one is believed.
_TYPICAL_PHASE_RAD, _FREE_PHASE_RAD = 0.1, 0.4
_LEAST_VISIBLE = 0.3  # of a norm, or noise near the direct sound would win every scan
_RING_RAD = 2.5  # over the order plus one
_RING = tuple((math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6))
_TWIN_RAD = 1.5  # over the order plus one


def _interpolators() -> np.ndarray:
    """Short filters that read a signal between its samples: the value, its Hilbert transform and their slopes."""
    omega = np.linspace(0.02, 0.94, 200) * np.pi
    basis = np.exp(1j * np.outer(omega, np.arange(_TAPS) - _BEFORE))
    shift = np.exp(1j * np.outer(omega, np.arange(_PHASES + 1) / _PHASES))
    responses = [1 + 0 * omega, -1j * np.minimum(omega / 0.3, 1), 1j * omega, omega]
    inverse = np.linalg.inv((basis.conj().T @ basis).real + 0.05 * np.eye(_TAPS))
    filters = [inverse @ (basis.conj().T @ (response[:, None] * shift)).real for response in responses]
    return np.ascontiguousarray(np.transpose(filters, (2, 0, 1)), np.float32)


_FILTERS = _interpolators()

METRIC = np.dtype(
    [
        ("overlap", "f8", (_ORDERS, _ORDERS)),  # sum of W D_l^2 D_m^2 / |D y|^2
        ("norm", "f8"),  # of any plane wave
        ("hidden", "f8"),  # the part of `norm` along the direct sound, averaged over directions
        ("curvature", "f8"),  # the norm of a plane wave's derivative by angle
        ("mean_omega", "f8"),  # in radians a sample
        ("mean_square_omega", "f8"),
        ("noise", "f8", (_SEGMENTS,)),  # the variance of a correlation with an atom of unit norm
        ("clutter", "f8", (_SEGMENTS,)),  # the same at positive lags, where weak echoes add to it
    ],
    align=True,
)


@kernel
def _measure(
    trust: np.ndarray, gains: np.ndarray, channels: np.ndarray, cross_term_share: float, metric: np.void
) -> None:
    scale = 2 / WINDOW
    metric["curvature"] = metric["hidden"] = 1e-12
    for n in range(len(gains)):
        power = np.float32(0)
        for f in range(BINS):
            power += trust[f] * gains[n, f] ** 2
        metric["curvature"] += scale * power * (2 * n + 1) * n * (n + 1) / 2
        for m in range(n + 1):
            total = np.float32(0)
            for f in range(BINS):
                total += trust[f] * (gains[n, f] * gains[m, f]) ** 2 / channels[f]
            metric["overlap"][n, m] = metric["overlap"][m, n] = scale * total * (1 - min(0.8 * cross_term_share, 0.9))
        metric["hidden"] += metric["overlap"][n, n] * (2 * n + 1)
    norm = first = second = np.float32(1e-9)
    for f in range(BINS):
        weight, omega = trust[f] * channels[f], np.float32(f) * np.float32(math.pi / BINS)
        norm += weight
        first += weight * omega
        second += weight * omega * omega
    metric["norm"], metric["mean_omega"], metric["mean_square_omega"] = scale * norm, first / norm, second / norm


@kernel
def _measure_noise(lags: np.ndarray, energy: np.ndarray, metric: np.void) -> None:
    energy[:] = 0
    for c in range(len(lags)):
        line = lags[c]
        for t in range(WINDOW):
            energy[t] += line[t] * line[t]
    dimensions = max(metric["norm"] - metric["hidden"], 1e-12)
    for segment in range(_SEGMENTS):
        start = max(FIRST_LAG + segment * _SEGMENT_LAGS - _SEGMENT_LAGS // 2, FIRST_LAG)
        stop = min(start + 2 * _SEGMENT_LAGS, BINS)
        before, after = energy[WINDOW - stop : WINDOW - start], energy[start:stop]
        noise = clutter = np.float32(0)
        for t in range(stop - start):
            noise += before[t]
            clutter += after[t]
        metric["noise"][segment] = noise / ((stop - start) * dimensions) + 1e-14
        metric["clutter"][segment] = clutter / ((stop - start) * dimensions) + 1e-14


@kernel
def _segment_of(delay: float) -> int:
    return min(max(int((delay - FIRST_LAG) / _SEGMENT_LAGS), 0), _SEGMENTS - 1)


@kernel
def _along_direct(a: np.ndarray, direct: np.ndarray, order: int, out: np.ndarray) -> None:
    for n in range(order + 1):
        total = np.float32(0)
        for c in range(n * n, (n + 1) ** 2):
            total += a[c] * direct[c]
        out[n] = total


@kernel
def _hidden(a: np.ndarray, b: np.ndarray, order: int, metric: np.void) -> float:
    overlap, total = metric["overlap"], 0.0
    for n in range(order + 1):
        for m in range(order + 1):
            total += a[n] * overlap[n, m] * b[m]
    return total


@kernel
def _read(lags: np.ndarray, delay: float, columns: np.ndarray) -> None:
    """The residual at `delay`, into the rows _VALUE to _QUADRATURE_SLOPE of `columns`."""
    whole = int(delay)
    filters, start = _FILTERS[int((delay - whole) * _PHASES + 0.5)], np.uint64(whole - _BEFORE)
    for c in range(len(lags)):
        value = quadrature = slope = quadrature_slope = np.float32(0)
        for i in range(_TAPS):
            sample = lags[c, start + np.uint64(i)]
            value += filters[_VALUE, i] * sample
            quadrature += filters[_QUADRATURE, i] * sample
            slope += filters[_SLOPE, i] * sample
            quadrature_slope += filters[_QUADRATURE_SLOPE, i] * sample
        columns[_VALUE, c], columns[_QUADRATURE, c] = value, quadrature
        columns[_SLOPE, c], columns[_QUADRATURE_SLOPE, c] = slope, quadrature_slope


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
def _refit(
    atom: np.void, lags: np.ndarray, order: int, doa: np.ndarray, direct: np.ndarray, metric: np.void, work: np.ndarray
) -> None:
    """One damped Gauss-Newton step in gain, direction, phase and delay."""
    x, y, z, gain = atom["x"], atom["y"], atom["z"], atom["gain"]
    plane, radial, across, p, q = work[4], work[5], work[6], work[7], work[8]
    u, v = _axes(x, y, z, doa)
    fill_harmonics(order, x, y, z, plane)
    fill_harmonics(order, x + _DELTA_RAD * u[0], y + _DELTA_RAD * u[1], z + _DELTA_RAD * u[2], radial)
    fill_harmonics(order, x + _DELTA_RAD * v[0], y + _DELTA_RAD * v[1], z + _DELTA_RAD * v[2], across)
    _read(lags, atom["delay"], work)
    cosine, sine = np.float32(math.cos(atom["phase_rad"])), np.float32(math.sin(atom["phase_rad"]))
    by_gain = by_radial = by_across = by_phase = by_delay = left = np.float32(0)
    for c in range(len(lags)):
        radial[c] = (radial[c] - plane[c]) * np.float32(1 / _DELTA_RAD)
        in_phase = cosine * work[_VALUE, c] + sine * work[_QUADRATURE, c]
        work[9, c] = in_phase
        by_gain += plane[c] * in_phase
        by_radial += radial[c] * in_phase
        by_across += (across[c] - plane[c]) * np.float32(1 / _DELTA_RAD) * in_phase
        by_phase += plane[c] * (cosine * work[_QUADRATURE, c] - sine * work[_VALUE, c])
        by_delay += plane[c] * (cosine * work[_SLOPE, c] + sine * work[_QUADRATURE_SLOPE, c])
        left += work[_VALUE, c] ** 2 + work[_QUADRATURE, c] ** 2
    _along_direct(plane, direct, order, p)
    _along_direct(radial, direct, order, q)
    segment = _segment_of(atom["delay"])
    noise, clutter = metric["noise"][segment], metric["clutter"][segment]

    norm = max(metric["norm"] - _hidden(p, p, order, metric), 1e-3 * metric["norm"])
    coupling, curvature = -_hidden(p, q, order, metric), metric["curvature"]
    radial_norm = max(curvature - _hidden(q, q, order, metric), 0.0) + 0.02 * curvature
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


@kernel
def _propose(
    atom: np.void,
    segment: int,
    lags: np.ndarray,
    energy: np.ndarray,
    grid: np.ndarray,
    dictionary: np.ndarray,
    scan: np.ndarray,
    metric: np.void,
    work: np.ndarray,
) -> None:
    """Make `atom` the best new echo in a segment, with an `snr` of 0 if there is none."""
    atom["snr"] = 0
    lag, peak = 0, np.float32(0)
    for t in range(FIRST_LAG + segment * _SEGMENT_LAGS, FIRST_LAG + (segment + 1) * _SEGMENT_LAGS):
        pair = energy[t] + energy[t + 1]
        if pair > peak:
            lag, peak = t, pair
    if not peak > 0:
        return
    delay = lag + energy[lag + 1] / peak
    _read(lags, delay, work)
    norms, value, quadrature = scan[0], scan[1], scan[2]
    scan[1:] = 0
    for c in range(len(lags)):
        a, b, line = work[_VALUE, c], work[_QUADRATURE, c], dictionary[c]
        for s in range(len(line)):
            value[s] += a * line[s]
            quadrature[s] += b * line[s]
    best, best_score = 0, np.float32(0)
    for s in range(len(norms)):
        # An inverted echo is as likely to be a neighbour's side lobe.
        upright = np.float32(1 if value[s] > 0 else 0.5)
        score = (upright * value[s] ** 2 + np.float32(0.7) * quadrature[s] ** 2) / norms[s]
        if score > best_score:
            best, best_score = s, score
    atom["x"], atom["y"], atom["z"], atom["delay"] = grid[best, 0], grid[best, 1], grid[best, 2], delay
    atom["gain"] = 0.7 * math.hypot(value[best], quadrature[best]) / norms[best]
    atom["phase_rad"] = math.atan2(quadrature[best], value[best])
    atom["snr"] = math.sqrt(best_score / metric["noise"][segment])
    atom["confidence"] = atom["width"] = 0
    atom["age"] = atom["id"] = atom["shown"] = 0


@kernel
def _fill_norms(
    grid: np.ndarray, doa: np.ndarray, order: int, metric: np.void, table: np.ndarray, p: np.ndarray, norms: np.ndarray
) -> None:
    """The visible norm of each grid direction, which depends only on its angle to the direct sound."""
    steps = len(table) - 1
    for i in range(steps + 1):
        cosine, older, legendre = 2 * i / steps - 1, 0.0, 1.0
        for n in range(order + 1):
            p[n] = (2 * n + 1) * legendre
            older, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * older) / (n + 1)
        table[i] = max(metric["norm"] - _hidden(p, p, order, metric), _LEAST_VISIBLE * metric["norm"])
    for s in range(len(grid)):
        at = (grid[s, 0] * doa[0] + grid[s, 1] * doa[1] + grid[s, 2] * doa[2] + 1) * (0.49999 * steps)
        i = min(max(int(at), 0), steps - 1)
        norms[s] = table[i] + (at - i) * (table[i + 1] - table[i])


@kernel
def _is_twin(a: np.void, b: np.void, order: int) -> bool:
    """Whether two atoms are too alike to be fitted apart."""
    return abs(a["delay"] - b["delay"]) < 1 and cosine_between(a, b) > math.cos(_TWIN_RAD / (order + 1))


@kernel
def _pursue(
    atoms: np.ndarray,
    count: int,
    hop: int,
    cross_term_share: float,
    lags: np.ndarray,
    trust: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
    doa: np.ndarray,
    direct: np.ndarray,
    grid: np.ndarray,
    dictionary: np.ndarray,
    metrics: np.ndarray,
    energy: np.ndarray,
    scan: np.ndarray,
    work: np.ndarray,
) -> tuple[int, float]:
    order, metric = len(gains) - 1, metrics[0]
    _measure(trust, gains, channels, cross_term_share, metric)
    _measure_noise(lags, energy, metric)
    for k in range(count):
        _refit(atoms[k], lags, order, doa, direct, metric, work)
    for k in range(count - 1, -1, -1):
        atom = atoms[k]
        keep = atom["snr"] > _KEEP_SNR and atom["gain"] > _LEAST_GAIN and FIRST_LAG <= atom["delay"] <= LAST_LAG + 2
        keep = keep and atom["gain"] < _MOST_GAIN
        for j in range(count):
            if j != k and _is_twin(atom, atoms[j], order) and atoms[j]["snr"] >= atom["snr"]:
                keep = False
        if not keep:
            count -= 1
            atoms[k] = atoms[count]
    _fill_norms(grid, doa, order, metric, work[6, :49], work[7], scan[0])
    new = atoms[MAX_ATOMS]
    for segment in range(hop % 2, _SEGMENTS, 2):
        _propose(new, segment, lags, energy, grid, dictionary, scan, metric, work)
        wanted, weakest = new["snr"] > _ADMIT_SNR and new["gain"] > _LEAST_GAIN, 0
        for k in range(count):
            wanted = wanted and not _is_twin(new, atoms[k], order)
            # Until a neighbour has settled, what is left beside it is its own error.
            wanted = wanted and not (atoms[k]["age"] < 3 and abs(atoms[k]["delay"] - new["delay"]) < 8)
            if atoms[k]["snr"] < atoms[weakest]["snr"]:
                weakest = k
        if wanted and count < MAX_ATOMS:
            atoms[count] = atoms[MAX_ATOMS]
            count += 1
        elif wanted and new["snr"] > 1.3 * atoms[weakest]["snr"]:
            atoms[weakest] = atoms[MAX_ATOMS]
    return count, math.sqrt(metric["clutter"][0] / metric["curvature"])


class Pursuit:
    """The atoms of one source."""

    def __init__(self, order: int) -> None:
        self._grid = spiral_grid(12 * (order + 1) ** 2 + 50)
        self._dictionary = np.ascontiguousarray(n3d_harmonics(self._grid, order).T)
        self._atoms = np.zeros(MAX_ATOMS + 1, ATOM)  # the last is the candidate
        self.atoms = self._atoms[:0]
        self._metrics = np.zeros(1, METRIC)
        self.energy = np.zeros(WINDOW, np.float32)  # of the residual at each lag
        self._scan = np.zeros((3, len(self._grid)), np.float32)
        self._work = np.zeros((10, 64), np.float32)
        self._steps = 0

    def clear(self) -> None:
        """Start on a new source."""
        self.atoms = self._atoms[:0]
        self._steps = 0

    def step(self, vector: VelocityVector, array: ArrayGains, beam: Beam) -> float:
        """Improve the atoms, given what they left of the GTVV. Returns the noise on a direction, in radians."""
        given = vector.cross_term_share, vector.lags, vector.trust, array.gains, array.channels
        state = self._grid, self._dictionary, self._metrics, self.energy, self._scan, self._work
        count, noise_rad = _pursue(
            self._atoms, len(self.atoms), self._steps, *given, beam.direction, beam.harmonics, *state
        )
        self.atoms = self._atoms[:count]
        self._steps += 1
        return noise_rad
