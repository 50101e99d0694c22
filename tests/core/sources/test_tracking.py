"""Movement, several sources, range and walls."""

import numpy as np
import pytest
import soundfile

from gtvv.core import Analyzer
from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.numerics.directions import angle_between_deg, from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.tools.lab.experiments.walls import count_walls, three_places
from gtvv.tools.lab.simulation import ideal, lifelike, rigs, scenes, signals
from gtvv.tools.lab.simulation.room import Room, random_room
from gtvv.tools.lab.simulation.scoring import Score, direction_of, mean
from support import RATE, analyze, off_by_deg, plane_wave, room_scene, shared

ROOM = Room((6.0, 5.0, 2.8), 0.2, (2.9, 2.4, 1.3))


def own_frames(frames, truth):
    return [
        type(frame)(0, frame.time_s, tuple(s for s in frame.sources if direction_of(s) @ truth.direction > 0.99))
        for frame in frames
    ]


def ids_in(frames):
    return {source.id for frame in frames for source in frame.sources}


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("route", ["through the rear", "over the pole"])
def test_a_walker_keeps_its_id_and_does_not_trail(rng, order, route):
    def toward(time_s):
        turned_deg = 40 * np.asarray(time_s)
        angles = (100 + turned_deg, 10) if route == "through the rear" else (20, 10 + turned_deg)
        return from_azimuth_elevation(*angles)

    harmonics = n3d_harmonics(toward(np.arange(4 * RATE) / RATE), order) / np.sqrt(2 * channel_orders(order) + 1)
    frames = analyze(signals.with_noise(signals.synthetic_talker(4, rng)[:, None] * harmonics, 20, rng))
    assert ids_in(frames) == {1}
    assert mean([angle_between_deg(direction_of(f.sources[0]), toward(f.time_s)) for f in frames[60:]]) < 2.5


def test_a_walker_keeps_its_id_through_a_pause(rng):
    time_s = np.arange(6 * RATE) / RATE
    harmonics = n3d_harmonics(from_azimuth_elevation(30 * time_s, 10), 3) / np.sqrt(2 * channel_orders(3) + 1)
    dry = signals.synthetic_talker(6, rng) * (abs(time_s - 3.5) > 1)
    frames = analyze(signals.with_noise(dry[:, None] * harmonics, 20, rng))
    assert ids_in(frames) == {1}
    assert off_by_deg(frames[-1].sources[0], 180, 10) < 4


@pytest.mark.parametrize("max_sources", [1, 4])
@pytest.mark.parametrize("azimuth_deg", [80, 110, -120])
def test_a_source_that_jumps_is_found_again(rng, azimuth_deg, max_sources):
    parts = [ideal.talking(ROOM, [scenes.circling(ROOM, az, 10, 1.5)], 2, 3, rng).audio for az in (60, azimuth_deg)]
    frames = analyze(np.vstack(parts), max_sources=max_sources)
    assert all(off_by_deg(frame.sources[0], azimuth_deg, 10) < 6 for frame in frames if frame.time_s > 2.5)
    assert len(frames[-1].sources) == 1


def test_reflections_follow_a_walker_or_are_withheld(rng):
    scene = ideal.talking(ROOM, [scenes.circling(ROOM, 0, 12, 1.5, 15)], 4, 3, rng)
    score = Score()
    for frame in analyze(scene.audio)[::8]:
        score.add([frame], scene.truth(frame.time_s)[0])
    assert mean(score.doa_error_deg) < 2.5
    assert mean(score.recall) > 0.3
    assert mean(score.real) > 0.88


def test_each_talker_gets_its_own_echoes(rng):
    scene = ideal.talking(ROOM, [scenes.circling(ROOM, az, 10, 1.5) for az in (50, 160, -70)], 5, 3, rng)
    frames = analyze(scene.audio)
    assert len(ids_in(frames)) == 3
    for truth in scene.truth(0):
        score = Score().add(own_frames(frames[::8], truth), truth)
        assert mean(score.heard) > 0.9
        assert mean(score.recall) > 0.5
        assert mean(score.real) > 0.9
    assert max(len(frame.sources) for frame in analyze(scene.audio, max_sources=2)) == 2


@pytest.mark.parametrize("gain", [0.9, 1.5])
def test_a_loud_echo_is_no_second_source(gain):
    for frame in analyze(plane_wave(3, seconds=4, echoes=[(-40, 0, 12, gain)]))[100:]:
        (source,) = frame.sources
        assert off_by_deg(source) < 5


