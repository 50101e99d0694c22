"""What is known of each capsule of a raw array, and the gain that it gets."""

import enum
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import HOP, WINDOW
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record

FRAME_HOPS = WINDOW // HOP  # The frames that capsules are checked in do not overlap.
_BURST_RATIO = 10.0  # A burst of noise has this many times the power of the loudest other capsule.
TINY_POWER = 1e-30


class Fault(enum.IntEnum):
    """What is wrong with a capsule."""

    NONE = 0
    DEAD = 1
    NOISY = 2


class Condition(Record):
    """What is known of one capsule."""

    samples: Lags  # This frame's samples, before any gain.
    powers: Annotated[np.ndarray, "f8", 2]  # This frame's power in the voice's band, and that of its differences.
    neighbour: int  # The index of the nearest capsule that is in use.
    is_used: bool
    trim: float  # The gain that corrects a level or a polarity that was found to be wrong.
    offset_db: float  # Its mean level against that of the other capsules.
    offset_weight: float
    wanted_gain: float
    gain: float  # The gain at the end of the last hop.
    is_silent: bool
    deaf_frames: int
    noise_count: float  # A fading count of the frames in which it was noisy.
    swamped: float  # The share of loud frames in which its own noise was louder still.
    counted_frames: int  # Frames since `noise_count` last rose.
    calm_frames: int  # Frames since the last sign of a fault.
    probation_frames: int  # The wait before it is used again. It doubles, so that a loose contact does not come and go.
    fault: int


VOICE = 0
TREBLE = 1


@kernel
def is_suspect(capsule: Condition) -> bool:
    """Return whether the capsule has lately been noisy."""
    return capsule.noise_count > 0.5 or capsule.fault == Fault.NOISY.value


@kernel
def take_hop(inputs: np.ndarray, capsules: Sequence[Condition], hop: int) -> bool:
    """Store a hop of each row of `inputs`, and then apply the capsule's gain in place, gliding from the last hop's.

    Returns whether a suspect capsule that is in use stands out again, which cannot wait for the end of the frame.
    """
    suspects = 0.0
    others = 0.0
    for row in range(len(capsules)):
        capsule = capsules[row]
        line = inputs[row]
        kept = capsule.samples[hop % FRAME_HOPS * HOP :]
        start = np.float32(capsule.gain)
        step = np.float32((capsule.wanted_gain - capsule.gain) / HOP)
        capsule.gain = capsule.wanted_gain
        for n in range(HOP):
            kept[n] = line[n]
        treble = np.float32(0)
        later = kept[1:]
        for n in range(HOP - 1):
            treble += (later[n] - kept[n]) ** 2
        for n in range(HOP):
            line[n] *= start + step * np.float32(n)
        capsule.powers[TREBLE] = treble + (capsule.powers[TREBLE] if hop % FRAME_HOPS else TINY_POWER)
        if capsule.is_used and is_suspect(capsule):
            suspects = max(suspects, float(treble))
        elif capsule.is_used:
            others = max(others, float(treble))
    return suspects > _BURST_RATIO * others > 0
