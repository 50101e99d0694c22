"""One source, from its first frame to its last."""

import math

import numpy as np

from ..constants import BINS, HOP_S
from ..directions import from_azimuth_elevation, to_azimuth_elevation
from ..frames import Reflection, Source, reflections_from_rows
from .array_gains import ArrayGains
from .atoms import MAX_ATOMS
from .beam import Beam, Heard
from .confidence import WEIGHTS, judge, select
from .fading import measure_overlap
from .motion import Motion
from .pursuit import Pursuit
from .ranging import estimate_range
from .velocity import VelocityVector, Workspace

_STILL_MEMORY_S, _MOVING_MEMORY_S = 3.0, 0.18
_STILL = 0.3  # the most `movement` of a source that may teach the array's gains and the walls
_MATCH_KEEP = 0.96  # a hop
_MATCH_PRIOR = 1.0  # in bins: the echoes count as fresh until this much says otherwise
_FRESH_MATCH, _STALE_MATCH = 0.65, 0.35
_STALE_LAG_RAD = math.radians(12)
_WORST_RANGE_ERROR = 0.25
_WORST_RANGE_ERROR_FOR_WALLS = 0.1
_ECHO_DOUBT = 3.0  # the louder the echoes, the more they pull the quick estimate about
_TYPICAL_RANGE_M = 1.5
_LOUD_GAIN = 0.5
_SETTLING_HOPS = 30
# 68% of DoA errors in simulated rooms lie under this many degrees times misfit^0.44 / order^1.6.
_UNCERTAINTY_DEG = 23.0
_RADIUS_68 = 1.51  # in standard deviations along one axis


