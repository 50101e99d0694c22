"""What is known of each capsule of a raw array, and the gain that it gets."""

import enum
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import HOP, WINDOW
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record

FRAME_HOPS = WINDOW // HOP  # the capsules' frames do not overlap
_BURST_RATIO = 10.0  # to the loudest of the other capsules
TINY_POWER = 1e-30


class Fault(enum.IntEnum):
    """Of a capsule."""

    NONE = 0
    DEAD = 1
    NOISY = 2


class Condition(Record):
    """What is known of one capsule."""

    samples: Lags  # of this frame, as they came
    powers: Annotated[np.ndarray, "f8", 2]  # of this frame: in the voice's band, and of successive differences
    neighbour: int  # the nearest that is in use
    is_used: bool
    trim: float  # mends a gain or a polarity that was found wrong
    offset_db: float  # of its level from the others', on average
    offset_weight: float
    wanted_gain: float
    gain: float  # at the end of the last hop
    is_silent: bool
    deaf_frames: int
    noise_count: float  # fading
    swamped: float  # the share of loud frames in which its own noise was louder still
    counted_frames: int  # since that last rose
    calm_frames: int  # since the last sign of a fault
    probation_frames: int  # which doubles, so that a loose contact does not come and go
    fault: int


VOICE, TREBLE = 0, 1


@kernel
def is_suspect(capsule: Condition) -> bool:
    return capsule.noise_count > 0.5 or capsule.fault == Fault.NOISY.value


@kernel
def take_hop(inputs: np.ndarray, capsules: Sequence[Condition], hop: int) -> bool:
    """Keep a hop of each row of `inputs`, and then scale it, gliding from the last hop's gain.

    Says if a capsule that is in use, and has lately been noisy, stands out again: that cannot wait for the frame's end.
    """
    suspects = others = 0.0
    for row in range(len(capsules)):
        capsule, line = capsules[row], inputs[row]
        kept, start = capsule.samples[hop % FRAME_HOPS * HOP :], np.float32(capsule.gain)
        step, capsule.gain = np.float32((capsule.wanted_gain - capsule.gain) / HOP), capsule.wanted_gain
        for n in range(HOP):
            kept[n] = line[n]
        treble, later = np.float32(0), kept[1:]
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
