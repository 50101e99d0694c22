"""Divides a source's turns into speech and other sound, with hindsight on the verdicts of the live analysis."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

from ...constants import PAUSE_S
from ...turns import Turn, heard_s

_DOUBT_S = 1.5  # A verdict can lag behind a voice, or waver within it, for this long.
_SURE_S = 1.0  # A tune or a clatter seldom passes for a voice for this long.
_SURE_SHARE = 0.25  # A shorter voice counts if it fills this much of its turn.


def united(turns: Iterable[Turn], gap_s: float = PAUSE_S) -> list[Turn]:
    """Return turns in order of time, with those that overlap or are less than `gap_s` apart made one."""
    joined: list[Turn] = []
    for turn in sorted(turns):
        if joined and turn.start_s - joined[-1].end_s < gap_s:
            joined[-1] = Turn(joined[-1].start_s, max(turn.end_s, joined[-1].end_s))
        else:
            joined.append(turn)
    return joined


def _speech_in(turn: Turn, voiced: Sequence[Turn]) -> list[Turn]:
    """Return the parts of one turn that are speech or song."""
    speech = []
    for part in united(voiced, _DOUBT_S):
        voiced_s = heard_s([each for each in voiced if part.start_s <= each.start_s <= part.end_s])
        if voiced_s >= min(_SURE_S, _SURE_SHARE * (turn.end_s - turn.start_s)):
            start_s = turn.start_s if part.start_s - turn.start_s < _DOUBT_S else part.start_s
            end_s = turn.end_s if turn.end_s - part.end_s < _DOUBT_S else part.end_s
            speech.append(Turn(start_s, end_s))
    return speech


def speech_and_sound(turns: Sequence[Turn], voiced: Sequence[Turn]) -> tuple[list[Turn], list[Turn]]:
    """Return the parts of `turns` that are a voice's, and those that are not.

    `voiced` are the stretches in which the live analysis took the source for a voice, in order of time.
    """
    speech = []
    sound = []
    for turn in turns:
        start_s = turn.start_s
        first = bisect_left(voiced, turn.start_s, key=lambda each: each.end_s)
        end = bisect_right(voiced, turn.end_s, key=lambda each: each.start_s)
        for part in _speech_in(turn, voiced[first:end]):
            speech.append(part)
            sound.append(Turn(start_s, part.start_s))
            start_s = part.end_s
        sound.append(Turn(start_s, turn.end_s))
    return speech, [part for part in sound if part.end_s > part.start_s]
