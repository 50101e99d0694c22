import itertools

import numpy as np

from gtvv.core import Analyzer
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
