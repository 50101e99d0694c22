"""The first pass over a take, which learns who speaks when and from where."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...constants import HOP_S, MAX_SEATS, MAX_SOURCES
from ...descriptions.places import DeclaredSeat
from ...frames import Frame
from ...input.blocks import without_absurd_samples
from ...numerics.directions import unit_vector
from ...sources.seat import STILL
from ...sources.seats import Seats
from ...turns import TurnTracker
from ..stems.cues import Cue, list_awake
from .analysis import Analysis
from .beam_pool import copy_of
from .plan import SettledCue, TakePlan, Talker
from .rest import omni_weights
from .speech import speech_and_sound, united

_SETTLING_HOPS = round(4 / HOP_S)  # After this much speech, the direction and the echoes get no better.
_SAVING_INTERVAL_HOPS = 16
_SHORTEST_WORD_S = 0.2
_LASTING_S = 3.0  # Another kind of sound needs this much for a track, and a door or a clap stays in the rest.


class _Heard(NamedTuple):
    """The fields of a `Cue` that the first pass reads in every hop."""

    id: int
    is_active: bool
    is_voice: bool
    active_hops: int
    joined_id: int
    declared: int
    movement: float


def _longest(talkers: list[Talker], count: int) -> list[Talker]:
    """Return the `count` talkers that were heard longest, in the order given."""
    kept = sorted(talkers, key=lambda talker: -talker.heard_s)[:count]
    return [talker for talker in talkers if talker in kept]


class FirstPass:
    """Watches `analysis`, which must use the default method."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._awake = Cue.array(MAX_SOURCES)
        self._heard = self._awake[list(_Heard._fields)]
        self._talkers: dict[int, Talker] = {}
        # Each seat's active hops are counted by its id, until it has settled.
        self._active_hops: Counter[int] = Counter()
        self._energies = np.zeros(analysis.input_channels)
        self._samples = 0
        self._turns = TurnTracker()
        self._voiced = TurnTracker()
        self._joined_ids: dict[int, int] = {}
        analysis.watch_seats(self._note_seats)

    def feed(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray | None]:
        """Take (samples, channels), and return the frames, and the stems if the analysis makes any."""
        self._samples += len(block)
        take = without_absurd_samples(block[:, : len(self._energies)])
        self._energies += np.einsum("nc,nc->c", take, take)
        return self._analysis.feed(block)

    def plan(self, seats: Sequence[DeclaredSeat]) -> TakePlan:
        """Return the plan of all that was fed. Each declared seat in `seats` is in it, whether it was heard or not."""
        voices, others = self._voices_and_others()
        by_number = {talker.declared: talker for talker in voices}
        people = []
        for number, seat in enumerate(seats, 1):
            talker = by_number.get(number) or Talker(0, number)
            if not talker.id:
                talker.place(0.0, np.array(unit_vector(seat.azimuth_deg, seat.elevation_deg)))
            people.append(talker)
        undeclared = [talker for talker in voices if talker not in people and talker.heard_s >= _SHORTEST_WORD_S]
        people += _longest(undeclared, MAX_SEATS - len(people))
        return TakePlan(
            people=people,
            sounds=_longest([other for other in others if other.heard_s >= _LASTING_S], MAX_SOURCES),
            joined_ids=self._joined_ids,
            left_out=[talker for talker in undeclared if talker not in people],
            samples=self._samples,
            turns=self._turns,
            omni_weights=omni_weights(self._analysis.encoding, self._energies),
        )

    def _voices_and_others(self) -> tuple[list[Talker], list[Talker]]:
        """Return each source twice: with the turns in which it or its pieces were a voice, and with the other turns."""
        voices = []
        others = []
        for talker in self._talkers.values():
            ids = [talker.id, *(piece for piece, whole in self._joined_ids.items() if whole == talker.id)]
            turns = united((turn for each in ids for turn in self._turns.turns_of(each)), gap_s=0.0)
            voiced = united(turn for each in ids for turn in self._voiced.turns_of(each))
            speech, sound = speech_and_sound(turns, voiced)
            voices.append(replace(talker, turns=speech))
            others.append(replace(talker, turns=sound))
        return voices, others

    def _note_seats(self, seats: Sequence[Seats], time_s: float) -> None:
        """Note who sounds in one hop, and where."""
        rows = [_Heard(*row) for row in self._heard[: list_awake(seats, self._awake)].tolist()]
        # A newcomer is on trial before it is listed, and its first word must not be lost.
        unlisted_s = {row.id: (row.active_hops - 1) * HOP_S for row in rows}
        started = self._turns.update(time_s, {row.id: row.is_active for row in rows}, unlisted_s).started
        is_speaking = {row.id: row.is_active and row.is_voice for row in rows}
        self._voiced.update(time_s, is_speaking, {seat_id: unlisted_s[seat_id] for seat_id in started})
        for i, row in enumerate(rows):
            if row.is_active:
                talker = self._talkers.setdefault(row.id, Talker(row.id))
                talker.declared = row.declared
                self._join(talker, row.joined_id)
                talker.place(time_s, self._awake["direction"][i])
                self._renew_settled(talker, i, row.movement, time_s)

    def _join(self, talker: Talker, piece_id: int) -> None:
        """Make the source with `piece_id`, and any pieces of its own, a part of `talker`."""
        if piece := self._talkers.pop(piece_id, None):
            talker.absorb(piece)
            inherited = [earlier for earlier, whole in self._joined_ids.items() if whole == piece_id]
            self._joined_ids |= dict.fromkeys([piece_id, *inherited], talker.id)

    def _renew_settled(self, talker: Talker, cue_index: int, movement: float, time_s: float) -> None:
        # It has moved, so what is learnt from here on is about another place.
        if movement > STILL and talker.settled:
            self._active_hops[talker.id] = _SETTLING_HOPS
        if (hops := self._active_hops[talker.id]) >= _SETTLING_HOPS:
            return
        self._active_hops[talker.id] += 1
        if hops % _SAVING_INTERVAL_HOPS == 0:
            talker.settle()
            talker.settled = SettledCue(time_s, copy_of(self._awake, cue_index))
