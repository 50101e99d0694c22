"""An array that turns quickly, as on a robot's head, must not make strangers of a lone talker.

A second person is heard at one place, all at once. A talker who is swept along is heard further and further from
their seat, and never faster than a head turns.
"""

import math

from ..constants import HOP_S
from ..microphone.flatness import Flatness, apart_rad
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import AnyVector, store

_STEP_RAD = math.radians(15)  # Frames from one place lie closer than this.
_MIN_SWING_RAD = math.radians(40)  # A neighbour's first frames can make up a shorter path.
_QUICKEST_RAD_S = math.radians(250)
_WAIT_HOPS = 26  # This waits for the next syllable, and yet a neighbour is published within half a second.


class Swing(Record):
    """The lone talker's clear frames since the last that came from their seat."""

    first: Vector  # Where the first of them came from.
    latest: Vector
    latest_hop: int  # The hop of the latest that was within reach of the one before.
    until_hop: int  # No newcomer's trial ends before this hop.
    is_open: bool  # Whether they may yet prove to be a swing.
    is_under_way: bool


@kernel
def follows(swing: Swing, flatness: Flatness, seat: Vector, heard: AnyVector, hop: int) -> bool:
    """Take note of where a clear frame came from, and return whether the seat has swung there."""
    away_rad = apart_rad(flatness, seat, heard)
    waited_hops = hop - swing.latest_hop
    swing.is_under_way &= hop <= swing.until_hop
    if away_rad < _STEP_RAD:
        swing.is_open = True
        swing.latest_hop = hop
        swing.until_hop = swing.until_hop * swing.is_under_way
        store(swing.latest, heard)
        return False
    if apart_rad(flatness, swing.latest, heard) > _STEP_RAD + _QUICKEST_RAD_S * HOP_S * waited_hops:
        swing.is_open = False
        return False
    reached_rad = min(away_rad, apart_rad(flatness, seat, swing.latest))  # It takes two frames, since one can stray.
    swing.latest_hop = hop
    store(swing.latest, heard)
    if hop > swing.until_hop:
        if swing.is_open and waited_hops < _WAIT_HOPS and not swing.until_hop:
            swing.until_hop = hop + _WAIT_HOPS
            store(swing.first, heard)
        return False
    leads_on = reached_rad - apart_rad(flatness, seat, swing.first) > _STEP_RAD
    if swing.is_under_way or (swing.is_open and leads_on and reached_rad > _MIN_SWING_RAD):
        swing.is_under_way = True
        swing.until_hop = hop + _WAIT_HOPS
    return swing.is_under_way
