"""Who sounds when. OSC's events, the summary, the list of turns and the tracks all take their turns from here."""

from collections.abc import Mapping
from typing import NamedTuple

from .constants import ACTIVE_HOPS, HOP_S, PAUSE_S, RATE_HZ, WINDOW

_NOTICED_AFTER_S = WINDOW / RATE_HZ  # A sound is noticed about a window after it begins.
_ACTIVE_OUTLASTS_S = ACTIVE_HOPS * HOP_S  # A source stays active for this long after its sound.


class Turn(NamedTuple):
    """A stretch of one source's sound, in the input's time. It lasts through the pauses within a phrase."""

    start_s: float
    end_s: float


class TurnChanges(NamedTuple):
    """The ids of the sources whose turns stopped, and started, at one frame."""

    stopped: list[int]
    started: list[int]


def heard_s(turns: list[Turn]) -> float:
    """The length of some turns in all, as it is published."""
    return round(sum(turn.end_s - turn.start_s for turn in turns), 2)


class TurnTracker:
    """Follows the turns of all sources. A live service, whose memory must not grow, does not keep the history."""

    def __init__(self, keeps_history: bool = True) -> None:
        self._keeps_history = keeps_history
        self._open: dict[int, _OpenTurn] = {}
        self._finished: dict[int, list[Turn]] = {}

    def update(
        self, time_s: float, is_active_by_id: Mapping[int, bool], unlisted_s_by_id: Mapping[int, float] | None = None
    ) -> TurnChanges:
        """Take in the sources of a frame. The turn of one that is no longer listed stops at once.

        `unlisted_s_by_id` says for how long a source had sounded before it was listed, where that is known.
        """
        started = []
        for source_id, is_active in is_active_by_id.items():
            turn = self._open.get(source_id)
            if is_active and not turn:
                earlier = self._finished.get(source_id)
                late_s = _NOTICED_AFTER_S + (unlisted_s_by_id or {}).get(source_id, 0.0)
                start_s = max(time_s - late_s, earlier[-1].end_s if earlier else 0.0)
                turn = _OpenTurn(start_s, time_s)
                self._open[source_id] = turn
                started.append(source_id)
            if turn:
                turn.update(time_s, is_active)
        stopped = [
            source_id
            for source_id, turn in self._open.items()
            if source_id not in is_active_by_id or not 0 <= time_s - turn.last_active_s < PAUSE_S - _ACTIVE_OUTLASTS_S
        ]
        for source_id in stopped:
            finished = self._open.pop(source_id).as_turn()
            if self._keeps_history:
                self._finished.setdefault(source_id, []).append(finished)
        return TurnChanges(stopped, started)

    def turns_of(self, source_id: int) -> list[Turn]:
        """A source's turns so far, with the one that is still going on."""
        going_on = [self._open[source_id].as_turn()] if source_id in self._open else []
        return self._finished.get(source_id, []) + going_on


class _OpenTurn:
    def __init__(self, start_s: float, time_s: float) -> None:
        self._start_s = start_s
        self._first_active_s = time_s
        self._is_active = True
        self.last_active_s = time_s

    def update(self, time_s: float, is_active: bool) -> None:
        self._is_active = is_active
        if is_active:
            self.last_active_s = time_s

    def as_turn(self) -> Turn:
        end_s = self.last_active_s if self._is_active else self.last_active_s - _ACTIVE_OUTLASTS_S
        return Turn(round(self._start_s, 3), round(max(end_s, self._first_active_s), 3))
