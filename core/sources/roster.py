"""The tracks, and which of them are in use."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_SOURCES
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Vector
from .track import State, Track
from .zones import Zones

_SPARE_TRACKS = 2  # for a loud echo, and for a newcomer on trial
MAX_TRACKS = MAX_SOURCES + _SPARE_TRACKS
_RESOLUTION_DEG = 120  # over the order plus one
MERGE_SHARE = 0.6  # of the resolution: closer directions are the same source

Slots = Annotated[np.ndarray, "i8", MAX_TRACKS]


class Seat(Record):
    """One channel."""

    holder: int  # the id of the source that is reported on it, or 0
    direction: Vector  # of the last one that was


class Roster(Record):
    """A slot is a place in `tracks`."""

    tracks: Annotated[Sequence[Track], MAX_TRACKS]
    count: int  # of the tracks in use
    capacity: int
    ranking: Slots  # those in use, the most prominent first; then the free ones, the longest free first
    slots: Slots  # those in use, in an order that stands until one comes or goes
    order: int
    channels: int
    max_sources: int
    resolution_rad: float  # a new source cannot be found closer than this to a known one
    last_id: int
    seats: Annotated[Sequence[Seat], MAX_SOURCES]
    hop: int
    # Whether sources must fit the microphone's known response. Four capsules would fit nearly anything, and a board is
    # too unlike its model, and too often spoken into from close by, for a talker to be held to that.
    tests_steady: bool
    tests_onsets: bool
    ignored: Zones
    claims: Bins
    best_share: Bins


def set_up(roster: Roster, order: int, channels: int, max_sources: int) -> None:
    """Start with no track in use. Each zone that is already set gets a spare one."""
    roster.order, roster.max_sources = order, max_sources
    roster.capacity = min(max_sources + _SPARE_TRACKS + roster.ignored.count, MAX_TRACKS)
    roster.resolution_rad = math.radians(_RESOLUTION_DEG / (min(order, 5) + 1))
    roster.channels = channels
    roster.ranking[:] = range(MAX_TRACKS)


@kernel
def ranked(roster: Roster, rank: int) -> Track:
    """The track at a place in the ranking."""
    return roster.tracks[roster.ranking[rank]]


@kernel
def move(roster: Roster, rank: int, new_rank: int) -> None:
    """Move a track up or down the ranking."""
    slot, step = roster.ranking[rank], 1 if new_rank > rank else -1
    while rank != new_rank:
        roster.ranking[rank] = roster.ranking[rank + step]
        rank += step
    roster.ranking[rank] = slot


@kernel
def _note_change(roster: Roster, count: int) -> None:
    roster.count = count
    for rank in range(count):
        roster.slots[rank] = roster.ranking[rank]


@kernel
def release(roster: Roster, rank: int) -> None:
    """Free a track that is in use."""
    ranked(roster, rank).life.state = State.GONE.value
    move(roster, rank, roster.capacity - 1)
    _note_change(roster, roster.count - 1)


@kernel
def engage(roster: Roster, rank: int) -> None:
    """Put a free track to use, as the least prominent."""
    ranked(roster, rank).life.state = State.ON_TRIAL.value
    move(roster, rank, roster.count)
    _note_change(roster, roster.count + 1)
