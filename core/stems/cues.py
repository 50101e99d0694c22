"""What the stems are told of each hop. Offline they run behind the analysis, and so hear of a source in advance."""

from collections.abc import Sequence
from typing import Annotated

from ..constants import MAX_SOURCES
from ..echoes.atoms import Echoes
from ..frames import Source
from ..numerics.directions import unit_vector
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector, replace, wipe
from ..numerics.vectors import store
from ..sources.roster import Roster, ranked

LOOK_AHEAD_HOPS = 32
_UNNOTICED_HOPS = 12  # a syllable can pass before a track starts


class Cue(Record):
    """The source on one channel."""

    id: int  # 0 for none
    age_hops: int
    movement: float  # from 0 to 1
    direction: Vector
    echoes: Echoes


Cues = Annotated[Sequence[Cue], MAX_SOURCES]


class Script(Record):
    """`queue` is a ring."""

    latest: Cues
    queue: Annotated[Sequence[Sequence[Cue]], LOOK_AHEAD_HOPS + 1, MAX_SOURCES]
    lead_hops: int
    hops: int


@kernel
def cue_tracks(boxed: Sequence[Roster], cues: Cues) -> None:
    """From the default method."""
    roster = boxed[0]
    for i in range(MAX_SOURCES):
        cues[i].id = 0
    for rank in range(roster.count):
        track = ranked(roster, rank)
        if track.life.is_reported:
            cue = cues[track.life.channel - 1]
            cue.id, cue.age_hops, cue.movement = track.life.id, track.life.age_hops, track.motion.movement
            store(cue.direction, track.beam.steering.direction)
            replace(cue.echoes, track.echoes)


def cue_sources(sources: Sequence[Source], cues: Cues) -> None:
    """From a published method, whose one source has echoes too coarse to add in."""
    wipe(cue := cues[0])
    for source in sources:
        cue.id, cue.direction[:] = source.id, unit_vector(source.azimuth_deg, source.elevation_deg)


@kernel
def next_cues(script: Script) -> int:
    """Queue the latest cues, and return the place of those that are due. A new source is cued from where it began."""
    size = script.lead_hops + 1
    for i in range(MAX_SOURCES):
        cue = script.latest[i]
        script.queue[script.hops % size][i].id = 0
        if cue.id:
            for back in range(min(cue.age_hops + _UNNOTICED_HOPS, size)):
                earlier = script.queue[(script.hops - back) % size][i]
                if earlier.id:
                    break
                replace(earlier, cue)
    script.hops += 1
    return script.hops % size
