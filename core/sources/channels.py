"""Gives each reported source a channel: its stem, and its object in a renderer. An id never changes its channel."""

from ..numerics.jit import kernel
from ..numerics.vectors import angle_rad, length, store
from .roster import MERGE_SHARE, Roster, ranked
from .track import Track


@kernel
def _is_spoken_for(roster: Roster, channel: int) -> bool:
    """By a source that is unreported just now, and may be back."""
    for rank in range(roster.capacity):
        life = ranked(roster, rank).life
        if life.id and life.channel == channel and (rank < roster.count or life.resumable_until_hop > roster.hop):
            return True
    return False


@kernel
def _best_free(roster: Roster, track: Track) -> int:
    """That of the last source in this seat, so that talkers who take turns keep theirs; or else the lowest."""
    best, best_merit = 0, -1
    for i in range(roster.max_sources):
        seat = roster.seats[i]
        if not seat.holder:
            is_own = length(seat.direction) > 0 and (
                angle_rad(seat.direction, track.beam.steering.direction) < MERGE_SHARE * roster.resolution_rad
            )
            merit = 2 if is_own else 0 if _is_spoken_for(roster, i + 1) else 1
            if merit > best_merit:
                best, best_merit = i + 1, merit
    return best


@kernel
def give_channels(roster: Roster) -> None:
    """And ids. A source that is back and finds its channel taken counts as new."""
    for i in range(roster.max_sources):
        seat, is_held = roster.seats[i], False
        for rank in range(roster.count):
            life = ranked(roster, rank).life
            is_held |= life.is_reported and life.id == seat.holder
        seat.holder *= is_held
    for rank in range(roster.count):
        life = ranked(roster, rank).life
        if life.is_reported and life.id:
            seat = roster.seats[life.channel - 1]
            seat.holder = seat.holder or life.id
            life.id *= seat.holder == life.id
    for rank in range(roster.count):
        track = ranked(roster, rank)
        life = track.life
        if life.is_reported:
            if not life.id:
                life.channel = _best_free(roster, track)
                life.id = roster.seats[life.channel - 1].holder = roster.last_id = roster.last_id + 1
            store(roster.seats[life.channel - 1].direction, track.beam.steering.direction)
