"""People who take turns, and how well frames and stems say who spoke when."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from gtvv.core import Frame, Source
from gtvv.core.constants import RATE_HZ, WINDOW

from .signals import Talkers

_TURN_S = (1.5, 5.0)
_GAP_S = (-0.6, 1.3)  # A negative gap is an interruption.
_LEVEL_RANGE_DB = 3.0
_COLLAR_S = 0.25  # Diarization scores leave out this much round each end of a turn.
_BLOCK = RATE_HZ // 10
_OWN_SHARE = 0.8
_FIRST_SYLLABLE_S = 0.3


class Turn(NamedTuple):
    """One person's turn. People are counted from 0."""

    person: int
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Conversation:
    """`voices` is each person's dry speech, as (samples, people)."""

    turns: Sequence[Turn]
    voices: np.ndarray

    def speaking(self, times_s: np.ndarray) -> np.ndarray:
        """Return who speaks at those times, as (times, people)."""
        speaks = np.zeros((len(times_s), self.voices.shape[1]), bool)
        for person, start_s, end_s in self.turns:
            speaks[(times_s >= start_s) & (times_s < end_s), person] = True
        return speaks


def converse(people: int, seconds: float, talkers: Talkers, rng: np.random.Generator) -> Conversation:
    """Make a conversation. Everyone speaks once, and then anyone but the last who spoke."""
    turns = list[Turn]()
    start_s = 0.3
    while start_s < seconds - _TURN_S[0] / 3:
        person = len(turns) if len(turns) < people else (turns[-1].person + rng.integers(1, people)) % people
        turns.append(Turn(int(person), start_s, min(start_s + rng.uniform(*_TURN_S), seconds)))
        start_s = turns[-1].end_s + rng.uniform(*_GAP_S) if turns[-1].end_s < seconds else seconds
    gains = 10 ** (rng.uniform(-_LEVEL_RANGE_DB, _LEVEL_RANGE_DB, people) / 20)
    talk = Conversation(turns, np.column_stack([gain * talkers.next(seconds, rng) for gain in gains]))
    talk.voices[~talk.speaking(np.arange(len(talk.voices)) / RATE_HZ)] = 0
    return talk


def talking(frame: Frame) -> list[Source]:
    """Return the frame's sources that sound now and are voices."""
    return [source for source in frame.sources if source.active and source.is_voice]


class Diarization(NamedTuple):
    """The figures of one conversation."""

    ids_each: float
    error: float
    on_own_channel: float  # The share of the speech of one person alone that is on their channel and no other.
    first_syllables: float  # The same, in the first 0.3 s of each turn but a person's first.


def _pair(speaks: np.ndarray, labels: list[set[int]]) -> tuple[np.ndarray, dict[int, int]]:
    """Whether each label is said in each frame, as (frames, labels), and the one that fits each person best."""
    is_said = np.zeros((len(labels), max(max(set().union(*labels), default=0), speaks.shape[1]) + 1), bool)
    for row, said in zip(is_said, labels, strict=True):
        row[[*said]] = True
    people, best = linear_sum_assignment(speaks.T.astype(float) @ is_said, maximize=True)
    return is_said, dict(zip(people.tolist(), best.tolist(), strict=True))


def _who_speaks(talk: Conversation, frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each frame's window, and `Conversation.speaking` there."""
    times_s = np.array([frame.time_s for frame in frames]) - WINDOW / 2 / RATE_HZ
    return times_s, talk.speaking(times_s)


def diarization_error(talk: Conversation, frames: Sequence[Frame]) -> float:
    """Missed, false and confused speech over all speech."""
    times_s, speaks = _who_speaks(talk, frames)
    is_said, ids = _pair(speaks, [{source.id for source in talking(frame)} for frame in frames])
    wrong = np.maximum(speaks.sum(axis=1), is_said.sum(axis=1)) - (speaks & is_said[:, [*ids.values()]]).sum(axis=1)
    is_scored = abs(times_s[:, None] - np.array(talk.turns)[:, 1:].ravel()).min(axis=1) > _COLLAR_S
    return float(wrong[is_scored].sum() / speaks[is_scored].sum())


def diarization(talk: Conversation, frames: Sequence[Frame], stems: np.ndarray) -> Diarization:
    """Score a conversation. `stems` must be aligned with the voices."""
    speaks = _who_speaks(talk, frames)[1]
    sources = [*map(talking, frames)]
    people = talk.voices.shape[1]
    channels = _pair(speaks, [{source.channel or 0 for source in now} for now in sources])[1]
    blocks = min(len(stems), len(talk.voices)) // _BLOCK
    heard, dry = ((x[: blocks * _BLOCK].reshape(blocks, _BLOCK, -1) ** 2).mean(axis=1) for x in (stems, talk.voices))
    heard = np.pad(heard, ((0, 0), (1, len(channels))))  # Channels count from 1.
    middles_s = (np.arange(blocks) + 0.5) * _BLOCK / RATE_HZ
    is_alone = (dry > 0.1) & (np.count_nonzero(dry, axis=1) == 1)[:, None]
    is_own = heard[:, [*channels.values()]] > _OWN_SHARE * heard.sum(axis=1, keepdims=True)
    later = [turn._replace(end_s=turn.start_s + _FIRST_SYLLABLE_S) for turn in talk.turns[people:]]
    is_first = is_alone & Conversation(later, talk.voices).speaking(middles_s)
    ids_each = len({source.id for now in sources for source in now}) / people
    return Diarization(ids_each, diarization_error(talk, frames), is_own[is_alone].mean(), is_own[is_first].mean())
