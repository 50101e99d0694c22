"""Changes to a running analysis."""

import numpy as np
import pytest
from scipy import signal

from gtvv.core import Analyzer, InputError
from gtvv.core.constants import HOP
from gtvv.core.microphone.rotation import orientation_matrix
from gtvv.core.numerics.directions import from_azimuth_elevation, to_azimuth_elevation
from gtvv.core.pipeline.arrangement import change_of
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.room import Room
from gtvv.tools.lab.simulation.signals import pink_noise, synthetic_talker, with_noise
from support import RATE, in_turns, off_by_deg, plane_wave, room_scene, sn3d


def controlled(order=2, rotate=None, **options):
    analyzer = LabAnalyzer(order, RATE, rotate=rotate, **options)
    desk = analyzer.live_control(rotate or (0.0, 0.0, 0.0))
    return analyzer, desk, lambda verb, *arguments: desk.apply(change_of(f"/gtvv/{verb}", arguments))


def test_a_seat_is_named_renamed_and_released_within_a_hop_and_keeps_its_id_and_channel():
    (analyzer, desk, change) = controlled()
    scene = plane_wave(2, seconds=3)
    hops = iter(np.split(scene[2 * RATE :][: 8 * HOP], 8))
    (before,) = analyzer.process(scene[: 2 * RATE])[-1].sources
    for message, name in (
        (("seat", "Ann", 70, 10), "Ann"),
        (("seat/rename", "ann", "Bo"), "Bo"),
        (("seat/remove", "Bo"), None),
    ):
        change(*message)
        (source,) = analyzer.process(next(hops))[-1].sources
        assert (source.name, source.id, source.channel) == (name, before.id, before.channel)
        assert off_by_deg(source) < 2
    assert not desk.arrangement.seats
    change("ignore", 60, 20, 10)
    assert not analyzer.process(next(hops))[-1].sources
    change("ignore/clear")
    assert analyzer.process(next(hops))[-1].sources[0].id == before.id


def test_a_refused_change_changes_nothing():
    _, desk, change = controlled(max_sources=2)
    change("seat", "a", 0, 0), change("seat", "b", 90, 0)
    before = desk.arrangement
    for message, words in (
        (("seat", "c", 180, 0), "--max-sources"),
        (("seat", "a\nb", 0, 0), "printable"),
        (("seat", "a", 92, 0), "degrees apart"),
        (("seat/rename", "a", "B"), "another seat"),
        (("seat/remove", "c"), "no seat"),
        (("ignore", 0, 91, 5), "elevation"),
        (("rotate", float("nan"), 0, 0), "numbers"),
    ):
        with pytest.raises(InputError, match=words):
            change(*message)
    assert desk.arrangement == before


def test_forgetting_keeps_the_named_seats_alone():
    analyzer, _, change = controlled()
    analyzer.process(in_turns(2, (60, 20), (-90, 0)))
    change("seat", "Ann", 60, 20), change("forget")
    assert [seat.name for seat in analyzer.known_seats()] == ["Ann"]
    frames = analyzer.process(in_turns(2, (60, 20), (-90, 0)))
    assert {(source.id, source.name) for frame in frames for source in frame.sources} == {(1, "Ann"), (3, None)}


def test_a_new_front_moves_seats_zones_and_walls_alike():
    (analyzer, desk, change) = controlled(3)
    (scene, _) = room_scene(1)
    frame = analyzer.process(scene)[-1]
    azimuth_deg = frame.sources[0].azimuth_deg
    elevation_deg = frame.sources[0].elevation_deg
    (
        change("seat", "Ann", azimuth_deg, elevation_deg),
        change("ignore", azimuth_deg + 90, 0, 10),
        change("front", azimuth_deg),
    )
    after = analyzer.process(scene)[-1]
    assert after.sources[0].name == "Ann"
    assert off_by_deg(after.sources[0], 0, elevation_deg) < 2
    assert desk.arrangement.ignore[0] == pytest.approx((90, 0, 10), abs=0.01)
    assert frame.walls
    for wall in frame.walls:
        assert min(off_by_deg(new, wall.azimuth_deg - azimuth_deg, wall.elevation_deg) for new in after.walls) < 5


