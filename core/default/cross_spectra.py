"""The running sums of q b r* that a GTVV is estimated from."""

import numpy as np

from ..constants import BINS
from ..jit import kernel

_ONE, _ZERO = np.float32(1), np.float32(0)
_NEVER_DENORMAL = np.float32(1e-24)
_CLEAN_BIN_BONUS = np.float32(0.5)  # a bin that holds only the direct sound counts double
_SOFTENING = np.float32(0.05)  # of the division by the beam's share


@kernel
def accumulate(
    spectra: np.ndarray,
    inverse_power: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
    reference: np.ndarray,
    share: np.ndarray,
    weight: np.ndarray,
    keep: float,
    echoes: np.ndarray,
    leak: np.ndarray,
    echo_power: np.ndarray,
    cross: np.ndarray,
    work: np.ndarray,
    pull: np.ndarray,
) -> tuple[float, float, float, float]:
    """Add a frame to `cross`, and write its own lag 0 to `pull`.

    Each bin is divided by its power, so no level is special and a burst leaves no mark. `pull` is divided by the
    beam's power instead, which makes it b / r, whose mean the echoes do not bias.
    """
    real, imag, sharpen, power = work[0], work[1], work[2], work[3]
    mass = curvature = match = expected = _ZERO
    for f in range(BINS):
        scale = weight[f] * inverse_power[f] / (_ONE - _CLEAN_BIN_BONUS * min(share[f], _ONE))
        real[f], imag[f] = scale * reference[0, f], scale * reference[1, f]
    for f in range(BINS):
        power[f] = real[f] * reference[0, f] + imag[f] * reference[1, f]
        sharpen[f] = _ONE / (share[f] + _SOFTENING)
    for f in range(BINS):
        mass += power[f] * channels[f]
        match -= power[f] * channels[f] * leak[0, f]
        expected += power[f] * echo_power[f]
    decay = np.float32(keep)
    for n in range(len(gains)):
        gain, steepness = gains[n], np.float32((2 * n + 1) * n * (n + 1) / 2)
        for c in range(n * n, (n + 1) ** 2):
            b_real, b_imag, sum_real, sum_imag = spectra[0, c], spectra[1, c], cross[0, c], cross[1, c]
            echo_real, echo_imag, towards = echoes[0, c], echoes[1, c], _ZERO
            for f in range(BINS):
                new_real = b_real[f] * real[f] + b_imag[f] * imag[f]
                new_imag = b_imag[f] * real[f] - b_real[f] * imag[f]
                sum_real[f] = decay * sum_real[f] + new_real + _NEVER_DENORMAL
                sum_imag[f] = decay * sum_imag[f] + new_imag + _NEVER_DENORMAL
                towards += new_real * gain[f] * sharpen[f]
                match += new_real * echo_real[f] + new_imag * echo_imag[f]
            pull[c] = towards
        for f in range(BINS):
            curvature += steepness * gain[f] * gain[f] * power[f] * sharpen[f]
    return float(mass), float(curvature), float(match), float(expected)
