"""What the analysis measured in a trial, beside what was true."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtvv.core import Reflection
from gtvv.core.constants import RATE_HZ
from gtvv.core.echoes.confidence import describe, describe_standing
from gtvv.core.echoes.selection import reported_direction
from gtvv.core.numerics.directions import angle_between_deg, to_azimuth_elevation
from gtvv.core.numerics.vectors import AnyVector
from gtvv.core.pipeline.default_method import DefaultMethod
from gtvv.core.pipeline.hop import Analysis
from gtvv.core.sources.seat import Seat

from ..simulation.room import Truth
from ..simulation.scoring import Rule, match_echoes
from ..simulation.trials import Trial

_MOMENTS = 12


class Example(NamedTuple):
    """One row for the table `model`."""

    model: str
    features: tuple[float, ...]
    target: float


def _real_ones(seat: Seat, directions: dict[int, AnyVector], truth: Truth, rule: Rule) -> set[int]:
    """Return the numbers of the atoms that are real echoes. Where two fit one echo, it goes to the first."""
    delays_ms = [(atom.delay_samples + atom.cluster_lag_samples) * 1000 / RATE_HZ for atom in seat.echoes.atoms]
    echoes = (Reflection(0, *to_azimuth_elevation(*towards), delays_ms[k], 1, 1) for k, towards in directions.items())
    return {k for k, match in zip(directions, match_echoes(echoes, truth, rule), strict=True) if match is not None}


def _echo_examples(analysis: Analysis, seat: Seat, truth: Truth, rule: Rule) -> Iterator[Example]:
    atoms = seat.echoes.atoms
    flatness = analysis.seats.flatness
    leaders = [k for k in range(seat.echoes.count) if atoms[k].age_hops and not atoms[k].is_part]
    leaders.sort(key=lambda k: -atoms[k].cluster_gain)
    as_heard = _real_ones(seat, {k: atoms[k].cluster_direction for k in leaders}, truth, rule)
    leaders.sort(key=lambda k: not atoms[k].verdict.wall_id)
    as_reported = _real_ones(seat, {k: reported_direction(atoms[k], flatness) for k in leaders}, truth, rule)
    for k in leaders:
        describe(k, seat.echoes, analysis.pursuit.metric, analysis.judge)
        describe_standing(atoms[k], seat.echoes, analysis.judge)
        yield Example("clarity", np.asarray(analysis.judge.features).item(), k in as_heard)
        yield Example("confidence", np.asarray(analysis.judge.standing).item(), k in as_reported)


def examples_of(trial: Trial) -> Iterator[Example]:
    """Yield examples from moments with one seat, whose features are then still in the shared records."""
    analyzer = trial.analyzer()
    for block in np.array_split(trial.audio, _MOMENTS):
        time_s = analyzer.feed(block)[0][-1].time_s
        method = analyzer.estimator
        assert isinstance(method, DefaultMethod)
        if method.analysis.seats.awake != 1 or not method.reported_seats:
            continue
        analysis = method.analysis
        (seat,) = method.reported_seats
        truth = trial.truth(time_s)
        error_deg = float(angle_between_deg(seat.beam.steering.direction, truth.direction))
        yield Example("uncertainty", np.asarray(analysis.uncertainty_model.features).item(), math.log(error_deg + 0.01))
        yield from _echo_examples(analysis, seat, truth, trial.rule)
