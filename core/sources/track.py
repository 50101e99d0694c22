"""One source, from its first frame to its last. Tracks are reused, so that a new source allocates nothing."""

import enum
import math

from ..constants import HOP_S
from ..echoes.atoms import Echoes
from ..echoes.gtvv import Gtvv, restart
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, replace, wipe
from ..numerics.vectors import store
from ..room.ranging import Range
from .beam import Beam
from .motion import Motion, start_at_rest

_STILL_MEMORY_S, _STALE_MEMORY_S, _MOVING_MEMORY_S = 8.0, 1.0, 0.3
_SWAY_MEMORY = 6.0  # in samples that the delays have moved: by then the directions have changed too
_STILL = 0.3  # the most `movement` of a source that may teach the microphone's response and the walls


class State(enum.IntEnum):
    """`life_cycle` has the test for each change."""

    GONE = 0  # its slot is free, but for a while it can be resumed
    ON_TRIAL = 1  # too new to be cleared of being an echo
    SOUNDING = 2
    PAUSED = 3  # between phrases
    ECHO = 4  # of another track


class Life(Record):
    """What decides a track's state."""

    state: int
    id: int  # 0 until it is first reported
    channel: int  # from 1, if it has an id
    age_hops: int
    quiet_hops: int
    resumable_until_hop: int
    onset_bins: float  # what it has lately been made of
    steady_bins: float
    is_steady: bool
    repeats_another: bool
    lead: float  # the clearest of late by which another track was ahead of it
    is_reported: bool
    prominence: float
    confidence: float


class Track(Record):
    """All that is known of one source."""

    life: Life
    beam: Beam
    owned: Bins  # its part of each bin's weight in this frame
    motion: Motion
    gtvv: Gtvv
    echoes: Echoes
    range: Range
    uncertainty_rad: float
    mean_square: float  # of its sound in this frame, as the omni channel has it
    loud_bins: float
    is_resting: bool  # the last frame gave the pursuit nothing to do


@kernel
def keeps_direction(track: Track) -> bool:
    """Whether its GTVV has the direct sound of one direction."""
    return track.motion.movement < _STILL


@kernel
def share_kept(track: Track) -> float:
    """How much of the GTVV's sums survives this hop: the more the source moves, the sooner they fade."""
    moving_per_s = max(track.motion.movement**2 / _MOVING_MEMORY_S, track.gtvv.staleness / _STALE_MEMORY_S)
    return 1 - HOP_S * (1 / _STILL_MEMORY_S + moving_per_s) - math.sqrt(track.echoes.mean_square_rate) / _SWAY_MEMORY


@kernel
def is_still(track: Track) -> bool:
    """Whether its GTVV describes one place."""
    return keeps_direction(track) and not track.gtvv.staleness


@kernel
def take_evidence(track: Track, candidate: Beam, order: int) -> None:
    """Go on from where the track points, with what `candidate` has heard."""
    replace(track.beam.onsets, candidate.onsets)
    replace(track.beam.steady, candidate.steady)
    track.life.quiet_hops = track.life.resumable_until_hop = 0
    start_at_rest(track.motion, track.beam.steering.direction, order)


@kernel
def start(track: Track, candidate: Beam, order: int, channels: int) -> None:
    """Begin on a new source where `candidate` points."""
    wipe(track.life)
    wipe(track.echoes)
    restart(track.gtvv, channels)
    wipe(track.range)
    track.range.error, track.uncertainty_rad = math.inf, math.pi
    store(track.beam.steering.direction, candidate.steering.direction)
    take_evidence(track, candidate, order)
