"""A source's range, from a view that is explained at ranges from near to far.

Each gives a Gaussian and a likelihood. The weight of their sum near the best range is its probability. At first order,
noise now and then looks like the floor's echo, so a still source's range is judged by the mean of several searches.
"""

import math
from typing import Annotated

import numpy as np

from ..numerics.jit import kernel
from ..numerics.records import Record, replace
from .belief import RANGE, PathTrial, RoomBelief, apply_offsets, put_source
from .explanation import explain
from .view import View

_RANGES = 12
_NEAREST_M = 0.35
_LOG_STEP = 0.36  # This is a step of the logarithm, so the farthest range is 18 m.
_USUAL_RANGE_M = 2.0
_RANGE_SPREAD = 0.9
_FREE_LOG_ERROR = 0.5  # This standard error of the logarithm leaves a range free.
_TOO_NEAR = math.log(0.8)  # A range is right to within 25% if the logarithm of the truth over it lies between these.
_TOO_FAR = math.log(1 / 0.75)
_AVERAGED_SURVEYS = 8  # This many surveys take about two seconds of sound.
_SURE_MEAN_PROBABILITY = 0.7  # A range is reported from this mean on. One search must give 0.8 to reach it.
_HELD_MEAN_PROBABILITY = 0.5  # It then stays reported down to this one.
_BLIND_PROBABILITY = 0.2  # With no echoes at all, any range has about this probability.
_BLIND_SEARCHES = 0.2  # The mean starts from that, which counts as this many searches.
_AVERAGED_SEARCHES = 3.0
_CANDIDATES = 64  # The mean is kept for this many ranges.
_CANDIDATE_LOG_STEP = _LOG_STEP * _RANGES / _CANDIDATES
_ByRange = Annotated[np.ndarray, "f8", _RANGES]


class Range(Record):
    """A source's distance."""

    distance_m: float  # This is 0 until the first search.
    probability: float  # The probability that the last search was right to within 25%.
    mean_probabilities: Annotated[np.ndarray, "f8", _CANDIDATES]  # The same for any range, over the last searches.
    searches: int  # How many searches there have been since the source last moved.
    is_borne_out: bool  # Whether they agree with the last one.
    is_sure: bool  # Whether it is sure enough to be reported.
    reported_m: float  # This is 0 unless it is sure.
    survey_count: int  # The number of surveys that `reported_m` is the mean of.
    due_step: int  # The step of the source's pursuit at which the range is next refined.
    search_step: int  # The step at which all ranges are next tried.


class Search(Record):
    """A sum of Gaussians over the logarithm of the range."""

    weights: _ByRange  # These are not normalised.
    means: _ByRange
    errors: _ByRange
    trial: PathTrial


@kernel
def _explain_at(search: Search, belief: RoomBelief, view: View, distance_m: float, error: float) -> float:
    put_source(belief, view.direction, view.error_rad, distance_m, error)
    return explain(belief, view, search.trial)


@kernel
def refine(search: Search, belief: RoomBelief, view: View, distance_m: float) -> float:
    """Update `belief` with a view from about that far, and return the improved range in metres."""
    _explain_at(search, belief, view, distance_m, _FREE_LOG_ERROR)
    apply_offsets(belief)
    return distance_m * math.exp(min(max(belief.offsets[RANGE], -_FREE_LOG_ERROR), _FREE_LOG_ERROR))


@kernel
def seek(search: Search, known: RoomBelief, belief: RoomBelief, view: View) -> float:
    """Return the best range in metres, given the room that is `known`. Leaves `belief` updated with the view."""
    weights = search.weights
    best = 0
    for i in range(_RANGES):
        distance_m = _NEAREST_M * math.exp(i * _LOG_STEP)
        replace(belief, known)
        weights[i] = _explain_at(search, belief, view, distance_m, _LOG_STEP / 2)
        weights[i] -= 0.5 * (math.log(distance_m / _USUAL_RANGE_M) / _RANGE_SPREAD) ** 2
        search.means[i] = math.log(distance_m) + min(max(belief.offsets[RANGE], -_FREE_LOG_ERROR), _FREE_LOG_ERROR)
        search.errors[i] = math.sqrt(max(belief.covariance[RANGE, RANGE], 1e-12))
        best = i if weights[i] > weights[best] else best
    most = weights[best]
    for i in range(_RANGES):
        weights[i] = math.exp(weights[i] - most)
    replace(belief, known)
    return refine(search, belief, view, math.exp(search.means[best]))


@kernel
def probability_of(search: Search, distance_m: float) -> float:
    """Return the probability that a range is right to within 25%, by the last `seek`."""
    near = 0.0
    total = 0.0
    for i in range(_RANGES):
        apart = math.log(distance_m) - search.means[i]
        width = math.sqrt(2) * search.errors[i]
        near += search.weights[i] * (math.erf((apart + _TOO_FAR) / width) - math.erf((apart + _TOO_NEAR) / width)) / 2
        total += search.weights[i]
    return near / total


@kernel
def _mean_probability_of(source_range: Range, distance_m: float) -> float:
    candidate = round(math.log(max(1.0, distance_m / _NEAREST_M)) / _CANDIDATE_LOG_STEP)
    return source_range.mean_probabilities[min(candidate, _CANDIDATES - 1)]


@kernel
def weigh_search(source_range: Range, search: Search, found_m: float, is_still: bool) -> None:
    """Take in a `seek` that found that range, and decide whether a range is sure enough to be reported."""
    source_range.probability = probability_of(search, found_m)
    source_range.searches = source_range.searches + 1 if is_still else 1
    rate = 1 / min(source_range.searches + _BLIND_SEARCHES, _AVERAGED_SEARCHES)
    means = source_range.mean_probabilities
    for i in range(_CANDIDATES):
        mean = means[i] if source_range.searches > 1 else _BLIND_PROBABILITY
        means[i] = mean + rate * (probability_of(search, _NEAREST_M * math.exp(i * _CANDIDATE_LOG_STEP)) - mean)
    source_range.is_borne_out = _mean_probability_of(source_range, found_m) > _SURE_MEAN_PROBABILITY
    source_range.is_sure &= _mean_probability_of(source_range, source_range.distance_m) > _HELD_MEAN_PROBABILITY
    source_range.is_sure |= source_range.is_borne_out


@kernel
def report(source_range: Range, is_still: bool) -> None:
    """Update the reported range after a survey.

    Each sound errs in its own way, so a source that stays in place is given the mean of its last ranges.
    """
    source_range.survey_count = (
        min(source_range.survey_count + 1, _AVERAGED_SURVEYS)
        if is_still and source_range.is_sure and source_range.reported_m
        else 1
    )
    source_range.reported_m += (
        source_range.distance_m * source_range.is_sure - source_range.reported_m
    ) / source_range.survey_count
