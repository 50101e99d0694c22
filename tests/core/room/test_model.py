"""The room's model, on echoes that come from geometry and not from sound."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gtvv.core import Frame, Reflection, Source, Wall
from gtvv.core.microphone.encoding import from_convention
from gtvv.core.numerics.directions import from_azimuth_elevation, to_azimuth_elevation
from gtvv.core.pipeline.response_room import ResponseRoom
from gtvv.core.room import belief, naming, ranging, view, walls
from gtvv.tools.lab.experiments.walls import count_walls
from gtvv.tools.lab.simulation.room import Room, random_room

ROOM = Room((5.3, 4.1, 2.9), 0.2, (2.0, 1.5, 1.2))
PLACES = np.array([[3.4, 2.6, 1.6], [0.9, 2.9, 1.2], [3.9, 0.7, 1.5], [0.7, 0.8, 1.7]])


def frame_of(direction, directions, delays_ms, gains):
    rows = enumerate(zip(directions.tolist(), delays_ms, gains, strict=True), 1)
    echoes = tuple(Reflection(i, *to_azimuth_elevation(*towards), ms, gain, 0.95) for i, (towards, ms, gain) in rows)
    return Frame(0, 0.0, (Source(1, *to_azimuth_elevation(*direction), 1, None, None, echoes),))


def heard(place, room=ROOM, wanted=lambda truth: truth.echo_bounces < 3, bend=lambda directions: directions):
    truth = room.response(place, 0)
    kept = np.flatnonzero(wanted(truth))
    kept = kept[np.argsort(truth.echo_delays_ms[kept])][:16]
    directions = bend(truth.echo_directions[kept])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return frame_of(truth.direction, directions, truth.echo_delays_ms[kept], truth.echo_gains[kept])


def floor_alone(truth):
    return (truth.echo_bounces == 1) & (truth.echo_directions[:, 2] < -0.5)


def new_room(order=3, height_m=None):
    return ResponseRoom(from_convention("ambix", order), height_m)


def range_error(frame, place, room=ROOM):
    return abs(frame.sources[0].distance_m / np.linalg.norm(place - room.mic_m) - 1)


def test_a_paths_slopes_are_those_of_its_geometry(rng):
    state = belief.RoomBelief.new()
    trial = belief.PathTrial.new()
    echo = view.Echo.new()
    state.source_m[:] = (1.0, 0.7, 0.3)
    state.covariance[:] = np.eye(len(state.offsets))
    state.offset_count = len(state.offsets)
    for plane, azimuth_deg in zip(state.planes, (20, 130), strict=False):
        plane.normal[:], plane.sideways[:] = from_azimuth_elevation([azimuth_deg, azimuth_deg + 90], [25, 0])
        plane.distance_m = 2.0
    echo.direction[0] = 1
    belief.try_path(state, echo, (0, 1), 1.0, trial)

    def detour_m(offsets):
        image = state.source_m * np.exp(offsets[belief.RANGE])
        source = image
        for index, plane in enumerate(state.planes[:2]):
            further_m, round_rad, up_rad = offsets[belief.state_index(index) :][:3]
            normal = plane.normal + round_rad * plane.sideways + up_rad * np.cross(plane.sideways, plane.normal)
            normal = Rotation.from_rotvec([*offsets[belief.TILT :][:2], 0]).apply(normal)
            image = image + 2 * (plane.distance_m + further_m - image @ normal) * normal
        return np.linalg.norm(image) - np.linalg.norm(source)

    step = 1e-6 * rng.standard_normal(len(state.offsets))
    step[1:3] = 0  # the source's own angles have tangents of the kernel's choosing
    assert trial.gains[0] @ step == pytest.approx(detour_m(step) - detour_m(0 * step), rel=1e-3)


@pytest.mark.parametrize("height_m", [None, 1.2])
def test_exact_echoes_give_the_range_the_six_walls_and_each_echos_wall(height_m):
    room = new_room(height_m=height_m)
    frames = [room.locate(heard(place)) for place in PLACES]
    assert max(map(range_error, frames, PLACES)) < 0.01
    assert count_walls(frames[-1].walls, ROOM) == (6, 0)
    assert [*naming.room_size_m(frames[-1].walls).values()] == pytest.approx(ROOM.size_m, abs=0.03)
    assert not room.findings
    names = naming.wall_names(frames[-1].walls)
    truth = ROOM.response(PLACES[-1], 0)
    for echo in frames[-1].sources[0].reflections:
        is_single = truth.echo_bounces[abs(truth.echo_delays_ms - echo.delay_ms).argmin()] == 1
        assert (echo.wall in names) == is_single
        assert not (is_single and echo.elevation_deg < -45) or names[echo.wall] == "floor"


def test_noisy_directions_in_any_room_give_no_wrong_range_and_few_false_walls(rng):
    errors = []
    counts = []
    for _ in range(20):
        shoebox = random_room(rng, rt60_s=0.2)
        room = new_room(order=1)
        for place in (shoebox.random_source(rng) for _ in range(3)):
            frame = room.locate(heard(place, shoebox, bend=lambda exact: exact + rng.normal(0, 0.06, exact.shape)))
            errors += [range_error(frame, place, shoebox)] if frame.sources[0].distance_m else []
        counts.append(count_walls(frame.walls, shoebox))
    assert len(errors) > 55
    assert max(errors) < 0.25
    assert np.median(errors) < 0.03
    assert np.mean(counts, axis=0) == pytest.approx([5.7, 0], abs=0.3)


def test_delays_correct_a_microphone_that_hears_every_echo_too_shallow():
    frame = new_room(order=1).locate(heard(PLACES[0], bend=lambda exact: exact * [1, 1, 0.8]))
    assert range_error(frame, PLACES[0]) < 0.04


def test_one_echo_at_first_order_gives_a_range_only_with_the_height_or_with_a_floor_that_others_found():
    place = np.array([3.5, 1.5, 1.2])
    alone = heard(place, wanted=floor_alone, bend=lambda exact: exact * [1, 1, 0.9])
    taught = new_room(order=1)
    taught.locate(heard(PLACES[1]))
    blind = new_room(order=1).locate(alone)
    assert (blind.sources[0].distance_m, blind.walls) == (None, ())
    assert max(range_error(room.locate(alone), place) for room in (taught, new_room(1, 1.2))) < 0.1


def test_a_place_that_is_heard_again_and_again_grows_no_surer():
    room = new_room()
    frame = heard(PLACES[0], wanted=lambda truth: truth.echo_bounces == 1)
    first = room.locate(frame)
    assert first.walls
    assert [room.locate(frame) for _ in range(20)][-1] == first


def searched(found, distance_m, is_still=True):
    """One search, which is sure of that range, or with None has heard no echo."""
    search = ranging.Search.new()
    search.weights[:] = 1
    search.means[:] = np.log(distance_m or np.geomspace(0.5, 8, len(search.means)))
    search.errors[:] = 0.05
    ranging.weigh_search(found, search, distance_m or 2.0, is_still)
    if found.is_borne_out:
        found.distance_m = distance_m
    return bool(found.is_sure)


def test_a_still_sources_range_follows_the_mean_of_its_searches_and_a_walkers_the_last():
    fluke = [None, None, None, 1.1, None, None]
    found = ranging.Range.new()
    assert not any(searched(found, distance_m) for distance_m in fluke)
    found = ranging.Range.new()
    are_sure = [searched(found, distance_m) for distance_m in (3.0, 3.0, None, None, None)]
    assert all(are_sure[:3]) and not are_sure[-1]
    found = ranging.Range.new()
    assert [searched(found, distance_m, is_still=False) for distance_m in fluke] == [0, 0, 0, 1, 0, 0]


def test_the_range_of_a_still_source_is_steadied_and_a_walkers_is_not(rng):
    def reported_m(found, heard_m, is_still):
        found.distance_m = heard_m or 1.0
        found.is_sure = heard_m is not None
        ranging.report(found, is_still)
        return found.reported_m

    found = ranging.Range.new()
    heard_m = rng.normal(2.0, 0.2, 200)
    assert [reported_m(found, each, False) for each in heard_m] == pytest.approx(heard_m)
    assert np.std([reported_m(found, each, True) for each in heard_m]) < 0.4 * np.std(heard_m)
    assert [reported_m(found, each, True) for each in (None, 3.0, 3.2)] == pytest.approx([0, 3.0, 3.1])


@pytest.mark.parametrize(("behind_m", "odds", "expected_m"), [(2.2, 100, 2.2), (2.2, 2, 2.0), (2.4, 100, 2.0)])
def test_a_sure_plane_just_behind_a_surer_one_is_the_wall(behind_m, odds, expected_m):
    state = belief.RoomBelief.new()
    known = walls.WallMap.new()
    for plane, distance_m, its_odds in zip(state.planes, (2.0, behind_m), (1000, odds), strict=False):
        plane.normal[0] = 1
        plane.is_upright = True
        plane.odds = its_odds
        plane.distance_m = distance_m
        plane.farthest_m = distance_m
    walls.publish(known, state)
    assert [wall.distance_m for wall in known.pool if wall.id] == [expected_m]


def test_a_wrong_height_is_named_and_not_used():
    room = new_room(height_m=1.7)
    frame = room.locate(heard(PLACES[0]))
    assert "1.20 m below the microphone, and not 1.70" in room.findings[0].advice
    assert range_error(frame, PLACES[0]) < 0.01
    assert [round(wall.distance_m, 1) for wall in frame.walls if wall.elevation_deg < -45] == [1.2]


def test_a_microphone_that_was_moved_loses_its_walls(caplog):
    room = new_room()
    moved = dataclasses.replace(ROOM, mic_m=(2.7, 2.1, 1.2))
    for place in PLACES:
        room.locate(heard(place))
    with caplog.at_level("INFO"):
        frame = room.locate(heard(np.array([1.0, 3.2, 1.5]), moved))
    assert caplog.text.count("seems to have moved") == 1
    found, false = count_walls(frame.walls, moved)
    assert (found >= 5, false) == (True, 0)


def test_walls_have_everyday_names():
    planes = [(0, -90, 0.2), (0, -90, 0.95), (10, 88, 1.6), (4, 1, 2), (-176, 0, 3), (130, 0, 2), (90, 50, 2)]
    walls = [Wall(i, tuple(from_azimuth_elevation(a, e)), a, e, m, 1) for i, (a, e, m) in enumerate(planes)]
    names = ["table", "floor", "ceiling", "front wall", "back wall", "back left wall", "slope above, left"]
    assert [*naming.wall_names(walls).values()] == names
    assert naming.size_in_words(naming.room_size_m(walls)) == "5.00 m long, 2.55 m high"
    assert naming.room_size_m([walls[0], walls[2]])["height"] is None
