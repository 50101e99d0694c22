"""A seat: one person or other source, where it is, and all that is known of it. It is remembered through any pause."""

import math
from typing import Annotated

import numpy as np

from ..constants import ACTIVE_HOPS, HOP_S
from ..echoes import onsets
from ..echoes.atoms import Echoes
from ..echoes.gtvv import Gtvv, restart
from ..echoes.onset_echoes import OnsetEchoes
from ..echoes.onsets import OnsetSums
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Vector, wipe
from ..numerics.vectors import AnyVector, store
from ..room import decay
from ..room.decay import SourceDecay
from ..room.ranging import Range
from .beam import Beam
from .motion import Motion, start_at_rest
from .places import ByPlace, ByVoter
from .voice import Voice

LISTED_HOPS = round(1.38 / HOP_S)  # A silent source stays in the frames for longer than a pause between phrases.
LEVEL_HOPS = 48  # Two seats' levels are compared over this many hops.
NEW_FRAMES = 20.0  # A syllable or two give a seat this many frames.
SETTLED_FRAMES = 80.0  # A few seconds of speech give this many.
STILL = 0.3  # Only a source with less `movement` than this may teach the microphone's response and the walls.
_STILL_MEMORY_S = 8.0
_ONSET_MEMORY_S = 25.0
_STALE_MEMORY_S = 1.0
_MOVING_MEMORY_S = 0.3
_SWAY_MEMORY_SAMPLES = 6.0  # Once the delays have moved this far, the directions have changed too.


class Hearing(Record):
    """What the frames of one kind, onsets or steady sound, have said about a seat."""

    chance: float  # The probability that the last frame was its own.
    sounding: float  # The probability that it sounded in the last frame, as the owner or beside the owner.
    lately: float  # The fresh bins of the last few frames in which it sounded.
    share: float  # Its share of the fresh bins of the last second.
    frames: float  # The count of all frames that have been its own.


class Presence(Record):
    """Who a seat is, and whether it sounds."""

    is_known: bool
    is_awake: bool  # Whether it has sounded within LISTED_HOPS, and so has a beam.
    is_on_trial: bool  # Whether it is new, and may yet turn out to be a known seat. It is not published until then.
    is_reported: bool
    id: int  # This is 0 until it is first published.
    joined_id: int  # The id of the last published seat that turned out to be this one, or 0.
    channel: int  # The last channel that it had, from 1.
    declared: int  # Its number among the declared seats, from 1, or 0.
    home: Vector  # Where it was declared or founded.
    onsets: Hearing
    steady: Hearing
    is_steady: bool
    age_hops: int  # Hops since it was founded.
    quiet_hops: int  # Hops since it last sounded.
    awake_hops: int
    active_hops: int  # Hops for which it has sounded without a break.
    shared_hops: int  # Hops for which it has sounded at a senior seat's place.
    is_in_step: bool  # Whether its level rises and falls with a senior seat's just now.
    echo_log_odds: float  # The odds that it is another seat's echo.
    own_frames: float  # The frames in which it sounded without being in step with another.
    placed_frames: float  # The count of its frames since it was last put at a place.
    trail: Vector  # Its direction, as it was a few seconds of sound ago.
    mobility: float  # From 0 to 1: the probability that it is walking about.
    usual_power: float  # The mean square of its sound while it speaks.
    prominence: float
    confidence: float


