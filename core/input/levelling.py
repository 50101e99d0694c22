"""Omnis in free air all hear a sound equally loud, so one that is far louder or softer than the rest is set right.

Its gain may be off, or a source may nearly touch it. Either would swamp the small differences that give a direction.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..constants import HOP
from ..numerics.jit import kernel
from ..numerics.records import Record

_RATE = 0.03  # a hop that is at least as loud as the recent ones
_LOUDNESS_KEEP = 0.98
_LEFT_ALONE_DB, _CORRECTED_DB = 1.5, 3.0  # rooms make levels differ by less than the first
_MOST_DB = 20.0  # a dead capsule is not raised


class Level(Record):
    """One capsule's."""

    power: float  # in this hop, of successive differences, so that wind counts little
    offset_db: float  # from the others, on average
    excess_gain: float  # the last hop's gain, less 1
    loudness: float  # these two are the same for all
    weight: float


@kernel
def _median(levels: Sequence[Level]) -> float:
    for i in range(len(levels)):
        softer = 0
        for j in range(len(levels)):
            softer += levels[j].power < levels[i].power or (levels[j].power == levels[i].power and j < i)
        if softer == len(levels) // 2:
            return levels[i].power
    return 0.0


@kernel
def level_capsules(inputs: np.ndarray, levels: Sequence[Level]) -> None:
    """Scale a hop of each row of `inputs`, gliding from the last hop's gain."""
    for row in range(len(levels)):
        line, later, total = inputs[row], inputs[row, 1:], np.float32(1e-30)
        for n in range(HOP - 1):
            total += (later[n] - line[n]) ** 2
        levels[row].power = float(total)
    median = _median(levels)
    for row in range(len(levels)):
        level, line = levels[row], inputs[row]
        level.loudness = _LOUDNESS_KEEP * level.loudness + (1 - _LOUDNESS_KEEP) * median
        share = min(median / level.loudness, 1.0)
        level.weight += share * (1 - _RATE * level.weight)
        offset_db = min(max(10 * math.log10(level.power / median), -_MOST_DB), _MOST_DB)
        level.offset_db += share / (level.weight + 1) * (offset_db - level.offset_db)
        part = min(max((abs(level.offset_db) - _LEFT_ALONE_DB) / (_CORRECTED_DB - _LEFT_ALONE_DB), 0.0), 1.0)
        before, level.excess_gain = level.excess_gain, 10 ** (-part * level.offset_db / 20) - 1
        start, step = np.float32(1 + before), np.float32((level.excess_gain - before) / HOP)
        for n in range(HOP):
            line[n] *= start + step * np.float32(n)
