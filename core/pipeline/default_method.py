"""The default method's set-up, and its face towards the pipeline. The work of each hop is in `hop.py`."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import fft

from ..audio.stems.cues import Cues, cue_seats
from ..constants import BINS, WINDOW
from ..diagnostics.finding import Finding
from ..echoes import close_echo, confidence, pursuit
from ..echoes.onsets import MIN_ONSET_FRAMES
from ..estimator import EstimatorSetup, HeardSource, Hop, KnownSeat
from ..fitted import network
from ..frames import Frame, Reflection
from ..input import plausibility, weights
from ..microphone import assembly, learning
from ..microphone.flatness import LEARNT_SIZE_ERROR, STATED_SIZE_ERROR, as_shape
from ..microphone.response import waves_at
from ..numerics.directions import to_azimuth_elevation, unit_vector
from ..numerics.records import Spectra, as_floats, claim_memory, replace, wipe
from ..room import survey
from ..room.acoustics import Acoustics, room_acoustics, source_acoustics
from ..room.early_share import early_share
from ..sources import changes, founding, places, uncertainty, voice, zones
from ..sources.seat import LISTED_HOPS, Seat
from .hop import Analysis, run_hop
from .report import ReportReader, last_reflections

_UNTURNED = np.eye(3)


class DefaultMethod:
    """Several sources, each with its echoes and its range, and the walls."""

    def __init__(self, setup: EstimatorSetup) -> None:
        self._boxed = Analysis.array(1)
        self._size = setup.size
        self._encoding = setup.encoding
        analysis = cast(Analysis, self._boxed[0])
        self.analysis = analysis
        self._reader = ReportReader(analysis.report, [seat.name for seat in setup.seats])
        self.microphone = self._boxed["microphone"]
        self.seats = self._boxed["seats"]
        self._omni_filter = as_floats(analysis.learner.omni_filter)
        microphone = analysis.microphone
        self._loudspeaker_power = analysis.weights.loudspeaker_power
        self.top_hz = min(assembly.set_up(microphone, analysis.tetrahedron, setup.order, setup.encoding), setup.top_hz)
        microphone.flatness.size_error = STATED_SIZE_ERROR if setup.size == 1 else LEARNT_SIZE_ERROR
        weights.set_up(analysis.weights, self.top_hz)
        seats = analysis.seats
        if not setup.is_brief:
            # A seat keeps its plane wave only if the microphone aliases.
            claim_memory(self.seats["known"], microphone.channels, unused=() if microphone.term_count else ("wave",))
        places.set_up(seats.places, microphone, self.top_hz)
        seats.order = setup.order
        seats.channels = microphone.channels
        seats.max_sources = setup.max_sources
        replace(seats.flatness, microphone.flatness)
        plausibility.set_up(analysis.plausibility, setup.encoding)
        zones.set_up(seats.ignored, setup.ignore)
        seats.to_room[:] = np.eye(3)
        close_echo.set_up(analysis.close_search)
        pursuit.set_up(analysis.pursuit, microphone)
        confidence.set_up(analysis.judge, setup.order)
        network.set_up(analysis.uncertainty_model.network, "uncertainty", uncertainty.Features.dtype.names or ())
        network.set_up(analysis.voice_model.network, "voice", voice.FEATURE_NAMES)
        survey.set_up(analysis.room, setup.order, setup.encoding.shape, setup.mic_height_m or 0.0)
        learning.set_up(analysis.learner, microphone)
        for number, seat in enumerate(setup.seats, 1):
            changes.declare(self.seats, number, np.array(unit_vector(seat.azimuth_deg, seat.elevation_deg)), number)

    def take_over(self, earlier: "DefaultMethod") -> None:
        """Go on from an earlier model. Seats keep their ids, channels and places. Echoes and walls are found again."""
        founding.carry_over(self.seats, earlier.seats, earlier._size / self._size)
        replace(self.analysis.weights, earlier.analysis.weights)
        replace(self.analysis.decay, earlier.analysis.decay)
        weights.set_passband(self.analysis.weights, self.top_hz)
        self.analysis.room.walls.last_id = earlier.analysis.room.walls.last_id
        self.analysis.room.is_possible = survey.allows_a_survey(
            as_shape(self.analysis.seats.flatness).turned(self.to_room)
        )
        self.name_seats(earlier._reader.names)

    def name_seats(self, names: Sequence[str]) -> None:
        """Set the names of the declared seats, in the order of their numbers."""
        self._reader.names = names

    @property
    def to_room(self) -> np.ndarray:
        """See Estimator."""
        return np.asarray(self.seats["to_room"][0])

    def known_seats(self) -> list[KnownSeat]:
        """See Estimator."""
        known = self.seats["known"][0, : self.seats["slots"][0]]
        names = (None, *self._reader.names)
        presences = known["presence"][["is_known", "id", "declared", "channel", "is_steady"]].tolist()
        directions = (known["beam"]["steering"]["direction"] @ self.to_room.T).tolist()
        ranges_m = known["range"]["reported_m"].round(3).tolist()
        are_voices = known["voice"]["is_voice"].tolist()
        seats = []
        for presence, towards, range_m, is_voice in zip(presences, directions, ranges_m, are_voices, strict=True):
            is_known, identity, number, channel, is_steady = presence
            if is_known and (identity or number):
                place = (*to_azimuth_elevation(*towards), range_m or None)
                is_a_machine = is_steady and not is_voice
                seats.append(
                    KnownSeat(identity or None, names[number], *place, channel or None, is_a_machine, is_voice)
                )
        return seats

    def _slots_by_id(self) -> dict[int, int]:
        presences = self.seats["known"]["presence"][0, : self.seats["slots"][0]][["is_known", "id"]].tolist()
        return {source_id: slot for slot, (is_known, source_id) in enumerate(presences) if is_known and source_id}

    def _published_seats(self) -> dict[int, Seat]:
        return {source_id: self.analysis.seats.known[slot] for source_id, slot in self._slots_by_id().items()}

    def _last_echoes(self, source_id: int, to_room: np.ndarray) -> tuple[Reflection, ...]:
        slot = self._slots_by_id().get(source_id)
        return () if slot is None else last_reflections(self.analysis.report, self.seats, slot, to_room)

    def last_echoes(self, source_id: int) -> tuple[Reflection, ...]:
        """See Estimator."""
        return self._last_echoes(source_id, self.to_room)

    def decay(self) -> Acoustics:
        """See Estimator."""
        return room_acoustics(self.analysis.decay.whole, {})

    def acoustics(self) -> Acoustics:
        """See Estimator."""
        channels = self.analysis.microphone.channels
        sources = {
            source_id: source_acoustics(seat.decay.profile, early_share(seat.onset_sums, channels))
            for source_id, seat in self._published_seats().items()
        }
        return room_acoustics(self.analysis.decay.whole, sources)

    def heard_source(self, source_id: int) -> HeardSource | None:
        """See Estimator."""
        if not (seat := self._published_seats().get(source_id)):
            return None
        microphone = self.analysis.microphone
        sums = np.asarray(seat.onset_sums.cross[: microphone.channels])
        cross = (sums["re"] + 1j * sums["im"]) * (seat.onset_sums.frames >= MIN_ONSET_FRAMES)
        direction = np.array(seat.beam.steering.direction)
        wave = waves_at(microphone, direction[None], np.arange(BINS))[..., 0]
        beamed = (wave.conj() * cross).sum(axis=0) / ((abs(wave) ** 2).sum(axis=0) + 1e-6)
        echoes = self._last_echoes(source_id, _UNTURNED)
        return HeardSource(self._encoding, self.top_hz, direction, cross, beamed, echoes)

    @property
    def findings(self) -> list[Finding]:
        """See Estimator."""
        return self._reader.findings

    @property
    def reported_seats(self) -> list[Seat]:
        """The seats that are reported, the most prominent first."""
        seats = self.analysis.seats
        return [seats.known[slot] for slot in seats.ranking[: seats.awake] if seats.known[slot].presence.is_reported]

    def update(self, spectra: Spectra, hop: Hop) -> Frame:
        """See Estimator."""
        if hop.loudspeaker_power is not None:
            self._loudspeaker_power[:] = hop.loudspeaker_power
        run_hop(self._boxed, spectra, hop)
        return self._reader.read(hop.frame, hop.time_s)

    def cue(self, cues: Cues, omni_filter: np.ndarray) -> None:
        """See Estimator."""
        cue_seats(self.seats, cues)
        omni_filter[:] = self._omni_filter

    def forget(self) -> None:
        """Send all seats to sleep. What is known of them, the microphone and the walls still holds."""
        self.seats["known"]["presence"]["quiet_hops"] += LISTED_HOPS + 1
        weights.set_up(self.analysis.weights, self.top_hz)
        for band in self.analysis.plausibility.bands:
            wipe(band)

    def echogram(self, source_id: int | None) -> np.ndarray:
        """See Estimator. The default is the oldest source, since the most prominent changes with every syllable."""
        remembered = self._published_seats().get(source_id or 0)
        if not (seats := [remembered] if remembered else self.reported_seats):
            return np.zeros(BINS)
        oldest = min(seats, key=lambda seat: seat.presence.id)
        microphone = self.analysis.microphone
        heard = np.asarray(oldest.gtvv.model[: microphone.channels])
        weights = oldest.gtvv.fit_weights
        lags = fft.irfft(weights * (heard["re"] + 1j * heard["im"]), WINDOW)
        direct = (weights * np.sqrt(microphone.norm)).mean()
        sizes = np.sqrt((lags**2).sum(axis=0) + oldest.echoes.residual_energy)[:BINS] / (direct + 1e-9)
        sizes[0] = 1
        return sizes