def test_a_live_turn_gives_what_the_option_gives():
    scene = plane_wave(2, echoes=[(0, -50, 5, 0.5)])
    rotate = (30.0, 20.0, -40.0)
    analyzer, _, change = controlled(rotate=(-70.0, 5.0, 0.0))
    change("rotate", *rotate)
    live, given = (each.process(scene)[-1].sources[0] for each in (analyzer, Analyzer(2, RATE, rotate=rotate)))
    for one, other in ((live, given), (live.reflections[0], given.reflections[0])):
        assert off_by_deg(one, other.azimuth_deg, other.elevation_deg) < 1


def test_people_stay_where_they_are_while_a_tracked_head_turns(rng):
    (analyzer, _, change) = controlled()
    places = ((60, 20), (10, 0))
    analyzer.process(in_turns(2, *places))
    for identity, place in [*enumerate(places, 1)] * 2:
        heard = []
        for hop, dry in enumerate(np.split(synthetic_talker(2, rng), 125)):
            rotate = (70 * np.sin(2 * np.pi * hop / 125), 15 * np.sin(4 * np.pi * hop / 125), 0.0)
            seen = to_azimuth_elevation(*from_azimuth_elevation(*place) @ orientation_matrix(*rotate))
            change("rotate", *rotate)
            block = np.outer(dry, sn3d(*seen, 2)) + 0.01 * rng.standard_normal((HOP, 9))
            heard += [s for s in analyzer.process(block)[0].sources if s.active and hop > 30]
        assert {source.id for source in heard} == {identity}
        assert np.median([off_by_deg(source, *place) for source in heard]) < 8


def test_the_walls_outlast_a_turn(rng):
    room = Room((5.6, 4.4, 2.8), 0.3, (2.5, 2.1, 1.2))
    (analyzer, _, change) = controlled(3)
    scene = with_noise(room.response(np.array([3.6, 3.2, 1.6]), 3).render(synthetic_talker(4, rng)), 30, rng)
    before = analyzer.process(scene)[-1].walls
    change("rotate", 50, 0, 0)
    assert len(before) > 2
    assert analyzer.process(scene[:HOP])[-1].walls == before


def test_changes_leave_no_gap_or_click_in_the_stems():
    low_pass = signal.butter(8, 2000, fs=RATE, output="sos")
    scene = signal.sosfilt(low_pass, plane_wave(2, seconds=4), axis=0)
    messages = [
        ("seat", "Ann", 60, 20),
        ("seat", "Bo", -90, 0),
        ("rotate", 0.5, 0, 0),
        ("front", 60),
        ("ignore", 120, 0, 20),
    ]
    messages += [("seat/rename", "Ann", "Cy"), ("seat", "Bo", 170, 0), ("seat/remove", "Cy")]
    (analyzer, _, change) = controlled(stems=True)
    parts = []
    for block, message in zip(np.split(scene, 8), messages, strict=True):
        parts.append(analyzer.separate(block)[1][:, 0])
        change(*message)
    stem = np.concatenate(parts)[RATE // 4 :]
    plain = LabAnalyzer(2, RATE, stems=True).separate(scene)[1][RATE // 4 :, 0]
    assert abs(stem - plain).max() < 0.03 * abs(plain).max()


def test_a_declared_seat_is_a_beam_that_can_be_aimed(rng):
    """The sound is ignored, so that it gets no stem of its own."""
    (analyzer, _, change) = controlled(3, stems=True)
    levels = []
    change("ignore", 125, 0, 10)
    for azimuth_deg in (-80, 100):
        change("seat", "beam", azimuth_deg, 0)
        stems = analyzer.separate(0.1 * rng.standard_normal((2 * RATE, 1)) * sn3d(125, 0, 3))[1]
        levels.append(stems[RATE:, 0].std())
    assert levels[1] > 3 * levels[0] > 0


def test_an_ignored_noise_masks_no_neighbour(rng):
    room = Room((5.6, 4.4, 2.8), 0.35, (2.5, 2.1, 1.2))
    dry = synthetic_talker(10, rng)
    person, noise = (room.response(room.mic_m + 1.4 * from_azimuth_elevation(azimuth, 10), 2) for azimuth in (0, 41))
    dry[: 3 * RATE] = 0
    frames = Analyzer(2, RATE, ignore=[(41, 10, 20)]).process(person.render(dry) + noise.render(pink_noise(10, rng)))
    assert not any(frame.sources for frame in frames[:180])
    assert np.mean([any(s.active and off_by_deg(s, 0, 10) < 10 for s in f.sources) for f in frames[250:]]) > 0.85
