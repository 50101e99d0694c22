import numpy as np
import pytest

from gtvv.core.microphone.shape import Shape
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.room.ranging import Range, Ranger, estimate_range, set_up
from gtvv.core.room.walls import WallMap, observe
from gtvv.tools.lab.simulation.room import Room
from twins import echoes_of


@pytest.mark.parametrize("height_m", [0.0, 1.2])
def test_exact_echoes_give_the_range_and_the_six_walls(height_m):
    room = Room((5.3, 4.1, 2.9), 0.2, (2.0, 1.5, 1.2))
    truth = room.response(np.array([3.4, 2.6, 1.6]), 0)
    early = np.argsort(truth.echo_delays_ms)[:28]
    echoes = echoes_of(truth.echo_directions[early], truth.echo_delays_ms[early] * 16, truth.echo_gains[early])
    ranger, found, walls = Ranger.new(), Range.new(), WallMap.new()
    ranger.order, ranger.mic_height_m, echoes.noise_rad = 4, height_m, 0.001
    ranger.direction[:], ranger.direction_error_rad, walls.mic_height_m = truth.direction, 0.005, height_m
    estimate_range(ranger, echoes, found)
    assert found.distance_m == pytest.approx(truth.distance_m, rel=1e-6)
    for _ in range(10):
        observe(walls, echoes, truth.direction, found)
    normals, distances_m = room.walls()
    planes = sorted((*np.round(wall.normal), wall.distance_m) for wall in walls.pool if wall.is_genuine)
    assert np.array(planes) == pytest.approx(np.array(sorted(zip(*normals.T, distances_m, strict=True))), abs=1e-3)


def mirrored(source_m, *planes):
    """The echoes of planes given as (azimuth, elevation, distance)."""
    normals = from_azimuth_elevation(*np.transpose(planes)[:2])
    images = source_m + 2 * (np.transpose(planes)[2] - normals @ source_m)[:, None] * normals
    paths_m = np.linalg.norm(images, axis=1)
    return echoes_of(images / paths_m[:, None], (paths_m - np.linalg.norm(source_m)) / 343 * 16_000, 0.4)


def walls_after(sightings, height_m=0.0):
    walls, found, source_m = WallMap.new(), Range.new(), np.array([2.0, 0, 0])
    found.distance_m, found.error, walls.mic_height_m = 2, 0.02, height_m
    for plane in sightings:
        observe(walls, mirrored(source_m, plane), source_m / 2, found)
    return [round(wall.distance_m, 2) for wall in walls.pool if wall.is_genuine]


def test_a_wall_is_reported_once_and_only_when_well_supported():
    floor, askew = (0, -90, 1.2), (180, -70, 1.1)
    assert walls_after([floor] * 5) == []
    assert walls_after([askew] * 15 + [floor] * 30) == [1.2]
    assert walls_after([askew] * 30) == [1.1]
    assert walls_after([askew] * 30, height_m=1.2) == []


def test_a_range_that_puts_the_source_under_the_floor_is_none():
    source_m, ranger, found = np.array([3.0, 0, -1.5]), Ranger.new(), Range.new()
    ranger.order, ranger.direction[:], ranger.direction_error_rad = 4, source_m / np.linalg.norm(source_m), 0.005
    for ranger.floor_m, expected_m in ((2.0, np.linalg.norm(source_m)), (1.2, 0)):
        estimate_range(ranger, mirrored(source_m, (0, 90, 1.6)), found)
        assert found.distance_m == pytest.approx(expected_m)


def test_corners_give_the_range_from_delays_when_elevations_are_off():
    truth = Room((5.3, 4.1, 2.9), 0.2, (2.0, 1.5, 1.2)).response(np.array([3.4, 2.6, 1.6]), 0)
    early = np.argsort(truth.echo_delays_ms)[:16]
    directions = truth.echo_directions[early] * [1, 1, 1.15]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    echoes = echoes_of(directions, truth.echo_delays_ms[early] * 16, truth.echo_gains[early])
    ranger, found, echoes.atoms["spread_rad"] = Ranger.new(), Range.new(), 0.05
    ranger.order, ranger.direction[:], ranger.direction_error_rad = 1, truth.direction, 0.02
    estimate_range(ranger, echoes, found)
    assert ranger.corners.distance_m < 0.85 * truth.distance_m
    assert found.distance_m == pytest.approx(truth.distance_m, rel=0.04)
    assert not echoes.atoms["is_corner"][:16][truth.echo_bounces[early] == 1].any()


def test_a_range_that_keeps_changing_is_trusted_less(rng):
    def after_wobbling(spread):
        source_m, ranger, found, trusts = np.array([2.0, 0, 0.3]), Ranger.new(), Range.new(), []
        set_up(ranger, 2, Shape(), 0.0)
        ranger.direction[:], ranger.direction_error_rad = source_m / np.linalg.norm(source_m), 0.02
        for scale in np.exp(spread * rng.standard_normal(300)):
            estimate_range(ranger, mirrored(scale * source_m, (0, -90, scale * 1.2)), found)
            trusts.append(found.trust)
        return found.unsteadiness, np.mean(trusts[100:])

    (steady, steady_trust), (unsteady, unsteady_trust) = after_wobbling(0.0), after_wobbling(0.15)
    assert (steady, unsteady) == pytest.approx((0, 0.15 * np.sqrt(2 / np.pi)), abs=0.025)
    assert 1 - unsteady_trust > 2 * (1 - steady_trust)
