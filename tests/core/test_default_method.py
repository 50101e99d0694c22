"""One still source, from simulated rooms and from measured ones."""

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core import Analyzer
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import lifelike, rigs, scenes, signals
from gtvv.tools.lab.simulation.room import random_room
from gtvv.tools.lab.simulation.scoring import Score, mean
from support import RATE, analyze, off_by_deg, plane_wave, room_scene, shared


@pytest.mark.parametrize("order", [1, 2, 4, 7])
def test_an_echo_is_found_off_the_grid(order):
    (source,) = analyze(plane_wave(order, seconds=3, echoes=[(-71.3, -28.4, 7.03, 0.4)]))[-1].sources
    (echo,) = source.reflections
    assert off_by_deg(source) < 0.5
    assert off_by_deg(echo, -71.3, -28.4) < 2
    assert (echo.delay_ms, echo.gain) == (pytest.approx(7.03, abs=0.01), pytest.approx(0.4, rel=0.2))


@pytest.mark.parametrize(("order", "doa_deg", "recall", "precision"), [(1, 3, 0.5, 0.8), (3, 0.8, 0.8, 0.93)])
def test_random_rooms(order, doa_deg, recall, precision):
    score = Score()
    for seed in range(6):
        scene, truth = room_scene(seed)
        frames = Analyzer(order, RATE).process(scene)
        score.add(frames[::8], truth)
        assert max(len(frame.sources) for frame in frames) == 1
    assert all(score.heard)
    assert mean(score.doa_error_deg) < doa_deg
    assert mean(score.recall) > recall
    assert mean(score.real) > precision
    assert mean(score.gain_error_db) < 3


@pytest.mark.parametrize("sound", [signals.claps, signals.pink_noise, signals.synthetic_talker])
def test_any_sound_through_an_unknown_array(rng, sound):
    room = random_room(rng)
    rig = rigs.build(rigs.Kind("em32", 3, "equalised"), rng, wear=2)
    take = scenes.record(lifelike.lived_in(room, rng), scenes.staying(room.random_source(rng)), sound(4, rng), rig, rng)
    score = Score().add(analyze(rig.deliver(take.capsules, 20, rng))[::4], take.truth(0))
    assert all(score.heard)
    assert mean(score.doa_error_deg) < 4
    assert mean(score.recall) > 0.6
    assert mean(score.real) > 0.9


@pytest.mark.parametrize("level", [1e-6, 1e4])
def test_the_level_does_not_matter(level):
    scene, _ = room_scene(2)
    usual, scaled = (analyze(scene * gain)[-1].sources[0] for gain in (1, level))
    assert off_by_deg(scaled, usual.azimuth_deg, usual.elevation_deg) < 0.1
    assert scaled.reflections[0].delay_ms == pytest.approx(usual.reflections[0].delay_ms, abs=0.01)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("kind", ["white", "rumble", "bursts", "dead channel"])
def test_diffuse_sound_is_no_source(rng, order, kind):
    noise = signals.diffuse_noise((8 * RATE, (order + 1) ** 2), rng)
    scene = {
        "white": noise,
        "rumble": signal.lfilter([1], [1, -0.99], noise, axis=0),
        "bursts": noise * np.where(np.arange(len(noise)) % 9000 < 2000, 100, 1)[:, None],
        "dead channel": noise * (np.arange(noise.shape[1]) != 1),
    }[kind]
    assert not any(frame.sources for frame in analyze(scene))


@pytest.mark.parametrize("snr_db", [20, 200])
@pytest.mark.parametrize("order", [1, 3])
def test_a_talker_comes_and_goes(rng, order, snr_db):
    dry = np.pad(signals.synthetic_talker(3, rng), (2 * RATE, 3 * RATE))
    frames = Analyzer(order, RATE).process(signals.with_noise(room_scene(3)[1].render(dry), snr_db, rng))
    heard_s = [frame.time_s for frame in frames if frame.sources]
    assert 2 < heard_s[0] < 2.5
    assert 5 < heard_s[-1] < 6.5