class Track:
    """Tracks are made once and reused, so that a new source allocates nothing."""

    def __init__(self, order: int, slot: int, beam: Beam, workspace: Workspace, mic_height_m: float | None) -> None:
        self.slot = slot
        self.beam = beam
        self.vector = VelocityVector(order, workspace)
        self.pursuit = Pursuit(order)
        self.motion = Motion(order)
        self._order = order
        self._height_m = float(mic_height_m or 0)
        self._overlap_state = np.zeros((4, BINS), np.float32)
        self._features = np.zeros(len(WEIGHTS))
        self._ranks = np.zeros((2, MAX_ATOMS))
        self._rows = np.zeros((MAX_ATOMS, 6))
        self._votes = np.zeros((MAX_ATOMS, 3))
        self.start(beam)

    def start(self, candidate: Beam) -> None:
        """Begin on a new source, with the evidence that `candidate` gathered."""
        self.id = 0  # until it is first reported
        self.age = self.quiet_hops = 0
        self.ended_at_hop = -math.inf
        self.is_echo = self.is_steady = self.was_reported = False
        self.prominence = self.mass = self.confidence = 0.0
        self.noise_rad = 0.1
        self.range_m, self.range_error = 0.0, math.inf
        self._match = self._expected_match = self._staleness = 0.0
        self._next_reflection_id = 1
        self._reflections: tuple[Reflection, ...] = ()
        self._overlap_state.fill(0)
        self.beam.direction[:] = candidate.direction
        self.beam.evidence[:] = candidate.evidence
        self.vector.clear()
        self.pursuit.clear()
        self.motion.start(candidate.direction)

    def resume(self, candidate: Beam) -> None:
        """Go on after a long pause with the same identity, and with the same echoes unless it was moving."""
        if not self.is_still:
            identities = self.id, self._next_reflection_id
            self.start(candidate)
            self.id, self._next_reflection_id = identities
        self.quiet_hops, self.ended_at_hop = 0, -math.inf
        self.beam.evidence[:] = candidate.evidence
        self.motion.start(self.beam.direction)

    @property
    def is_still(self) -> bool:
        """Whether its GTVV describes one place."""
        return self.motion.movement < _STILL and not self._staleness

    @property
    def shows_array(self) -> bool:
        """Whether its direct sound is fit to learn the microphone from."""
        return self.is_still and self.was_reported and self.age > 8

    @property
    def shows_walls(self) -> bool:
        """Whether its echoes are fit to be turned into planes."""
        return self.range_error < _WORST_RANGE_ERROR_FOR_WALLS and self.is_still and self.age > _SETTLING_HOPS

    def has_loud_echo_near(self, direction: np.ndarray, cosine: float) -> bool:
        """Whether its strongest reflection is loud enough to pass for a source, and comes from about there."""
        if not self._reflections or (echo := self._reflections[0]).gain < _LOUD_GAIN:
            return False
        return from_azimuth_elevation(echo.azimuth_deg, echo.elevation_deg).dot(direction) > cosine

    def update(self, heard: Heard, weight: np.ndarray, array: ArrayGains, pursue: bool) -> None:
        """Take in the frame's bins with the given weights."""
        beam, vector, motion = self.beam, self.vector, self.motion
        keep = 1 - HOP_S * (1 / _STILL_MEMORY_S + max(motion.movement**2, self._staleness) / _MOVING_MEMORY_S)
        mass, match, expected = vector.add(heard, beam, weight, keep)
        self.mass = keep * self.mass + mass
        self._check_freshness(match, expected)
        overlap = measure_overlap(beam.reference, weight, heard.inverse_power, vector.trust, keep, self._overlap_state)
        motion.follow(beam.direction, vector.pull, mass, vector.curvature)
        if pursue and self.mass > 1e-3:
            vector.explain(self.pursuit.atoms, beam, array)
            motion.anchor(beam.direction, vector.pull, vector.curvature)
            self._find_echoes(array, overlap)
        motion.steer(beam.direction, _ECHO_DOUBT * vector.cross_term_share * (1 - 0.4 * self._staleness))
        self.age += 1

    def describe(self) -> Source:
        """The source as it is published."""
        still_deg = _UNCERTAINTY_DEG * self.vector.direct_misfit**0.44 / self._order**1.6
        uncertainty_deg = math.hypot(still_deg, _RADIUS_68 * math.degrees(math.sqrt(self.motion.quick_variance)))
        stale = self.motion.lag_rad > _STALE_LAG_RAD
        return Source(
            self.id,
            *to_azimuth_elevation(*self.beam.direction.tolist()),
            round(self.confidence, 3),
            round(min(max(uncertainty_deg, 0.01), 180.0), 2),
            round(self.range_m, 3) if self.range_error < _WORST_RANGE_ERROR and not stale else None,
            () if stale else self._reflections,
        )

    def _check_freshness(self, match: float, expected: float) -> None:
        """A source that walks straight at the microphone keeps its direction, but its new frames lose the echoes."""
        self._match = _MATCH_KEEP * self._match + match
        self._expected_match = _MATCH_KEEP * self._expected_match + expected
        freshness = (self._match + _MATCH_PRIOR) / (self._expected_match + _MATCH_PRIOR)
        self._staleness = min(max((_FRESH_MATCH - freshness) / (_FRESH_MATCH - _STALE_MATCH), 0.0), 1.0)

    def _find_echoes(self, array: ArrayGains, overlap: float) -> None:
        self.noise_rad = self.pursuit.step(self.vector, array, self.beam)
        atoms = self.pursuit.atoms
        range_m = self.range_m or _TYPICAL_RANGE_M
        place = self.beam.direction, self.motion.long, range_m
        judge(atoms, self._order, self.noise_rad, 1 - self._staleness, *place, self._features)
        count, self._next_reflection_id = select(
            atoms, overlap, range_m, self._next_reflection_id, self._ranks, self._rows
        )
        self._reflections = reflections_from_rows(self._rows[:count].tolist())
        self.range_m, self.range_error = estimate_range(
            atoms, self._order, self.beam.direction, self.noise_rad, self._height_m, self._votes
        )
