"""Real microphones, walls and people, in the project's own simulator and in measured rooms."""

import re

import numpy as np
import pytest

from gtvv.core.numerics.directions import angle_between_deg
from gtvv.tools.lab.experiments import microphones
from gtvv.tools.lab.simulation import lifelike, measured, rigs, scenes, signals, trials
from gtvv.tools.lab.simulation.room import random_room
from gtvv.tools.lab.simulation.scoring import MEASURED_RULE, Score, direction_of, mean
from support import ROOT, analyze, off_by_deg, plane_wave, shared

# The table of microphones in the manual: DoA error, found and real. Other rooms and voices differ a little.
_TABLE = (ROOT / "docs" / "accuracy.md").read_text().partition("`--only microphones`")[2].partition("`--only")[0]
PUBLISHED = {
    name: (float(error_deg), int(found) / 100, int(real) / 100)
    for name, error_deg, found, real in re.findall(r"\| (.+?) \| ([\d.]+)° \| \d+% \| (\d+)% \| (\d+)%", _TABLE)
}


def score_of(name, person, rng, rooms=microphones.ROOMS):
    score = Score()
    for seed in range(rooms):
        trials.lifelike_trial(rigs.KINDS[name], person, signals.synthetic_talker(6, rng), seed).add_to(score)
    return score


def test_each_kind_of_microphone(rng):
    scores = {name: score_of(name, trials.Person(), rng) for name in rigs.KINDS}
    for name, score in scores.items():
        error_deg, found, real = PUBLISHED[name]
        assert mean(score.heard) > 0.95, name
        assert np.median(score.doa_error_deg) < error_deg + 1, name
        assert mean(score.recall) > found - 0.1, name
        assert mean(score.real) > real - 0.05, name
    # One room decides all of its frames' ranges, so it takes all the kinds to measure a share of a few percent.
    assert mean([score.wrong_ranges for score in scores.values()]) < 0.05


@pytest.mark.parametrize(("person", "recall"), [(trials.Person(0.05), 0.8), (trials.Person(0.01, 0.5), 0.55)])
def test_echoes_follow_a_talker_who_moves(rng, person, recall):
    score = score_of("ZM-1, raw", person, rng, rooms=3)
    assert mean(score.recall) > recall
    assert mean(score.real) > 0.9
    assert mean(score.delay_error_ms) < 0.05


def test_an_echo_that_a_wall_spreads_is_one_reflection_with_its_whole_gain():
    parts = [(-70, -30, 7.0, 0.3), (-72, -28, 7.15, 0.22), (-68, -31, 7.3, -0.18)]
    (echo,) = analyze(plane_wave(2, seconds=4, echoes=parts))[-1].sources[0].reflections
    assert off_by_deg(echo, -70, -30) < 3
    assert echo.delay_ms == pytest.approx(7.1, abs=0.04)
    assert echo.gain == pytest.approx(np.linalg.norm([part[3] for part in parts]), rel=0.15)


def test_confidence_uncertainty_and_range_are_calibrated(rng):
    score = Score()
    for _ in range(30):
        trials.varied_trial(signals.Talkers(), rng).add_to(score)
    assert 0.82 < mean([real for real, c in zip(score.real, score.confidence, strict=True) if 0.85 <= c < 0.95]) < 0.97
    assert 0.5 < mean(score.within_uncertainty) < 0.88
    assert score.wrong_ranges < 0.05 < 0.4 < score.right_ranges


def test_the_uncertainty_allows_for_unequal_capsules(rng):
    kind = rigs.KINDS["Ambeo, raw"]
    is_covered = []
    for _ in range(40):
        room = random_room(rng)
        rig = rigs.build(kind, rng, wear=0)
        place = trials.Person().path(room, rng)
        dry = signals.synthetic_talker(4, rng)
        take = scenes.record(lifelike.lived_in(room, rng, clutter=1e-3), place, dry, rig, rng)
        source = rigs.analyzer_for(kind).process(rig.deliver(take.capsules, 40, rng))[-1].sources[0]
        is_covered.append(angle_between_deg(direction_of(source), take.truth(0).direction) < source.uncertainty_deg)
    assert 0.58 < mean(is_covered) < 0.9


def test_an_array_of_nearly_a_metre_knows_how_exact_it_is(rng):
    kind = rigs.Kind("ring of 95 cm", 2)
    errors_deg = []
    uncertainties_deg = []
    for seed in range(8):
        trial = trials.lifelike_trial(kind, trials.Person(), signals.synthetic_talker(4, rng), seed)
        source = trial.analyzer().process(trial.audio)[-1].sources[0]
        errors_deg.append(angle_between_deg(direction_of(source), trial.truth(0).direction))
        uncertainties_deg.append(source.uncertainty_deg)
    assert np.median(errors_deg) < np.median(uncertainties_deg) < 12


def test_a_soundfield_microphone_in_measured_rooms(rng):
    score = Score(MEASURED_RULE)
    talkers = signals.Talkers(shared("speech"))
    responses = 4 * [*measured.load_responses(shared("surveyed"))]  # one draw of talkers moves the recall by 0.1
    for trial in trials.measured_trials(responses, talkers, rng):
        trial.add_to(score)
    assert np.median(score.doa_error_deg) < 4
    assert mean(score.recall) > 0.8
    assert mean(score.real) > 0.88
    assert score.wrong_ranges < 0.05
