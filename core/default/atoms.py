"""An atom is one plane-wave echo in the model of a source's GTVV."""

import math

import numpy as np

from ..constants import BINS, RATE_HZ, SPEED_OF_SOUND_M_S, WINDOW
from ..jit import kernel

MAX_ATOMS = 28  # more than are reported, because weak echoes that go unmodelled disturb the strong
FIRST_LAG, LAST_LAG = 10, 490  # in samples: 0.6 to 30.6 ms
METRES_A_SAMPLE = SPEED_OF_SOUND_M_S / RATE_HZ

ATOM = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("delay", "f8"),  # in samples
        ("gain", "f8"),
        ("phase_rad", "f8"),  # walls shift it
        ("snr", "f8"),  # amplitude over the noise at negative lags
        ("spread_rad", "f8"),  # the standard error of the direction
        ("misfit", "f8"),  # what is left at its delay, over its own energy
        ("width", "f8"),  # how much it looks like two echoes side by side
        ("off_axis_rad", "f8"),  # from the direct sound
        ("confidence", "f8"),
        ("age", "i8"),  # in hops
        ("id", "i8"),  # 0 until it is first reported
        ("shown", "i8"),
    ],
    align=True,
)


@kernel
def fill_phasor(gain: float, phase_rad: float, delay: float, real: np.ndarray, imag: np.ndarray) -> None:
    """gain exp(j (phase - omega delay)) at every bin, by doubling the part that is known."""
    real[0], imag[0] = gain * math.cos(phase_rad), gain * math.sin(phase_rad)
    turn_real, turn_imag = math.cos(2 * math.pi * delay / WINDOW), -math.sin(2 * math.pi * delay / WINDOW)
    known = 1
    while known < BINS:
        a, b = np.float32(turn_real), np.float32(turn_imag)
        old_real, old_imag, new_real, new_imag = real[:known], imag[:known], real[known:], imag[known:]
        for f in range(known):
            new_real[f] = old_real[f] * a - old_imag[f] * b
            new_imag[f] = old_real[f] * b + old_imag[f] * a
        turn_real, turn_imag = turn_real * turn_real - turn_imag * turn_imag, 2 * turn_real * turn_imag
        known *= 2


@kernel
def cosine_between(a: np.void, b: np.void) -> float:
    """Of the directions of two atoms."""
    return a["x"] * b["x"] + a["y"] * b["y"] + a["z"] * b["z"]
