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
_UNNOTICED_HOPS = 12  # a syllable can pass before a seat starts


class Cue(Record):
    """The source on one channel."""

    id: int  # 0 for none, and under 0 for a declared seat that has none yet
    is_idle: bool  # a plain beam, on a declared seat that is asleep
    age_hops: int  # since it woke
    is_active: bool
    quiet_hops: int
    is_steady: bool
    declared: int  # its number among the declared seats, from 1, or 0
    movement: float  # from 0 to 1
    direction: Vector
    echoes: CompactEchoes


Cues = Annotated[Sequence[Cue], MAX_SOURCES]


class CueQueue(Record):
    """`queue` is a ring."""

    latest: Cues
    queue: Annotated[Sequence[Sequence[Cue]], LOOK_AHEAD_HOPS + 1, MAX_SOURCES]
    lead_hops: int
    hops: int


@kernel
def _describe(seat: Seat, cue: Cue) -> None:
    presence = seat.presence
    cue.id, cue.age_hops, cue.movement = presence.id, presence.awake_hops, seat.motion.movement
    cue.is_active, cue.quiet_hops = is_active(seat), presence.quiet_hops
    cue.is_steady, cue.declared = presence.is_steady, presence.declared
    store(cue.direction, seat.beam.steering.direction)
    cue.echoes.count = seat.echoes.count
    replace(cue.echoes.close, seat.echoes.close)
    for k in range(seat.echoes.count):
        atom, stroke = seat.echoes.atoms[k], cue.echoes.atoms[k]
        stroke.delay_samples, stroke.gain, stroke.phase_rad = atom.delay_samples, atom.gain, atom.phase_rad
        store(stroke.direction, atom.direction)


@kernel
def cue_seats(boxed: Sequence[Seats], cues: Cues) -> None:
    """From the default method."""
    seats = boxed[0]
    for i in range(MAX_SOURCES):
        cues[i].id, cues[i].is_idle = 0, False
    for slot in range(seats.slots * seats.keeps_beams_open):
        seat, presence = seats.known[slot], seats.known[slot].presence
        if presence.declared and not presence.is_awake:
            cue = cues[presence.channel - 1]
            cue.id, cue.is_idle, cue.is_active, cue.age_hops = presence.id or -presence.declared, True, False, 0
            store(cue.direction, seat.beam.steering.direction)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if seat.presence.is_reported:
            _describe(seat, cues[seat.presence.channel - 1])


@kernel
def list_awake(boxed: Sequence[Seats], cues: Cues) -> int:
    """The most prominent seats, whether they have a channel or not. Returns their count."""
    seats, count = boxed[0], 0
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if count < MAX_SOURCES and seat.presence.id and not is_shut_out(seats, seat):
            _describe(seat, cues[count])
            count += 1
    return count


def cue_sources(sources: Sequence[Source], cues: Cues) -> None:
    """From a published method, whose one source has echoes too coarse to add in."""
    wipe(cue := cues[0])
    for source in sources:
        cue.id, cue.is_active = source.id, True
        cue.direction[:] = unit_vector(source.azimuth_deg, source.elevation_deg)


@kernel
def next_cues(cue_queue: CueQueue) -> int:
    """Queue the latest cues, and return the place of those that are due. A new source is cued from where it began."""
    size = cue_queue.lead_hops + 1
    for i in range(MAX_SOURCES):
        cue = cue_queue.latest[i]
        cue_queue.queue[cue_queue.hops % size][i].id, cue_queue.queue[cue_queue.hops % size][i].is_idle = 0, False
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
