"""The second pass, which makes the beams. The analysis repeats itself exactly, and the plan says what it will find."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ...constants import HOP_S, MAX_SOURCES, RATE_HZ, WINDOW
from ...sources.seats import Seats
from ..stems.cues import Cue, list_awake
from ..stems.overlap import HOPS_A_WINDOW
from .analysis import Analysis
from .beam_pool import BeamPool, copy_of
from .plan import TakePlan, Talker
from .room_tone import ToneMeter
from .stretch import Stretch

_BEFORE_S = 0.15  # A beam is fully open this long before a turn, because a soft consonant goes unnoticed.
_RISE_S = 0.2
_AFTER_S = 0.15
_FALL_S = 0.3
_FOUNDING_S = 0.3  # A seat's first syllable is spent on finding it.
_WINDOW_S = WINDOW / RATE_HZ + HOP_S  # A sample is made of the windows that end up to this long after it.
_PIECE_SAMPLES = 16_384


@dataclass
class Entry:
    """A time in which a beam is open. It includes the fades."""

    talker: Talker
    track: int
    start_s: float
    end_s: float
    channel: int | None = None  # Its channel of the stems, or None if too many speak at once.

    def gains(self, times_s: np.ndarray) -> np.ndarray:
        """Return the beam's gain on the track at those times."""
        rise = np.minimum((times_s - self.start_s) / _RISE_S, (self.end_s - times_s) / _FALL_S)
        return np.sin(np.pi / 2 * rise.clip(0, 1), dtype=np.float32)


def _entries(talker: Talker, track: int) -> list[Entry]:
    entries: list[Entry] = []
    for turn in talker.turns:
        start_s = turn.start_s - _BEFORE_S - _RISE_S
        end_s = turn.end_s + _AFTER_S + _FALL_S
        if entries and start_s < entries[-1].end_s + _WINDOW_S:
            entries[-1].end_s = end_s
        else:
            entries.append(Entry(talker, track, start_s - _FOUNDING_S * (not entries), end_s))
    return entries


class SecondPass:
    """Makes the beams of a take, and keeps them in a file until the tracks are written.

    Args:
        analysis: It must be new, be set up as in the first pass, and have skipped to the same sample.
        plan: The result of the first pass.
        spool: An empty file for the beams. The room tone is known only once they are all made.
    """

    def __init__(self, analysis: Analysis, plan: TakePlan, spool: BinaryIO) -> None:
        self._analysis = analysis
        self._spool = spool
        self._pieces = 0
        self._joined_ids = plan.joined_ids
        entries = (entry for track, talker in enumerate(plan.tracks) for entry in _entries(talker, track))
        #: The times in which each track has a beam, in order. Their channels are set as the pass reaches them.
        self.entries = sorted(entries, key=lambda entry: entry.start_s)
        self._waiting = deque(self.entries)
        self._due: list[Entry] = []
        self._awake = Cue.array(MAX_SOURCES)
        self._last_cues = {talker.id: talker.settled.cue for talker in plan.tracks if talker.settled}
        self._tone_meter = ToneMeter(analysis.sample_rate_hz, MAX_SOURCES)
        separator = analysis.direct_stems()
        self._pool = BeamPool(separator.cues)
        self._stretch = Stretch(separator, plan.samples, analysis.dereverb)
        hop_samples = separator.buffers.history.shape[2]
        self._tail = np.zeros((MAX_SOURCES, HOPS_A_WINDOW * hop_samples), np.float32)
        self._early_samples = separator.delay_samples - hop_samples  # So many come before the take's first sample.
        separator.after_hop = self._record_hop
        analysis.watch_seats(self._direct)

    def run(self, blocks: Iterable[np.ndarray]) -> None:
        """Take the whole take, as (samples, channels) blocks."""
        for block in blocks:
            self._analysis.feed(block)
        self._analysis.skip(self._analysis.stems_delay_samples or 0)
        self._finish_stretch()

    def tone(self) -> np.ndarray:
        """Return the spectrum of the room tone, for `RoomTone`."""
        return self._tone_meter.tone()

    def beams(self) -> Iterator[np.ndarray]:
        """Yield the beams in pieces of (samples, MAX_SOURCES). They are aligned with the take, and no shorter."""
        self._spool.seek(0)
        for _ in range(self._pieces):
            is_open = np.load(self._spool)
            sound = np.load(self._spool)
            piece = np.zeros((MAX_SOURCES, sound.shape[1]), np.float32)
            piece[is_open] = sound
            yield piece.T

    def _record_hop(self) -> None:
        self._stretch.record()
        if self._stretch.is_full:
            self._finish_stretch()

    def _finish_stretch(self) -> None:
        sound = self._stretch.finish()
        tail_samples = self._tail.shape[1]
        sound[:, :tail_samples] += self._tail
        self._tail = sound[:, -tail_samples:].copy()
        complete = sound[:, self._early_samples : -tail_samples]
        self._early_samples = max(self._early_samples + tail_samples - sound.shape[1], 0)
        for start in range(0, complete.shape[1], _PIECE_SAMPLES):
            piece = complete[:, start : start + _PIECE_SAMPLES]
            is_open = piece.any(axis=1)
            self._tone_meter.add(piece.T)
            np.save(self._spool, is_open)
            np.save(self._spool, piece[is_open])
            self._pieces += 1

    def _direct(self, seats: Sequence[Seats], time_s: float) -> None:
        """Steer the beams for one hop."""
        # Of several pieces of one person, the most prominent steers the beam. It is first in the list.
        for i in reversed(range(list_awake(seats, self._awake))):
            piece_id = int(self._awake["id"][i])
            seat_id = self._joined_ids.get(piece_id, piece_id)
            if seat_id in self._last_cues:
                self._last_cues[seat_id] = copy_of(self._awake, i)
        due = [entry for entry in self._due if time_s < entry.end_s + _WINDOW_S]
        while self._waiting and self._waiting[0].start_s <= time_s + HOP_S:
            entry = self._waiting.popleft()
            if len({entry.talker.id, *(other.talker.id for other in due)}) <= MAX_SOURCES:
                due.append(entry)
        self._due = due
        self._pool.show({entry.talker.id: self._cue_of(entry.talker, time_s) for entry in due})
        for entry in due:
            entry.channel = self._pool.channels[entry.talker.id]

    def _cue_of(self, talker: Talker, time_s: float) -> Any:
        assert talker.settled
        return talker.settled.cue if time_s < talker.settled.time_s else self._last_cues[talker.id]
