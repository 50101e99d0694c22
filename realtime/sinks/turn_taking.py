"""Who holds the floor, for a camera or a panner that follows the speaker."""

import dataclasses
from dataclasses import dataclass

from gtvv.core import Frame, Source

_CLAIM_S = 0.37  # A cough or a "yes" is over by then.
# A source still sounds within this of its loudest. `active` would not do, as it outlasts the sound.
_SOUNDING_DB = 12.0
_OVERLAP_S = 2.0  # After two have spoken together for this long, the louder takes the floor.
_LEVEL_RATE = 0.03  # This applies each frame.
_LOUDER_DB = 3.0
_SILENT_DB = -140.0


@dataclass
class _Claim:
    """One source's unbroken activity."""

    since_s: float
    loudest_db: float = _SILENT_DB
    power: float = 0.0  # Its recent mean.
    is_long_enough: bool = False


class Floor:
    """Whoever has spoken for longer than an interjection holds it, until another has and they have stopped."""

    def __init__(self) -> None:
        self._holder: Source | None = None  # This is the holder as they were last heard.
        self._claims: dict[int, _Claim] = {}
        self._was_active = False
        self._held_since_s = 0.0

    def clear(self) -> None:
        """Forget the holder, as when the input is lost."""
        self._holder = None
        self._claims = {}

    def speaker(self, frame: Frame) -> Source | None:
        """The holder after this frame. Through a long pause that is their last place, in silence."""
        talking = {source.id: source for source in frame.sources if source.active and not source.steady}
        self._claims = {i: self._renewed(source, frame.time_s) for i, source in talking.items()}
        # A holder who has gone over to typing does not keep the floor from someone who speaks.
        voices = {i: claim for i, claim in self._claims.items() if talking[i].is_voice}
        held = voices.get(self._holder.id) if self._holder else None
        rivals = [i for i, claim in voices.items() if claim.is_long_enough and claim is not held]
        if rivals:
            rival = self._claims[source_id := max(rivals, key=lambda i: self._claims[i].power)]
            has_waited = frame.time_s - max(rival.since_s, self._held_since_s) > _OVERLAP_S
            if not held or (has_waited and rival.power > held.power * 10 ** (_LOUDER_DB / 10)):
                self._holder = talking[source_id]
                self._held_since_s = frame.time_s
        return self._shown(frame)

    def _renewed(self, source: Source, time_s: float) -> _Claim:
        claim = self._claims.get(source.id)
        level_db = source.level_db or 0.0
        claim = claim if claim and claim.since_s <= time_s else _Claim(time_s)
        claim.loudest_db = max(claim.loudest_db, level_db)
        claim.power += _LEVEL_RATE * (10 ** (min(level_db, -_SILENT_DB) / 10) - claim.power)
        still_speaks = source.is_voice and level_db > claim.loudest_db - _SOUNDING_DB
        claim.is_long_enough |= still_speaks and time_s - claim.since_s > _CLAIM_S
        return claim

    def _shown(self, frame: Frame) -> Source | None:
        if not (holder := self._holder):
            return None
        source = next((source for source in frame.sources if source.id == holder.id), None)
        was_a_fan = source and source.steady and source.voice is None
        was_dropped = not source and self._was_active  # It has been ignored or forgotten.
        if was_a_fan or was_dropped:
            self._holder = None
            return None
        self._was_active = bool(source and source.active)
        if source and source.active:
            self._holder = source
        level_db = None if holder.level_db is None else _SILENT_DB
        return source or dataclasses.replace(holder, active=False, confidence=0.0, reflections=(), level_db=level_db)
