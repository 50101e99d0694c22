"""What the stems are told of each hop. Offline they run behind the analysis, and so hear of a source in advance."""

from collections.abc import Sequence
from typing import Annotated

from ...constants import MAX_SOURCES
from ...echoes.atoms import CompactEchoes
from ...frames import Source
from ...numerics.directions import unit_vector
from ...numerics.jit import kernel
from ...numerics.records import Record, Vector, replace, wipe
from ...numerics.vectors import store
from ...sources.seat import Seat, is_active
from ...sources.seats import Seats, is_shut_out, ranked

LOOK_AHEAD_HOPS = 32
_UNNOTICED_HOPS = 12  # A syllable can pass before a seat is founded.


class Cue(Record):
    """The source on one channel."""

    id: int  # This is 0 for none, and under 0 for a declared seat that has no id yet.
    is_idle: bool  # Whether this is a plain beam, on a declared seat that is asleep.
    age_hops: int  # Hops since it woke.
    is_active: bool
    active_hops: int  # Hops for which it has sounded without a break.
    quiet_hops: int
    is_steady: bool
    is_voice: bool
    joined_id: int  # The id of the last seat that turned out to be this one, or 0.
    declared: int  # Its number among the declared seats, from 1, or 0.
    movement: float  # This runs from 0 to 1.
    direction: Vector
    echoes: CompactEchoes


Cues = Annotated[Sequence[Cue], MAX_SOURCES]


class CueQueue(Record):
    """The latest cues, and a ring of those that the stems have yet to reach."""

    latest: Cues
    queue: Annotated[Sequence[Sequence[Cue]], LOOK_AHEAD_HOPS + 1, MAX_SOURCES]
    lead_hops: int
    hops: int


@kernel
def _describe(seat: Seat, cue: Cue) -> None:
    presence = seat.presence
    cue.id = presence.id
    cue.age_hops = presence.awake_hops
    cue.movement = seat.motion.movement
    cue.is_active = is_active(seat)
    cue.quiet_hops = presence.quiet_hops
    cue.is_steady = presence.is_steady
    cue.declared = presence.declared
    cue.active_hops = presence.active_hops
    cue.is_voice = seat.voice.is_voice
    cue.joined_id = presence.joined_id
    store(cue.direction, seat.beam.steering.direction)
    cue.echoes.count = seat.echoes.count
    replace(cue.echoes.close, seat.echoes.close)
    for k in range(seat.echoes.count):
        atom = seat.echoes.atoms[k]
        stroke = cue.echoes.atoms[k]
        stroke.delay_samples = atom.delay_samples
        stroke.gain = atom.gain
        stroke.phase_rad = atom.phase_rad
        store(stroke.direction, atom.direction)


@kernel
def cue_seats(boxed: Sequence[Seats], cues: Cues) -> None:
    """Fill in each channel's cue from the default method."""
    seats = boxed[0]
    for i in range(MAX_SOURCES):
        cues[i].id = 0
        cues[i].is_idle = False
    for slot in range(seats.slots * seats.keeps_beams_open):
        seat = seats.known[slot]
        presence = seats.known[slot].presence
        if presence.declared and not presence.is_awake:
            cue = cues[presence.channel - 1]
            cue.id = presence.id or -presence.declared
            cue.is_idle = True
            cue.is_active = False
            cue.age_hops = 0
            store(cue.direction, seat.beam.steering.direction)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if seat.presence.is_reported:
            _describe(seat, cues[seat.presence.channel - 1])


@kernel
def list_awake(boxed: Sequence[Seats], cues: Cues) -> int:
    """Fill `cues` with the most prominent seats, whether they have a channel or not, and return their count."""
    seats = boxed[0]
    count = 0
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if count < MAX_SOURCES and seat.presence.id and not is_shut_out(seats, seat):
            _describe(seat, cues[count])
            count += 1
    return count


def cue_sources(sources: Sequence[Source], cues: Cues) -> None:
    """Fill in the cue from a published method, whose one source has echoes too coarse to add in."""
    wipe(cue := cues[0])
    for source in sources:
        cue.id = source.id
        cue.is_active = True
        cue.direction[:] = unit_vector(source.azimuth_deg, source.elevation_deg)


@kernel
def next_cues(cue_queue: CueQueue) -> int:
    """Queue the latest cues, and return the place of those that are due. A new source is cued from where it began."""
    size = cue_queue.lead_hops + 1
    for i in range(MAX_SOURCES):
        cue = cue_queue.latest[i]
        cue_queue.queue[cue_queue.hops % size][i].id = 0
        cue_queue.queue[cue_queue.hops % size][i].is_idle = False
        if cue.id:
            for back in range(min(cue.age_hops + _UNNOTICED_HOPS, size)):
                earlier = cue_queue.queue[(cue_queue.hops - back) % size][i]
                if earlier.id:
                    break
                replace(earlier, cue)
            for back in range(min(_UNNOTICED_HOPS, size)):
                cue_queue.queue[(cue_queue.hops - back) % size][i].is_active |= cue.is_active
    cue_queue.hops += 1
    return cue_queue.hops % size
