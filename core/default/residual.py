"""The kernels that take a model of the direct sound and the echoes out of a GTVV."""

import numpy as np

from ..constants import BINS
from ..harmonics import fill_harmonics
from ..jit import kernel
from .atoms import fill_phasor
from .bands import BAND_BINS, KNOTS, interpolate, smooth
from .beam import project

_ONE, _ZERO = np.float32(1), np.float32(0)
_TINY = np.float32(1e-12)
_BATCH = 7  # atoms added in one pass over a channel
_KNEE = np.float32(2)  # a bin is half trusted at this many times the typical mass
_LEAST_KNEE = np.float32(0.02)
_EXCESS_PENALTY = np.float32(0.6)
_CROSS_TERM_WEIGHT = np.float32(0.7)  # under 1, because the window shortens cross terms more than their factors


@kernel
def _batch_gains(harmonics: np.ndarray, k: int, c: int) -> tuple[float, float, float, float, float, float, float]:
    y = harmonics[k:, c]
    return y[0], y[1], y[2], y[3], y[4], y[5], y[6]


@kernel
def _add_batch(batch: np.ndarray, harmonics: np.ndarray, k: int, c: int, line: np.ndarray) -> None:
    gains = _batch_gains(harmonics, k, c)
    for f in range(BINS):
        total = line[f]
        for i in range(_BATCH):
            total += gains[i] * batch[i * BINS + f]
        line[f] = total


@kernel
def _add_batch_twice(batch: np.ndarray, harmonics: np.ndarray, k: int, c: int, lines: np.ndarray) -> None:
    """Two channels for each load of a phasor, since loads are the limit."""
    first, second = _batch_gains(harmonics, k, c), _batch_gains(harmonics, k, c + 1)
    for f in range(BINS):
        one, other = lines[f], lines[BINS + f]
        for i in range(_BATCH):
            one += first[i] * batch[i * BINS + f]
            other += second[i] * batch[i * BINS + f]
        lines[f], lines[BINS + f] = one, other