class Seat(Record):
    """All that is known of one source. Its memory is fixed, so a newcomer allocates nothing."""

    presence: Presence
    voice: Voice
    # The direction of an echo that is loud enough to pass for the source, or zero. It is forgotten when the seat
    # sleeps, since in another turn a sound from there may be a person.
    loud_echo: Vector
    place: int  # The nearest point of the grid.
    spread: ByPlace  # Where its frames seem to come from. It sums to 1.
    factors: ByVoter  # Its likelihood for the last frame, bin by bin.
    beam: Beam
    owned: Bins  # Its part of each bin's weight in this frame.
    motion: Motion
    gtvv: Gtvv
    echoes: Echoes
    onset_sums: OnsetSums
    onset_echoes: OnsetEchoes
    decay: SourceDecay
    range: Range
    uncertainty_rad: float
    misfit_error_rad: float  # The room's model leaves this out, since it allows for a tilt of its own.
    mean_square: float  # That of its sound in this frame, as the omni channel has it.
    beam_mean_square: float  # That of its whole beam, with what leaks in from others.
    log_levels: Annotated[np.ndarray, "f4", LEVEL_HOPS]  # These two are rings of the logarithms of those.
    log_beam_levels: Annotated[np.ndarray, "f4", LEVEL_HOPS]
    loud_bins: float  # How many bins its sound is spread over.
    is_resting: bool  # Whether the last frame was too faint for a pursuit.
    waited_hops: int  # Hops since its last pursuit.


@kernel
def is_active(seat: Seat) -> bool:
    """Return whether it sounds now."""
    return seat.presence.quiet_hops <= ACTIVE_HOPS


@kernel
def is_a_machine(seat: Seat) -> bool:
    """Return whether its sound is steady and not a voice, as a fan's is."""
    return seat.presence.is_steady and not seat.voice.is_voice


@kernel
def frames_heard(seat: Seat) -> float:
    """Return the count of the frames of either kind that have been its own."""
    return seat.presence.onsets.frames + seat.presence.steady.frames


@kernel
def own_probability(seat: Seat) -> float:
    """Return the probability that the last frame is this source's. It weights the update of the direction."""
    return seat.presence.steady.chance if seat.presence.is_steady else seat.presence.onsets.chance


@kernel
def keeps_direction(seat: Seat) -> bool:
    """Return whether its GTVV has the direct sound of one direction."""
    return seat.motion.movement < STILL


@kernel
def is_pausing(seat: Seat) -> bool:
    """Return whether it is silent and stays where it is, so that a hop has nothing to change."""
    return not is_active(seat) and keeps_direction(seat)


@kernel
def _moving_per_s(seat: Seat) -> float:
    return max(seat.motion.movement**2 / _MOVING_MEMORY_S, seat.gtvv.staleness / _STALE_MEMORY_S)


@kernel
def forgetting_factor(seat: Seat) -> float:
    """Return the share of the GTVV's sums that survives this hop. The more the source moves, the sooner they fade."""
    swaying = math.sqrt(seat.echoes.mean_square_rate) / _SWAY_MEMORY_SAMPLES
    return 1 - HOP_S * (1 / _STILL_MEMORY_S + _moving_per_s(seat)) - swaying


@kernel
def slow_forgetting_factor(seat: Seat) -> float:
    """Return the same share for the sums over a source's onsets, which are few and so need a longer memory.

    Sway does not count: in a hall, the noise in the atoms' delays looks like it.
    """
    return 1 - HOP_S * (1 / _ONSET_MEMORY_S + _moving_per_s(seat))


@kernel
def is_still(seat: Seat) -> bool:
    """Return whether its GTVV describes one place."""
    return keeps_direction(seat) and not seat.gtvv.staleness


@kernel
def put_at(seat: Seat, direction: AnyVector, order: int, channels: int) -> None:
    """Move a seat, and start again on its echoes, range and motion. Who it is stays."""
    last_echo_id = seat.echoes.last_id
    wipe(seat.echoes)
    restart(seat.gtvv, channels)
    onsets.restart(seat.onset_sums)
    wipe(seat.onset_echoes)
    decay.restart(seat.decay)
    wipe(seat.range)
    store(seat.loud_echo, (0.0, 0.0, 0.0))
    seat.echoes.last_id = last_echo_id
    seat.presence.placed_frames = 0.0
    seat.uncertainty_rad = math.pi
    seat.gtvv.is_modelled = False
    store(seat.beam.steering.direction, direction)
    start_at_rest(seat.motion, seat.beam.steering.direction, order)
