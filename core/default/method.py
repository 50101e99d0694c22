"""The default method's hop: which sources there are, and when they come and go."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..constants import BINS, HOP_S
from ..frames import Source, Wall
from .array_gains import ArrayGains
from .beam import Beam, Heard
from .finder import Finder
from .omni_phase import OmniPhase, turn_omni
from .ownership import share_out
from .precedence import Precedence
from .track import Track
from .velocity import Workspace
from .walls import WallMap
from .weights import BinWeights

_SPARE_TRACKS = 2  # for a loud echo, and for a newcomer on trial
_HOLD_HOPS = round(1.38 / HOP_S)  # after the last onset: longer than a pause between phrases
_STEADY_HOLD_HOPS = _HOLD_HOPS // 2  # steady evidence is slower to fade
_RESUME_HOPS = round(2.0 / HOP_S)  # a source that returns this soon, to where it could have got, is the same one
_ALIVE_MARGIN = 0.7
_BIRTH_DOMINANCE, _ALIVE_DOMINANCE, _SUCCESSOR_DOMINANCE = 1.0, 0.5, 0.3  # in bins
_TRIAL_HOPS, _TRIAL_MASS = 8, 15.0  # what a newcomer must gather before it can be cleared of being an echo
# Of the resolution. Two sources that are both sounding can pass each other closer than a new one can be found.
_MERGE_SHARE, _PASSING_SHARE = 0.6, 0.3
_SOUNDING_HOPS = 28
_FAINT_LEAD, _NO_LEAD = 0.02, 0.05
_PROMINENCE_KEEP = 0.8
_INCUMBENT = 1.5  # the favour that a reported source gets when there are more than may be reported
_WALL_INTERVAL_HOPS = 8


def _stray(strength: float) -> float:
    """The bins that the echoes of a source of this strength dominate by luck."""
    return min(0.01 * strength, 2.0)


class DefaultMethod:
    """`tracks` holds the active sources and echoes, the most prominent first."""

    def __init__(
        self, order: int, top_hz: float, ids: Iterator[int], max_sources: int, mic_height_m: float | None
    ) -> None:
        count = max_sources + _SPARE_TRACKS
        self._references = np.zeros((count + 1, 2, BINS), np.float32)
        self._shares = np.zeros((count + 1, BINS), np.float32)
        self._directions = np.tile([1.0, 0.0, 0.0], (count + 1, 1))
        rows = zip(self._references, self._shares, self._directions, strict=True)
        *beams, self._candidate = (Beam(order, *row) for row in rows)
        self.tracks: list[Track] = []
        workspace = Workspace(order)
        self._idle = [Track(order, slot, beam, workspace, mic_height_m) for slot, beam in enumerate(beams)]
        self._slots = np.zeros(0, np.int64)
        self._owned = np.zeros((count, BINS), np.float32)
        self._unexplained = np.zeros(BINS, np.float32)
        self._weights = BinWeights(top_hz)
        self._array = ArrayGains(order)
        self._omni = OmniPhase() if order == 1 else None
        self._finder = Finder(order)
        self._precedence = Precedence(count)
        self._map = WallMap()
        self._same_cosine = math.cos(_MERGE_SHARE * self._finder.resolution_rad)
        self._passing_cosine = math.cos(_PASSING_SHARE * self._finder.resolution_rad)
        self._echo_lead = 0.06 + 0.06 / order  # wide beams overlap, which makes leads noisier
        self._caution = 1 + 24 / (order + 1) ** 4  # with few channels, chance alone dominates some bins
        self._ids = ids
        self._max_sources = max_sources
        self._hop = 0

    @property
    def walls(self) -> tuple[Wall, ...]:
        """The reflecting planes found so far."""
        return self._map.walls

    def update(self, spectra: np.ndarray, pursue: bool) -> tuple[Source, ...]:
        """Take in a hop, which may be changed, and return its sources."""
        weights, array, candidate, slots = self._weights, self._array, self._candidate, self._slots
        self._hop += 1
        if self._omni:
            turn_omni(spectra, self._omni.phase_rad)
        weights.update(spectra)
        heard = Heard(spectra, weights.inverse_power, weights.weights, array.gains, array.channels)
        for track in self.tracks:
            track.beam.listen(heard)
        share_out(
            heard.weights, heard.inverse_power, heard.channels, self._shares, slots, self._owned, self._unexplained
        )
        if self._finder.search(spectra, self._unexplained, self._directions, slots, candidate.direction):
            candidate.evidence.fill(0)
        candidate.listen(heard)
        for track in self.tracks:
            if track.quiet_hops > _SOUNDING_HOPS and not track.is_steady and len(slots) > 1:
                self._owned[track.slot] = 0  # or its rivals' sound would draw it towards them
            track.update(heard, self._owned[track.slot], array, pursue)
            if pursue and track.shows_array:
                self._learn_array(track)
        if len(slots) > 1:
            self._precedence.update(self._references, self._owned, slots)
        top_onset = max([0.0] + [track.beam.onset_strength for track in self.tracks])
        top_steady = max([0.0] + [track.beam.steady_strength for track in self.tracks])
        for track in self.tracks:
            self._review(track, top_onset, top_steady)
        self._retire()
        if self._idle and self._is_new_source(candidate, top_onset, top_steady):
            self._admit(candidate)
        return self._report()

    def forget(self) -> None:
        """Drop all sources. The array's gains and the walls still hold."""
        self._idle += self.tracks
        self._set_tracks([])
        self._hop += _RESUME_HOPS
        self._candidate.evidence.fill(0)
        self._weights.forget()
        self._finder.forget()

    def echogram(self) -> np.ndarray:
        """That of the oldest source, which unlike the most prominent does not change with every syllable."""
        oldest = min((track for track in self.tracks if track.was_reported), key=lambda track: track.id, default=None)
        return oldest.vector.echogram(self._array, oldest.pursuit.energy) if oldest else np.zeros(BINS)

    def _learn_array(self, track: Track) -> None:
        direct_sound = track.vector.direct, track.vector.support, track.beam.harmonics
        self._array.learn(*direct_sound)
        if self._omni:
            step_rad = self._omni.learn(*direct_sound)
            for other in self.tracks:
                other.vector.realign(step_rad)

    def _review(self, track: Track, top_onset: float, top_steady: float) -> None:
        """The strongest track need only beat diffuse sound. Any other could be hearing its echo, so must dominate."""
        beam = track.beam
        track.quiet_hops += 1
        track.is_steady = beam.steady_margin > _ALIVE_MARGIN and beam.steady_strength >= top_steady
        leads_onsets = beam.onset_margin > _ALIVE_MARGIN and beam.onset_strength >= top_onset
        dominates = beam.dominance > self._caution * (_ALIVE_DOMINANCE + _stray(top_onset))
        if (leads_onsets and beam.strength_is_fresh) or (dominates and beam.dominance_is_fresh):
            track.quiet_hops = 0
        elif track.is_steady:
            track.quiet_hops = min(track.quiet_hops, _HOLD_HOPS - _STEADY_HOLD_HOPS)
        strength = max(beam.onset_strength, 0) + 0.01 * max(beam.steady_strength, 0)
        track.prominence = _PROMINENCE_KEEP * track.prominence + strength
        time_left = min(1.0, (_HOLD_HOPS - track.quiet_hops + 1) / _STEADY_HOLD_HOPS)
        track.confidence = time_left * (0.5 + 0.5 * track.mass / (track.mass + _TRIAL_MASS))
        leads = self._precedence.leads
        sounding = [other.slot for other in self.tracks if other.quiet_hops < track.quiet_hops + _SOUNDING_HOPS]
        pairs = [(leads[track.slot][other], leads[other][track.slot]) for other in sounding]
        lead = max([ahead for ahead, behind in pairs if ahead >= behind])
        track.is_echo = lead > (self._echo_lead if track.was_reported else _NO_LEAD)
        if lead > _FAINT_LEAD and not track.is_echo:  # enough, if it also stands where another's loud echo does
            rivals = (other for other in self.tracks if other is not track and other.was_reported)
            track.is_echo = any(other.has_loud_echo_near(beam.direction, self._same_cosine) for other in rivals)

    def _retire(self) -> None:
        ended = [track for track in self.tracks if track.quiet_hops > _HOLD_HOPS]
        for track in ended:
            track.ended_at_hop = self._hop
        for a, b in itertools.combinations(self.tracks, 2):
            if a not in ended and b not in ended and self._coincide(a.beam, b.beam):
                passing = a.was_reported and b.was_reported and max(a.quiet_hops, b.quiet_hops) < _SOUNDING_HOPS
                if not passing or a.beam.direction.dot(b.beam.direction) > self._passing_cosine:
                    ended.append(max(a, b, key=lambda track: track.id or math.inf))
        if ended:
            self._idle += ended
            self._set_tracks([track for track in self.tracks if track not in ended])

    def _is_new_source(self, beam: Beam, top_onset: float, top_steady: float) -> bool:
        if not self.tracks:
            return beam.onset_margin > 1 or beam.steady_margin > 1
        takes_over = beam.onset_margin > 1 and beam.onset_strength > 2 * top_onset
        needed = _SUCCESSOR_DOMINANCE if takes_over else self._caution * (_BIRTH_DOMINANCE + _stray(top_onset))
        return beam.dominance > needed or (beam.steady_margin > 1 and beam.steady_strength > 2 * top_steady)

    def _admit(self, candidate: Beam) -> None:
        for track in self._idle:
            if track.id and (gone_hops := self._hop - track.ended_at_hop) < _RESUME_HOPS:
                walked_rad = track.motion.speed_rad_s * (gone_hops + _HOLD_HOPS) * HOP_S
                apart_rad = math.acos(min(max(track.beam.direction.dot(candidate.direction), -1.0), 1.0))
                if apart_rad < _MERGE_SHARE * self._finder.resolution_rad + walked_rad:
                    track.resume(candidate)
                    break
        else:
            track = self._idle[0]
            track.start(candidate)
        self._idle.remove(track)
        self._precedence.clear(track.slot)
        candidate.evidence.fill(0)
        self._finder.forget()
        self._set_tracks([*self.tracks, track])

    def _report(self) -> tuple[Source, ...]:
        tracks, places = self.tracks, self._max_sources
        tracks.sort(key=lambda track: -track.prominence * (_INCUMBENT if track.was_reported else 1))
        alone = sum([not track.is_echo for track in tracks]) == 1
        for track in tracks:
            tried = (
                track.id
                or (track.age and alone)
                or (track.age > _TRIAL_HOPS and track.mass > self._caution * _TRIAL_MASS)
            )
            track.was_reported = bool(tried) and not track.is_echo and places > 0
            if track.was_reported:
                track.id = track.id or next(self._ids)
                places -= 1
                if (self._hop + track.slot) % _WALL_INTERVAL_HOPS == 0 and track.confidence > 0.5 and track.shows_walls:
                    self._map.add(track.pursuit.atoms, track.beam.direction, track.range_m, track.range_error)
        tracks.sort(key=lambda track: -track.prominence)
        return tuple([track.describe() for track in tracks if track.was_reported])

    def _coincide(self, a: Beam, b: Beam) -> bool:
        return a.direction.dot(b.direction) > self._same_cosine

    def _set_tracks(self, tracks: list[Track]) -> None:
        self.tracks = tracks
        self._slots = np.array([track.slot for track in tracks], np.int64)