@pytest.mark.parametrize(("gain", "most_doubled"), [(0.9, 0), (1.5, 0.5)])
def test_only_an_echo_that_is_louder_than_its_talker_can_pass_for_another(gain, most_doubled):
    takes = [analyze(plane_wave(3, seconds=4, echoes=[(-40, 0, 12, gain)], seed=seed))[100:] for seed in range(12)]
    assert all(min(map(off_by_deg, frame.sources)) < 5 for frames in takes for frame in frames)
    assert mean([any(len(frame.sources) > 1 for frame in frames) for frames in takes]) <= most_doubled
    assert max(echo.gain for frames in takes for f in frames for s in f.sources for echo in s.reflections) <= 4


def test_range_needs_echoes():
    assert analyze(plane_wave(3))[-1].sources[0].distance_m is None


@pytest.mark.parametrize("order", [1, 3])
def test_range_in_rooms(order):
    score = Score()
    for seed in range(6):
        scene, truth = room_scene(seed)
        height_m = random_room(np.random.default_rng(seed)).mic_m[2] if order == 1 else None
        score.add(Analyzer(order, RATE, mic_height_m=height_m).process(scene)[::8], truth)
    assert np.median(score.range_error) < (0.06 if order == 1 else 0.03)


def test_walls_from_three_places(rng):
    rooms = [lifelike.lived_in(random_room(rng), rng) for _ in range(3)]
    rig = rigs.build(rigs.ideal(4), rng)
    ends = [analyze(three_places(room, rig, signals.Talkers(), rng))[-1] for room in rooms]
    counts = [count_walls(end.walls, room.plain) for end, room in zip(ends, rooms, strict=True)]
    found, false = np.mean(counts, axis=0)
    assert found >= 5
    assert false < 0.5


@pytest.mark.parametrize("order", [1, 3])
def test_a_talker_who_gets_up_and_walks_keeps_the_seat(rng, order):
    def azimuth_deg(time_s):
        return 20 + 20 * np.clip(time_s - 5, 0, 3)  # 0.45 m/s

    def way(time_s):
        return ROOM.mic_m + 1.3 * from_azimuth_elevation(azimuth_deg(time_s), 10)

    frames = analyze(ideal.talking(ROOM, [way], 9, order, rng).audio)
    assert len(ids_in(frames)) == 1
    assert max(abs(s.azimuth_deg - azimuth_deg(frame.time_s)) for frame in frames[100:] for s in frame.sources) < 15


def test_one_seat_follows_a_recorded_talker_from_right_to_left():
    scene, rate_hz = soundfile.read(shared("recordings/ambiqual_moving_o1.wav"))
    frames = Analyzer(1, rate_hz).process(scene)
    azimuths = [s.azimuth_deg for frame in frames for s in frame.sources if s.elevation_deg > 15 and s.azimuth_deg < 60]
    (talker,) = {s.id for frame in frames for s in frame.sources if s.azimuth_deg < 60}
    assert min(azimuths) < -70
    assert max(s.azimuth_deg for frame in frames for s in frame.sources if s.id == talker) > 70


@pytest.mark.parametrize("order", [1, 3])
def test_a_talker_comes_and_goes_beside_a_fan(rng, order):
    fan, talker = (ROOM.response(scenes.circling(ROOM, azimuth, 0, 1.6)(0), order) for azimuth in (-100, 50))
    speech = np.pad(signals.synthetic_talker(2, rng), 2 * RATE)
    frames = analyze(signals.with_noise(fan.render(signals.pink_noise(6, rng)) / 4 + talker.render(speech), 30, rng))
    heard = [sorted((source.id, round(source.azimuth_deg, -1)) for source in frames[i].sources) for i in (100, 220, -1)]
    assert heard == [[(1, -100)], [(1, -100), (2, 50)], [(1, -100)]]


def test_still_talkers_who_drown_each_other_keep_their_echoes(rng):
    places = [scenes.circling(ROOM, azimuth_deg, 10, 1.5) for azimuth_deg in (10, 95, 190, 280)]
    talkers = signals.Talkers(shared("speech"))
    score = Score()
    voices = [ideal.render_path(ROOM, place, talkers.next(12, rng), 2) for place in places]
    frames = analyze(signals.with_noise(sum(voice / voice[:, 0].std() for voice in voices), 30, rng))[::8]
    for truth in (ROOM.response(place(0), 0) for place in places):
        score.add(own_frames(frames, truth), truth)
    assert mean(score.recall) > 0.95
    assert mean(score.real) > 0.9
