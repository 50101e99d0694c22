"""Frames against the truth."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gtvv.core import Frame, Reflection, Source, Wall
from gtvv.core.numerics.directions import angle_between_deg, from_azimuth_elevation

from .room import Truth

SETTLED_S = 1.6
_COUNTED_DELAY_MS = 25.0
_COUNTED_GAIN = 0.126  # This is -18 dB.
WORST_RANGE_ERROR = 0.25


@dataclass(frozen=True)
class Rule:
    """When a reflection counts as one of the room's echoes. Each echo counts once."""

    within_deg: float
    within_ms: float
    first_order_only: bool


PAPER_RULE = Rule(20, math.inf, first_order_only=True)
STRICT_RULE = Rule(15, 0.25, first_order_only=False)
FLAT_RULE = Rule(25, 0.25, first_order_only=False)  # Elevations near a flat array's plane are rough.
PLAN_RULE = Rule(20, 0.8, first_order_only=False)  # A plan is good to some centimetres.
MEASURED_RULE = Rule(20, 0.4, first_order_only=False)  # The truth is itself an estimate.


def direction_of(arrival: Source | Reflection | Wall) -> np.ndarray:
    """The unit vector of a reported direction."""
    return from_azimuth_elevation(arrival.azimuth_deg, arrival.elevation_deg)


def mean(values: Sequence[float]) -> float:
    """Return the mean, or NaN if there is nothing to average."""
    return float(np.mean(values)) if len(values) else math.nan


def counted_echoes(truth: Truth) -> np.ndarray:
    """Which of the true echoes should be found."""
    is_clear = (truth.echo_delays_ms < _COUNTED_DELAY_MS) & (truth.echo_gains > _COUNTED_GAIN)
    return is_clear & (truth.echo_bounces == 1)


def match_echoes(reflections: Iterable[Reflection], truth: Truth, rule: Rule = STRICT_RULE) -> list[int | None]:
    """For each reflection, the index of the true echo that it is, or None."""
    free = truth.echo_bounces == 1 if rule.first_order_only else truth.echo_bounces > 0
    matches: list[int | None] = []
    for reflection in reflections:
        off_deg = angle_between_deg(truth.echo_directions, direction_of(reflection))
        near = free & (off_deg <= rule.within_deg) & (abs(truth.echo_delays_ms - reflection.delay_ms) <= rule.within_ms)
        match = min(np.flatnonzero(near).tolist(), key=lambda i: (truth.echo_bounces[i], off_deg[i]), default=None)
        matches.append(match)
        if match is not None:
            free[match] = False
    return matches


@dataclass
class Score:
    """Pools the first source of the settled frames of many scenes. Errors are those of single bounces."""

    rule: Rule = STRICT_RULE
    heard: list[bool] = field(default_factory=list)
    doa_error_deg: list[float] = field(default_factory=list)
    within_uncertainty: list[bool] = field(default_factory=list)
    range_error: list[float] = field(default_factory=list)  # It is relative, and infinite where no range was given.
    detections: list[int] = field(default_factory=list)
    recall: list[float] = field(default_factory=list)
    real: list[bool] = field(default_factory=list)
    confidence: list[float] = field(default_factory=list)
    echo_error_deg: list[float] = field(default_factory=list)
    delay_error_ms: list[float] = field(default_factory=list)
    gain_error_db: list[float] = field(default_factory=list)

    def add(self, frames: Iterable[Frame], truth: Truth, from_s: float = SETTLED_S) -> "Score":
        """Score a scene with one still source."""
        for frame in frames:
            if frame.time_s >= from_s:
                self.heard.append(bool(frame.sources))
                if frame.sources:
                    self._add_source(frame.sources[0], truth)
        return self

    @property
    def right_ranges(self) -> float:
        """The share of frames with a range within 25%."""
        return mean([error <= WORST_RANGE_ERROR for error in self.range_error])

    @property
    def wrong_ranges(self) -> float:
        """The share of frames with a range that is more than 25% off."""
        return mean([WORST_RANGE_ERROR < error < math.inf for error in self.range_error])

    def _add_source(self, source: Source, truth: Truth) -> None:
        self.doa_error_deg.append(float(angle_between_deg(direction_of(source), truth.direction)))
        if source.uncertainty_deg is not None:
            self.within_uncertainty.append(self.doa_error_deg[-1] <= source.uncertainty_deg)
        if math.isfinite(truth.distance_m):
            self.range_error.append(abs((source.distance_m or math.inf) / truth.distance_m - 1))
        counted = counted_echoes(truth)
        found = 0
        for echo, match in zip(source.reflections, match_echoes(source.reflections, truth, self.rule), strict=True):
            self.real.append(match is not None)
            self.confidence.append(echo.confidence)
            if match is not None and counted[match]:
                found += 1
                self.echo_error_deg.append(float(angle_between_deg(direction_of(echo), truth.echo_directions[match])))
                self.delay_error_ms.append(abs(echo.delay_ms - truth.echo_delays_ms[match]))
                self.gain_error_db.append(abs(20 * math.log10(echo.gain / truth.echo_gains[match])))
        self.detections.append(found)
        if counted.any():
            self.recall.append(found / counted.sum())
