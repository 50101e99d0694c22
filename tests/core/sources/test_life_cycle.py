import itertools

import numpy as np

from gtvv.core import Analyzer
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.sources import life_cycle
from gtvv.core.sources.roster import Roster
from gtvv.core.sources.track import State
from support import RATE, plane_wave


def states_by_slot(scene):
    analyzer = Analyzer(3, RATE)
    states, history = analyzer._estimator.analysis.roster.tracks["life"]["state"], []
    for at in range(0, len(scene), 256):
        analyzer.process(scene[at : at + 256])
        history.append(states.tolist())
    return [[State(state) for state, _ in itertools.groupby(slot)] for slot in zip(*history, strict=True)]


def test_a_phrase_goes_through_trial_sound_and_pause():
    first, *others = states_by_slot(np.pad(plane_wave(3, seconds=1), ((0, 2 * RATE), (0, 0))))
    assert first == [State.GONE, State.ON_TRIAL, State.SOUNDING, State.PAUSED, State.GONE]
    assert all(states == [State.GONE] for states in others)


def test_a_loud_echo_is_held_as_an_echo():
    assert any(State.ECHO in states for states in states_by_slot(plane_wave(3, echoes=[(-40, 0, 12, 1.5)])))


def test_a_paused_source_costs_no_pursuit():
    analyzer = Analyzer(2, RATE)
    analyzer.process(np.r_[plane_wave(2, echoes=[(0, -50, 5, 0.5)]), np.zeros((round(0.7 * RATE), 9))])
    (track,) = analyzer._estimator.reported_tracks
    steps, (source,) = track.echoes.steps, analyzer.process(np.zeros((RATE // 5, 9)))[-1].sources
    assert (track.echoes.steps, round(source.reflections[0].delay_ms)) == (steps, 5)


def test_a_paused_source_teaches_nothing():
    analyzer = Analyzer(1, RATE)
    analyzer.process(np.r_[plane_wave(1), np.zeros((round(0.7 * RATE), 4))])
    tetrahedron = analyzer._estimator.analysis.tetrahedron
    lessons = tetrahedron.lessons
    assert analyzer.process(np.zeros((RATE // 5, 4)))[-1].sources
    assert tetrahedron.lessons == lessons > 0


def test_a_track_is_doubted_on_any_loud_echo_and_not_only_the_loudest():
    roster = Roster.new()
    roster.count, roster.ranking[:2], roster.resolution_rad = 2, (0, 1), np.radians(30)
    talker, newcomer = roster.tracks[:2]
    talker.life.is_reported, talker.echoes.shown_count, talker.echoes.shown[:3] = True, 3, range(3)
    places = [from_azimuth_elevation(*place) for place in ((0, 40), (0, -40), (90, 0))]
    talker.echoes.atoms["direction"][:3], talker.echoes.atoms["full_gain"][:3] = places, (0.7, 0.6, 0.3)
    for newcomer.beam.steering.direction[:], is_doubted in zip(places, (True, True, False), strict=True):
        assert life_cycle._stands_on_a_loud_echo(roster, 1) == is_doubted
