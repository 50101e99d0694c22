"""The last reading of a take, which fades the beams into tracks and works out the rest."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...constants import MAX_SOURCES
from ...input.blocks import without_absurd_samples
from .analysis import Analysis
from .plan import TakePlan
from .rest import SpeechAtCapsule
from .second_pass import Entry, SecondPass


class Passage(NamedTuple):
    """A stretch of the take, and the same stretch of each track."""

    first_sample: int  # Its position in the file.
    take: np.ndarray  # The input, as (samples, channels).
    tracks: np.ndarray  # Each person and then each sound, as (samples, tracks), silent between turns.
    room: np.ndarray  # The gain for a room tone that keeps the noise even, as (samples, tracks).
    rest: np.ndarray  # The microphone's omnidirectional sound less all the tracks, as (samples,).


class Passages:
    """Joins a take with the beams of a finished second pass. `first_sample` is where the take's blocks begin."""

    def __init__(self, analysis: Analysis, plan: TakePlan, second_pass: SecondPass, first_sample: int = 0) -> None:
        self._rate_hz = analysis.sample_rate_hz
        self._is_raw = bool(analysis.encoding.array)
        self._tracks = len(plan.tracks)
        self._omni_weights = plan.omni_weights
        self._second_pass = second_pass
        self._first_sample = first_sample

    def of(self, blocks: Iterable[np.ndarray]) -> Iterator[Passage]:
        """Yield passages that have as many samples as `blocks`, and are aligned with them."""
        if self._is_raw:
            return self._less_tracks_at_capsule(self._faded(blocks))
        return (now._replace(rest=now.rest - now.tracks.sum(axis=1)) for now in self._faded(blocks))

    def _less_tracks_at_capsule(self, passages: Iterator[Passage]) -> Iterator[Passage]:
        at_capsule = SpeechAtCapsule(self._rate_hz, self._tracks)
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
            yield from ready(at_capsule.feed(passage.rest, passage.tracks))
        silence = np.zeros((at_capsule.lag_samples, 1 + self._tracks), np.float32)
        yield from ready(at_capsule.feed(silence[:, 0], silence[:, 1:]))

    def _faded(self, blocks: Iterable[np.ndarray]) -> Iterator[Passage]:
        """Yield passages whose `rest` still holds the tracks."""
        pieces = self._second_pass.beams()
        waiting = deque(self._second_pass.entries)
        open_entries: list[Entry] = []
        beams = np.zeros((0, MAX_SOURCES), np.float32)
        first = self._first_sample
        for block in blocks:
            while len(beams) < len(block):
                beams = np.vstack([beams, next(pieces)])
            now, beams = np.split(beams, [len(block)])
            while waiting and waiting[0].start_s < (first + len(block)) / self._rate_hz:
                open_entries.append(waiting.popleft())
            open_entries = [entry for entry in open_entries if entry.end_s > first / self._rate_hz]
            yield self._passage(first, without_absurd_samples(block), now, open_entries)
            first += len(block)

    def _passage(self, first: int, take: np.ndarray, beams: np.ndarray, entries: list[Entry]) -> Passage:
        times_s = np.arange(first, first + len(take)) / self._rate_hz
        tracks = np.zeros((len(take), self._tracks), np.float32)
        room = np.ones((len(take), self._tracks), np.float32)
        # A person and a sound in line with them share one beam. The person comes first, and the sound has what is left.
        unclaimed: dict[int, np.ndarray | float] = {}
        for entry in sorted(entries, key=lambda entry: entry.track):
            if entry.channel is not None:
                left = unclaimed.get(entry.talker.id, 1.0)
                gains = left * entry.gains(times_s)
                unclaimed[entry.talker.id] = left - gains
                tracks[:, entry.track] += gains * beams[:, entry.channel]
                room[:, entry.track] *= np.sqrt(1 - gains**2)
        return Passage(first, take, tracks, room, take[:, : len(self._omni_weights)] @ self._omni_weights)