def test_reflections_keep_their_ids_and_do_not_flicker():
    frames = [frame.sources[0].reflections for frame in analyze(room_scene(4, seconds=8)[0])[150:]]
    assert all(
        [echo.gain for echo in echoes] == sorted((echo.gain for echo in echoes), reverse=True) for echoes in frames
    )
    for echo in frames[0][:6]:
        delays_ms = [other.delay_ms for echoes in frames for other in echoes if other.id == echo.id]
        assert len(delays_ms) == len(frames)
        assert np.ptp(delays_ms) < 0.05
    assert len({echo.id for echoes in frames for echo in echoes}) < 24


def test_shedding_load_keeps_the_frames_and_the_answer():
    (scene, truth) = room_scene(1)
    analyzer = LabAnalyzer(3, RATE)
    analyzer.pursuit_interval = 4
    frames = analyzer.process(scene)
    assert len(frames) == 247
    assert mean(Score().add(frames[::8], truth, from_s=3).recall) > 0.7


@pytest.mark.parametrize("sound", ["speech/libri_198-209-0000.flac", "recordings/trumpet_sorohanro_06.flac"])
def test_a_measured_hall(sound):
    (ir, _) = soundfile.read(shared("rooms/marco_o4.wav"))
    (dry, rate) = soundfile.read(shared(sound))
    dry = signal.resample_poly(dry, RATE, rate)[: 3 * RATE]
    (source,) = analyze(signal.oaconvolve(dry[:, None], ir, axes=0)[: len(dry)])[-1].sources
    assert off_by_deg(source, 78, -14) < 4
    assert source.reflections[0].elevation_deg < -30


def test_in_a_measured_room_a_wall_has_one_echo_and_the_strongest_echo_stays(rng):
    response = soundfile.read(shared("rooms/aalto_o4.wav"))[0][:, :16]
    dry = signals.Talkers(shared("speech")).next(15, rng)
    frames = analyze(signal.oaconvolve(dry[:, None], response, axes=0)[: len(dry)])[300:]
    echoes = [frame.sources[0].reflections for frame in frames]
    walls = [[echo.wall for echo in each if echo.wall] for each in echoes]
    assert any(walls)
    assert all(len(each) == len(set(each)) for each in walls)
    assert all(echoes[-1][0].id in [echo.id for echo in each] for each in echoes)


def test_a_late_omni_channel_is_learnt_and_undone():
    scene = plane_wave(1, seconds=4, echoes=[(-70, -30, 7, 0.4)])
    late = np.exp(-0.6j * np.fft.rfftfreq(len(scene)) * 2 * np.pi)
    scene[:, 0] = np.fft.irfft(np.fft.rfft(scene[:, 0]) * late)
    assert off_by_deg(analyze(scene)[-1].sources[0].reflections[0], -70, -30) < 4


def test_the_pursuit_of_a_settled_source_rests_more_and_keeps_its_echoes():
    scene, truth = room_scene(0)
    analyzer = LabAnalyzer(3, RATE)
    steps = [0]
    scores = []
    for _ in range(10):
        scores.append(Score().add(analyzer.process(scene)[::8], truth))
        steps.append(analyzer.estimator.reported_seats[0].echoes.steps)
    assert np.diff(steps)[-1] < np.diff(steps)[0] / 3
    assert mean(scores[-1].recall) >= mean(scores[0].recall) > 0.8
    assert mean(scores[-1].real) > 0.93


@pytest.mark.parametrize("order", [1, 3])
def test_the_echoes_that_are_remembered_are_those_of_the_last_frame(order):
    analyzer = LabAnalyzer(order, RATE)
    (source,) = analyzer.process(room_scene(0)[0])[-1].sources
    assert source.reflections
    assert analyzer.estimator.last_echoes(source.id) == source.reflections
    assert analyzer.estimator.last_echoes(source.id + 1) == ()
