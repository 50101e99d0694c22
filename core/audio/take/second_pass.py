"""The second pass, which makes the tracks. The analysis repeats itself exactly, and the plan says what it will find."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...constants import HOP_S, MAX_SOURCES, RATE_HZ, WINDOW
from ...input.blocks import without_absurd_samples
from ...sources.seats import Seats
from ..stems.cues import Cue, list_awake
from ..stems.separator import Separator
from .analysis import Analysis
from .beam_pool import BeamPool, copy_of
from .plan import TakePlan, Talker
from .rest import SpeechAtCapsule

_BEFORE_S = 0.15  # A beam is fully open this long before a turn, because a soft consonant goes unnoticed.
_RISE_S = 0.2
_AFTER_S = 0.15
_FALL_S = 0.3
_FOUNDING_S = 0.3  # A seat's first syllable is spent on finding it.
_WINDOW_S = WINDOW / RATE_HZ + HOP_S  # A sample is made of the windows that end up to this long after it.


class Passage(NamedTuple):
    """A stretch of the take, and the same stretch of each track."""

    first_sample: int  # Its position in the file.
    take: np.ndarray  # The input, as (samples, channels).
    speech: np.ndarray  # Each person and then each sound, as (samples, tracks), silent between turns.
    room: np.ndarray  # The gain for a room tone that keeps the noise even, as (samples, tracks).
    rest: np.ndarray  # The microphone's omnidirectional sound less all the speech, as (samples,).


@dataclass
class _Entry:
    """A time in which a beam is open. It includes the fades."""

    talker: Talker
    track: int
    start_s: float
    end_s: float
    channel: int | None = None  # Its channel of the stems, or None if too many speak at once.

    def gains(self, times_s: np.ndarray) -> np.ndarray:
        rise = np.minimum((times_s - self.start_s) / _RISE_S, (self.end_s - times_s) / _FALL_S)
        return np.sin(np.pi / 2 * rise.clip(0, 1))


def _entries(talker: Talker, track: int) -> list[_Entry]:
    entries: list[_Entry] = []
    for turn in talker.turns:
        start_s = turn.start_s - _BEFORE_S - _RISE_S
        end_s = turn.end_s + _AFTER_S + _FALL_S
        if entries and start_s < entries[-1].end_s + _WINDOW_S:
            entries[-1].end_s = end_s
        else:
            entries.append(_Entry(talker, track, start_s - _FOUNDING_S * (not entries), end_s))
    return entries


class SecondPass:
    """Makes the tracks. `analysis` must be new and set up as in the first pass, and has skipped to `first_sample`."""

    def __init__(self, analysis: Analysis, plan: TakePlan, first_sample: int = 0) -> None:
        self._analysis = analysis
        talkers = plan.tracks
        self._tracks = len(talkers)
        self._joined_ids = plan.joined_ids
        self._sample = first_sample
        entries = (entry for track, talker in enumerate(talkers) for entry in _entries(talker, track))
        self._waiting = deque(sorted(entries, key=lambda entry: entry.start_s))
        self._open: list[_Entry] = []  # An entry stays here until its sound has come out.
        self._pool = BeamPool()
        self._awake = Cue.array(MAX_SOURCES)
        self._last_cues: dict[int, Any] = {talker.id: talker.settled.cue for talker in talkers if talker.settled}
        self._omni_weights = plan.omni_weights
        analysis.direct_stems(self._direct)

    def passages(self, blocks: Iterable[np.ndarray]) -> Iterator[Passage]:
        """Yield passages that have as many samples as `blocks`, and are aligned with them."""
        if self._analysis.encoding.array:
            return self._less_speech_at_capsule(self._separated(blocks))
        return (now._replace(rest=now.rest - now.speech.sum(axis=1)) for now in self._separated(blocks))

    def _less_speech_at_capsule(self, passages: Iterator[Passage]) -> Iterator[Passage]:
        at_capsule = SpeechAtCapsule(self._analysis.sample_rate_hz, self._tracks)
        held: deque[Passage] = deque()
        heard = np.zeros(0, np.float32)

        def ready(more: np.ndarray) -> Iterator[Passage]:
            nonlocal heard
            heard = np.append(heard, more)
            while held and len(held[0].rest) <= len(heard):
                passage = held.popleft()
                now, heard = np.split(heard, [len(passage.rest)])
                yield passage._replace(rest=passage.rest - now)

        for passage in passages:
            held.append(passage)
            yield from ready(at_capsule.feed(passage.rest, passage.speech))
        silence = np.zeros((at_capsule.lag_samples, 1 + self._tracks), np.float32)
        yield from ready(at_capsule.feed(silence[:, 0], silence[:, 1:]))

    def _separated(self, blocks: Iterable[np.ndarray]) -> Iterator[Passage]:
        """Passages whose `rest` still holds the speech."""
        held: deque[np.ndarray] = deque()
        late = self._analysis.stems_delay_samples or 0
        delay = late
        beams = np.zeros((0, MAX_SOURCES), np.float32)

        def ready(more: np.ndarray | None) -> Iterator[Passage]:
            nonlocal beams, late
            assert more is not None
            beams = np.vstack([beams, more[late:]])
            late = max(late - len(more), 0)
            while held and len(held[0]) <= len(beams):
                now, beams = np.split(beams, [len(held[0])])
                yield self._passage(held.popleft(), now)

        for block in blocks:
            held.append(without_absurd_samples(block))
            yield from ready(self._analysis.feed(block)[1])
        yield from ready(self._analysis.skip(delay))

    def _passage(self, take: np.ndarray, beams: np.ndarray) -> Passage:
        first = self._sample
        rate_hz = self._analysis.sample_rate_hz
        self._sample += len(take)
        times_s = np.arange(first, self._sample) / rate_hz
        speech = np.zeros((len(take), self._tracks), np.float32)
        room = np.ones((len(take), self._tracks), np.float32)
        # A person and a sound in line with them share one beam. The person comes first, and the sound has what is left.
        unclaimed: dict[int, np.ndarray | float] = {}
        for entry in sorted(self._open, key=lambda entry: entry.track):
            if entry.channel is not None:
                left = unclaimed.get(entry.talker.id, 1.0)
                gains = left * entry.gains(times_s)
                unclaimed[entry.talker.id] = left - gains
                speech[:, entry.track] += gains * beams[:, entry.channel]
                room[:, entry.track] *= np.sqrt(1 - gains**2)
        self._open = [entry for entry in self._open if entry.end_s + _WINDOW_S > self._sample / rate_hz]
        return Passage(first, take, speech, room, take[:, : len(self._omni_weights)] @ self._omni_weights)

    def _direct(self, seats: Sequence[Seats], separator: Separator, time_s: float) -> None:
        # Of several pieces of one person, the most prominent steers the beam. It is first in the list.
        for i in reversed(range(list_awake(seats, self._awake))):
            piece_id = int(self._awake["id"][i])
            seat_id = self._joined_ids.get(piece_id, piece_id)
            if seat_id in self._last_cues:
                self._last_cues[seat_id] = copy_of(self._awake, i)
                self._last_cues[seat_id]["id"] = seat_id
        due = [e for e in self._open if e.channel is not None and time_s < e.end_s + _WINDOW_S]
        while self._waiting and self._waiting[0].start_s <= time_s + HOP_S:
            self._open.append(entry := self._waiting.popleft())
            if len({entry.talker.id, *(other.talker.id for other in due)}) <= MAX_SOURCES:
                due.append(entry)
        settled_beams = {entry.talker.id: settled for entry in due if (settled := entry.talker.settled)}
        cues = {
            i: settled.cue if time_s < settled.time_s else self._last_cues[i] for i, settled in settled_beams.items()
        }
        self._pool.show(separator, cues)
        for entry in due:
            entry.channel = self._pool.channels[entry.talker.id]
            self._pool.prime(separator, entry.talker.id, settled_beams[entry.talker.id])