@kernel
def synthesise(
    atoms: np.ndarray, gains: np.ndarray, harmonics: np.ndarray, phasors: np.ndarray, echoes: np.ndarray
) -> None:
    """M = the sum of D y g exp(-j omega tau) over the atoms."""
    padded = max(-(-len(atoms) // _BATCH), 1) * _BATCH
    for k in range(len(atoms)):
        atom = atoms[k]
        fill_harmonics(len(gains) - 1, atom["x"], atom["y"], atom["z"], harmonics[k])
        fill_phasor(atom["gain"], atom["phase_rad"], atom["delay"], phasors[0, k], phasors[1, k])
    harmonics[len(atoms) : padded] = 0
    channels = echoes.shape[1]
    for part in range(2):
        total = echoes[part].reshape(-1)
        for i in range(len(total)):
            total[i] = 0
        for k in range(0, padded, _BATCH):
            batch = phasors[part, k : k + _BATCH].reshape(-1)
            for c in range(0, channels - 1, 2):
                _add_batch_twice(batch, harmonics, k, c, total[c * BINS :])
            if channels % 2:
                _add_batch(batch, harmonics, k, channels - 1, total[(channels - 1) * BINS :])
        for n in range(len(gains)):
            gain = gains[n]
            for c in range(n * n, (n + 1) ** 2):
                line = echoes[part, c]
                for f in range(BINS):
                    line[f] *= gain[f]


@kernel
def _squared_norms(spectra: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for c in range(spectra.shape[1]):
        real, imag = spectra[0, c], spectra[1, c]
        for f in range(BINS):
            out[f] += real[f] * real[f] + imag[f] * imag[f]


@kernel
def _weigh_bins(
    cross: np.ndarray, beamed: np.ndarray, channels: np.ndarray, mass: np.ndarray, trust: np.ndarray
) -> None:
    """W(f): bins that gathered little are turned down, and so are those where v is far larger than a plane wave."""
    root = _ZERO
    for f in range(BINS):
        mass[f] = max(beamed[0, f], _ZERO) * channels[f]
        root += np.sqrt(mass[f])
    knee = _KNEE * (root / np.float32(BINS)) ** 2 + _LEAST_KNEE
    _squared_norms(cross, trust)
    for f in range(BINS):
        excess = trust[f] * channels[f] / (mass[f] * mass[f] + _TINY) - _ONE
        trust[f] = mass[f] / ((mass[f] + knee) * (_ONE + _EXCESS_PENALTY * max(excess, _ZERO)))


@kernel
def _remove_direct(
    line: np.ndarray, trust: np.ndarray, gain: np.ndarray, support: np.ndarray, knots: np.ndarray, work: np.ndarray
) -> None:
    smoothed, spare = work[2], work[3]
    smooth(line, trust, knots, spare)
    for knot in range(KNOTS):
        knots[knot] /= support[knot] + np.float32(1e-6)
    interpolate(knots, smoothed, spare)
    for f in range(BINS):
        line[f] = (line[f] - smoothed[f]) * trust[f] * gain[f]


@kernel
def _fold_in_cross_terms(
    echoes: np.ndarray,
    harmonics: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
    work: np.ndarray,
    residual: np.ndarray,
) -> None:
    """An error in the denominator leaves copies of all the echoes in the residual. Collect them along the beam.

    That direction is otherwise empty. With it, a correlation with an atom is the whole gradient, which pins down
    the echoes that the beam also hears: those near the source, and nearly all at first order.
    """
    real, imag = work[0], work[1]
    real[:] = 0
    imag[:] = 0
    for c in range(residual.shape[1]):
        r_real, r_imag, m_real, m_imag = residual[0, c], residual[1, c], echoes[0, c], echoes[1, c]
        for f in range(BINS):
            real[f] += m_real[f] * r_real[f] + m_imag[f] * r_imag[f]
            imag[f] += m_real[f] * r_imag[f] - m_imag[f] * r_real[f]
    for f in range(BINS):
        real[f] *= _CROSS_TERM_WEIGHT / channels[f]
        imag[f] *= _CROSS_TERM_WEIGHT / channels[f]
    for n in range(len(gains)):
        gain = gains[n]
        for c in range(n * n, (n + 1) ** 2):
            y, r_real, r_imag = harmonics[c], residual[0, c], residual[1, c]
            for f in range(BINS):
                r_real[f] -= y * gain[f] * gain[f] * real[f]
                r_imag[f] -= y * gain[f] * gain[f] * imag[f]


@kernel
def _direct_misfit(direct: np.ndarray, support: np.ndarray, channels: np.ndarray, work: np.ndarray) -> float:
    """The beam takes exactly 1 of the direct sound, so all of its norm beyond a plane wave's is misfit."""
    work[:KNOTS] = 0
    for c in range(direct.shape[1]):
        for knot in range(KNOTS):
            work[knot] += direct[0, c, knot] ** 2 + direct[1, c, knot] ** 2
    excess = total = 1e-9
    for knot in range(KNOTS):
        plane = channels[min(knot * BAND_BINS, BINS - 1)]
        excess += support[knot] * max(work[knot] - plane, 0.0)
        total += support[knot] * plane
    return excess / total


@kernel
def find_residual(
    cross: np.ndarray,
    echoes: np.ndarray,
    harmonics: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
    work: np.ndarray,
    leak: np.ndarray,
    echo_power: np.ndarray,
    trust: np.ndarray,
    support: np.ndarray,
    direct: np.ndarray,
    residual: np.ndarray,
    pull: np.ndarray,
) -> tuple[float, float, float]:
    """Fill the arguments from `leak` on. Returns the curvature, cross-term share and direct misfit."""
    ratio, spare = work[:2], work[2]
    project(cross, harmonics, gains, channels, ratio)
    project(echoes, harmonics, gains, channels, leak)
    _weigh_bins(cross, ratio, channels, spare, trust)
    _squared_norms(echoes, echo_power)
    revealed = total = curvature = _TINY
    for f in range(BINS):
        echo_power[f] -= channels[f] * (leak[0, f] ** 2 + leak[1, f] ** 2)
        revealed += trust[f] * echo_power[f]
        total += trust[f] * channels[f]
    to_real, to_imag = ratio[0], ratio[1]
    for f in range(BINS):  # (1 + w^T M) / (w^T cross)
        scale = _ONE / (to_real[f] ** 2 + to_imag[f] ** 2 + _TINY * _TINY)
        a, b, p, q = _ONE + leak[0, f], leak[1, f], to_real[f] * scale, to_imag[f] * scale
        to_real[f], to_imag[f] = a * p + b * q, b * p - a * q
    spare[:] = 1
    smooth(spare, trust, support, work[3])
    for n in range(len(gains)):
        gain, steepness = gains[n], np.float32((2 * n + 1) * n * (n + 1) / 2)
        for f in range(BINS):
            curvature += steepness * trust[f] * gain[f] * gain[f]
        for c in range(n * n, (n + 1) ** 2):
            real, imag, sum_real, sum_imag, towards = residual[0, c], residual[1, c], cross[0, c], cross[1, c], _ZERO
            echo_real, echo_imag = echoes[0, c], echoes[1, c]
            for f in range(BINS):
                real[f] = sum_real[f] * to_real[f] - sum_imag[f] * to_imag[f] - echo_real[f]
                imag[f] = sum_real[f] * to_imag[f] + sum_imag[f] * to_real[f] - echo_imag[f]
                towards += trust[f] * gain[f] * real[f]
            pull[c] = towards
            _remove_direct(real, trust, gain, support, direct[0, c], work)
            _remove_direct(imag, trust, gain, support, direct[1, c], work)
    _fold_in_cross_terms(echoes, harmonics, gains, channels, work, residual)
    return (
        float(curvature),
        float(_CROSS_TERM_WEIGHT * revealed / total),
        _direct_misfit(direct, support, channels, spare),
    )
