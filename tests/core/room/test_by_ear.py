"""The room's model, on speech."""

import dataclasses

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core import Analyzer
from gtvv.core.numerics.directions import to_azimuth_elevation
from gtvv.tools.lab.experiments.walls import count_walls
from gtvv.tools.lab.simulation import signals
from gtvv.tools.lab.simulation.room import Room
from support import RATE, ROOT, analyze, off_by_deg, plane_wave, shared

ROOM = Room((5.3, 4.1, 2.9), 0.3, (2.0, 1.5, 1.2))
PLACES = np.array([[3.4, 2.6, 1.6], [0.9, 2.9, 1.2], [3.9, 0.7, 1.5]])


def talk(place, seconds, order=2, left_wall=1.0, seed=1):
    """With single bounces alone, and the left wall's scaled."""
    truth = ROOM.response(place, 0)
    is_left = truth.echo_directions[:, 1] * (truth.distance_m + 0.343 * truth.echo_delays_ms) > 2.6
    gains = truth.echo_gains * np.where(is_left, left_wall, 1)
    echoes = [
        (*to_azimuth_elevation(*truth.echo_directions[i]), truth.echo_delays_ms[i], gains[i])
        for i in np.flatnonzero((truth.echo_bounces == 1) & (gains > 0))
    ]
    return plane_wave(order, *to_azimuth_elevation(*truth.direction), seconds, echoes, seed)


def left_walls(frame):
    return [wall.id for wall in frame.walls if off_by_deg(wall, 90, 0) < 10]


def test_a_wall_that_is_taken_away_gives_no_echo_and_then_goes():
    analyzer = Analyzer(2, RATE)
    before = [analyzer.process(talk(place, 5, seed=i))[-1] for i, place in enumerate(PLACES[:2])][-1]
    (wall,) = left_walls(before)
    assert [off_by_deg(echo, 105, 0) < 15 for echo in before.sources[0].reflections if echo.wall == wall] == [True]
    newcomer = [source for frame in analyzer.process(talk(PLACES[2], 5, left_wall=0)) for source in frame.sources]
    echoes = [echo for source in newcomer if source.id == 3 for echo in source.reflections]
    assert len(echoes) > 1000
    assert not any(echo.wall == wall or off_by_deg(echo, 72, 3) < 20 for echo in echoes)
    after = [analyzer.process(talk(place, 20, left_wall=0, seed=5))[-1] for place in PLACES[:2]][-1]
    assert not left_walls(after)
    assert count_walls(after.walls, ROOM) == (5, 0)


def test_a_new_seat_has_its_range_within_a_second_of_a_known_floor(rng):
    towards = PLACES[1] - ROOM.mic_m
    image = towards * [1, 1, -1] - [0, 0, 2.4]
    delay_ms = (np.linalg.norm(image) - np.linalg.norm(towards)) / 0.343
    lone_echo = plane_wave(1, *to_azimuth_elevation(*towards), 2, [(*to_azimuth_elevation(*image), delay_ms, 0.4)])
    analyzer = Analyzer(1, RATE)
    analyzer.process(signals.with_noise(ROOM.response(PLACES[0], 1).render(signals.synthetic_talker(5, rng)), 30, rng))
    assert analyzer.process(lone_echo)[62].sources[0].distance_m == pytest.approx(np.linalg.norm(towards), rel=0.1)
    assert analyze(lone_echo)[-1].sources[0].distance_m is None


def test_a_known_floor_corrects_the_direction_of_its_echo():
    truth = ROOM.response(PLACES[1], 0)
    singles = np.flatnonzero(truth.echo_bounces == 1)
    echoes = [
        [*to_azimuth_elevation(*truth.echo_directions[i]), truth.echo_delays_ms[i], truth.echo_gains[i]]
        for i in singles
    ]
    lowest = min(echoes, key=lambda echo: echo[1])
    true_angles = lowest[:2]
    lowest[1] = lowest[1] + 6
    analyzer = Analyzer(2, RATE)
    analyzer.process(talk(PLACES[0], 5))
    last = analyzer.process(plane_wave(2, *to_azimuth_elevation(*truth.direction), 4, echoes))[-1]
    (floor,) = (wall.id for wall in last.walls if wall.elevation_deg < -45)
    assert [off_by_deg(echo, *true_angles) < 2 for echo in last.sources[0].reflections if echo.wall == floor] == [True]


def test_the_stated_floor_waits_for_sound_and_a_wrong_one_draws_a_warning(rng):
    scene = signals.with_noise(ROOM.response(PLACES[0], 3).render(signals.synthetic_talker(6, rng)), 30, rng)
    for height_m in (1.2, 0.8):
        analyzer = Analyzer(3, RATE, mic_height_m=height_m)
        first, *_, last = analyzer.process(scene)
        assert not first.walls
        assert [wall.distance_m for wall in last.walls if wall.elevation_deg < -45] == [pytest.approx(1.2, abs=0.03)]
        assert last.sources[0].distance_m == pytest.approx(np.linalg.norm(PLACES[0] - ROOM.mic_m), rel=0.03)
        assert ("drop mic_height_m=" in analyzer.warnings.get("height", "")) == (height_m != 1.2)


def test_a_move_is_noticed_once_and_a_change_of_talker_is_none(rng, caplog):
    analyzer = Analyzer(3, RATE)
    moved = dataclasses.replace(ROOM, mic_m=(2.7, 2.1, 1.2))
    with caplog.at_level("INFO"):
        for room, place in (*((ROOM, place) for place in PLACES), (moved, PLACES[1])):
            assert "moved" not in caplog.text
            sound = room.response(place, 3).render(signals.synthetic_talker(5, rng))
            last = analyzer.process(signals.with_noise(sound, 30, rng))[-1]
    assert caplog.text.count("seems to have moved") == 1
    assert count_walls(last.walls, moved)[1] == 0 < len(last.walls)


def test_a_surveyed_room_through_real_capsules(rng):
    analyzer = Analyzer(None, RATE, array=ROOT / "examples/r3vival_array.toml")
    talkers = signals.Talkers(shared("speech"))
    for path in sorted(shared("lab").glob("*.wav")):
        sound = signal.oaconvolve(talkers.next(5, rng)[:, None], soundfile.read(path)[0], axes=0)[: 5 * RATE]
        last = analyzer.process(0.02 * (sound / sound.std() + 0.02 * rng.standard_normal(sound.shape)))[-1]
        assert last.sources[0].distance_m == pytest.approx(int(path.stem.partition("cm")[2]) / 100, rel=0.25)
    levels = sorted((wall.elevation_deg, wall.distance_m) for wall in last.walls if abs(wall.elevation_deg) > 45)
    assert [metres for _, metres in levels] == pytest.approx([1.32, 1.4], abs=0.12)
    assert len(last.walls) >= 4
