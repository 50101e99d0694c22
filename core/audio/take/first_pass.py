"""The first pass over a take, which learns who speaks when and from where."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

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
from ..stems.separator import Separator
from .analysis import Analysis
from .beam_pool import BeamPool, copy_of
from .peak import PeakMeter
from .plan import TakePlan, Talker
from .rest import omni_weights
from .room_tone import ToneMeter

_SETTLING_HOPS = round(4 / HOP_S)  # After this much speech, a beam gets no better.
_SAVING_INTERVAL_HOPS = 16
_MIN_HEARD_S = 1.0  # A seat with less of both is a cough or a door, and gets no track.
_MIN_SHARE = 0.1


class FirstPass:
    """Takes over the stems of `analysis`, which must use the default method."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._pool = BeamPool()
        self._awake = Cue.array(MAX_SOURCES)
        self._talkers: dict[int, Talker] = {}
        # Each seat's active hops are counted by its id, until its beam has settled.
        self._active_hops: Counter[int] = Counter()
        self._tone_meter = ToneMeter(analysis.sample_rate_hz, MAX_SOURCES)
        self._peak_meter = PeakMeter(analysis.sample_rate_hz)
        self._energies = np.zeros(analysis.input_channels)
        self._samples = 0
        self._turns = TurnTracker()
        analysis.direct_stems(self._direct)

    def feed(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray]:
        """Take (samples, channels), and return the frames and the beams."""
        frames, beams = self._analysis.feed(block)
        assert beams is not None
        self._tone_meter.add(beams)
        self._samples += len(block)
        take = without_absurd_samples(block[:, : len(self._energies)])
        self._peak_meter.add(take, beams)
        self._energies += np.einsum("nc,nc->c", take, take)
        return frames, beams

    def plan(self, seats: Sequence[DeclaredSeat]) -> TakePlan:
        """Return the plan of all that was fed. Each declared seat in `seats` is in it, whether it was heard or not."""
        heard = list(self._talkers.values())
        for talker in heard:
            talker.turns = self._turns.turns_of(talker.id)
        by_number = {talker.declared: talker for talker in heard}
        people = []
        for number, seat in enumerate(seats, 1):
            people.append(talker := by_number.get(number) or Talker(0, number))
            if not talker.turns:
                talker.place(0.0, np.array(unit_vector(seat.azimuth_deg, seat.elevation_deg)))
        speaking = [talker for talker in heard if not talker.is_a_noise]
        least_s = min(_MIN_HEARD_S, _MIN_SHARE * sum(talker.heard_s for talker in speaking))
        others = [talker for talker in speaking if talker not in people and talker.heard_s >= least_s]
        left_out = sorted(others, key=lambda talker: -talker.heard_s)[MAX_SEATS - len(people) :]
        people += [talker for talker in others if talker not in left_out]
        noises = [talker for talker in heard if talker.is_a_noise]
        omni = omni_weights(self._analysis.encoding, self._energies)
        return TakePlan(
            people, noises, left_out, self._tone_meter.tone(), self._peak_meter.peak(), self._samples, self._turns, omni
        )

    def _direct(self, seats: Sequence[Seats], separator: Separator, time_s: float) -> None:
        """Steer the beams for one hop, and note who is where.

        The last talker's beam stays open into a pause, alone as it will be in the second pass, to measure the room
        tone.
        """
        rows = self._awake[: list_awake(seats, self._awake)][["id", "is_active", "is_steady", "quiet_hops"]].tolist()
        least_hops = min((quiet_hops for _, _, is_steady, quiet_hops in rows if not is_steady), default=0)
        cues = {
            seat_id: copy_of(self._awake, i)
            for i, (seat_id, is_active, _, quiet_hops) in enumerate(rows)
            if is_active or quiet_hops == least_hops
        }
        self._pool.show(separator, cues)
        self._turns.update(time_s, {seat_id: is_active for seat_id, is_active, *_ in rows})
        for seat_id, is_active, is_steady, _ in rows:
            if is_active:
                talker = self._talkers.setdefault(seat_id, Talker(seat_id))
                cue = cues[seat_id]
                talker.declared = int(cue["declared"][0])
                talker.steady_votes += 1 if is_steady else -1
                talker.place(time_s, cue["direction"][0])
                self._renew_settled(talker, cue, separator, time_s)

    def _renew_settled(self, talker: Talker, cue: Any, separator: Separator, time_s: float) -> None:
        # It has moved, so what its beam learns from here on is about another place.
        if cue["movement"][0] > STILL and talker.settled:
            self._active_hops[talker.id] = _SETTLING_HOPS
        if (hops := self._active_hops[talker.id]) >= _SETTLING_HOPS:
            return
        self._active_hops[talker.id] += 1
        if hops % _SAVING_INTERVAL_HOPS == 0:
            talker.settle()
            talker.settled = self._pool.settled(separator, talker.id, time_s, cue)
            # Dropping the covariance keeps memory flat in a street full of people.
            if len(self._talkers) > 2 * MAX_SEATS:
                talker.settled = talker.settled._replace(model=0, covariance=talker.settled.covariance[:0].copy())
