"""Which atoms are real echoes, and how sure that is: a logistic model on what the pursuit measured."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .. import fitted
from ..constants import FIRST_LAG, HOP, METRES_A_SAMPLE
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import dot3, plus, scaled
from .atoms import Atom, Echoes

_ECLIPSE_SAMPLES = 1.5
_STALE_M = 0.08  # a quarter of a millisecond
_SMOOTHING = 0.15  # a hop
_RINGING_SAMPLES = 8.0  # how fast the ringing of an array, its stand or a wall dies away


class Features(Record):
    """The evidence for and against an atom."""

    bias: float
    spread: float
    snr: float
    misfit: float
    phase: float
    off_axis: float
    gain: float
    beside_stronger_echo: float
    beside_direct_sound: float
    noise: float
    youth: float
    low_order: float
    spread_at_low_order: float
    delay: float
    width: float
    phase_at_low_order: float
    beside_stronger_at_low_order: float


class Judge(Record):
    """The model, and the circumstances of the source being judged."""

    weights: Annotated[np.ndarray, "f8", len(Features.dtype)]
    features: Annotated[Sequence[Features], 1]
    order: int
    freshness: float  # 0 once new frames have lost the echoes
    direction_now: Vector
    direction_then: Vector  # when the GTVV was gathered
    range_m: float


def set_up(judge: Judge, order: int) -> None:
    """Load the fitted weights."""
    table = fitted.load("confidence")
    judge.order, judge.weights[:] = order, [table[name] for name in Features.dtype.names or ()]


@kernel
def describe(atom: Atom, echoes: Echoes, order: int, features: Features) -> None:
    """Fill `features` for one of the atoms of `echoes`."""
    shadow, turned = 0.0, 1 - math.cos(atom.phase_rad)
    for k in range(echoes.count):
        other = echoes.atoms[k]
        apart = abs(other.delay - atom.delay)
        if other.gain > atom.gain and apart < 5 * _RINGING_SAMPLES:
            alike = 0.25 * (order + 1) ** 2 * (dot3(atom.direction, other.direction) - 1) - apart / _RINGING_SAMPLES
            shadow = max(shadow, math.exp(alike) * other.gain / atom.gain)
    features.bias = 1
    features.spread = math.log(atom.spread_rad + 0.02)
    features.snr = math.log(min(atom.snr, 60.0))
    features.misfit = math.log(atom.misfit + 0.05)
    features.phase = turned
    features.off_axis = math.log(min(atom.off_axis_rad * (order + 1), 2.0))
    features.gain = math.log(min(atom.gain, 0.3))
    features.beside_stronger_echo = math.log1p(3 * shadow)
    features.beside_direct_sound = math.log1p((FIRST_LAG / atom.delay) ** 4 / atom.gain)
    features.noise = math.log(echoes.noise_rad + 0.005)
    features.youth = 1 / math.sqrt(atom.age_hops + 1)
    features.low_order = 1 / order
    features.spread_at_low_order = features.spread / order
    features.delay = atom.delay / HOP
    features.width = math.log1p((atom.width * (order > 1) / 0.02) ** 2)
    features.phase_at_low_order = turned / order
    features.beside_stronger_at_low_order = features.beside_stronger_echo / order


@kernel
def _is_eclipsed(atom: Atom, echoes: Echoes) -> bool:
    """Four channels cannot hold two echoes at one delay: the weaker is the array's error on the stronger."""
    for k in range(echoes.count):
        if echoes.atoms[k].snr > atom.snr and abs(echoes.atoms[k].delay - atom.delay) < _ECLIPSE_SAMPLES:
            return True
    return False


@kernel
def _path_change_m(atom: Atom, judge: Judge) -> float:
    """How much longer this echo's path has become, if it is of first order, since the GTVV was gathered."""
    image = scaled(judge.range_m + atom.delay * METRES_A_SAMPLE, atom.direction)
    normal = plus(image, -judge.range_m, judge.direction_now)
    step = scaled(judge.range_m, plus(judge.direction_now, -1.0, judge.direction_then))
    return dot3(atom.direction, step) - 2 * dot3(atom.direction, normal) * dot3(step, normal) / dot3(normal, normal)


@kernel
def judge_atoms(echoes: Echoes, judge: Judge) -> None:
    """Move each atom's confidence towards the probability that it is real and still where it was heard."""
    values = judge.features.view(np.float64)  # type: ignore[attr-defined]
    for k in range(echoes.count):
        atom, odds = echoes.atoms[k], 0.0
        if atom.age_hops:
            describe(atom, echoes, judge.order, judge.features[0])
            for i in range(len(values)):
                odds += judge.weights[i] * values[i]
            current = judge.freshness / (1 + (_path_change_m(atom, judge) / _STALE_M) ** 2)
            if judge.order == 1 and _is_eclipsed(atom, echoes):
                current = 0.0
            atom.confidence += _SMOOTHING * (current / (1 + math.exp(-odds)) + 1e-9 - atom.confidence)
