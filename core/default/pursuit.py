"""The joint pursuit over direction and delay, spread over hops.

Each hop starts from the last one's atoms, moves every one a Gauss-Newton step against the residual, drops those
that have sunk into the noise and adds the peaks that stand out of it. Negative lags can hold no echo, so they
measure that noise. An atom's part along the direct sound shows only in its cross terms with other
echoes, so most of that part is left out of every norm.
"""

import math

import numpy as np

from ..constants import WINDOW
from ..directions import spiral_grid
from ..harmonics import n3d_harmonics
from ..jit import kernel
from .array_gains import ArrayGains
from .atoms import ATOM, FIRST_LAG, LAST_LAG, MAX_ATOMS, cosine_between
from .beam import Beam
from .between_lags import QUADRATURE, VALUE, read_at
from .metric import METRIC, SEGMENT_LAGS, SEGMENTS, hidden_part, measure_noise, measure_norms
from .refit import refit
from .velocity import VelocityVector

_ADMIT_SNR, _KEEP_SNR = 4.5, 3.0  # noise alone peaks near 4.5 over all delays and directions
_LEAST_GAIN, _MOST_GAIN = 0.015, 4.0
_LEAST_VISIBLE = 0.3  # of a norm, or noise near the direct sound would win every scan
_TWIN_RAD = 1.5  # over the order plus one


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
    for t in range(FIRST_LAG + segment * SEGMENT_LAGS, FIRST_LAG + (segment + 1) * SEGMENT_LAGS):
        pair = energy[t] + energy[t + 1]
        if pair > peak:
            lag, peak = t, pair
    if not peak > 0:
        return
    delay = lag + energy[lag + 1] / peak
    read_at(lags, delay, work)
    norms, value, quadrature = scan[0], scan[1], scan[2]
    scan[1:] = 0
    for c in range(len(lags)):
        a, b, line = work[VALUE, c], work[QUADRATURE, c], dictionary[c]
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
        table[i] = max(metric["norm"] - hidden_part(p, p, order, metric), _LEAST_VISIBLE * metric["norm"])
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
    measure_norms(trust, gains, channels, cross_term_share, metric)
    measure_noise(lags, energy, metric)
    for k in range(count):
        refit(atoms[k], lags, order, doa, direct, metric, work)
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
    for segment in range(hop % 2, SEGMENTS, 2):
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
