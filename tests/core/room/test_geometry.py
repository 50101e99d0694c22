import numpy as np
import pytest

from gtvv.core.room.ranging import Range, Ranger, estimate_range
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
    estimate_range(ranger, echoes, truth.direction, found)
    assert found.distance_m == pytest.approx(truth.distance_m, rel=1e-6)
    for _ in range(10):
        observe(walls, echoes, truth.direction, found)
    normals, distances_m = room.walls()
    planes = sorted((*np.round(wall.normal), wall.distance_m) for wall in walls.pool if wall.is_genuine)
    assert np.array(planes) == pytest.approx(np.array(sorted(zip(*normals.T, distances_m, strict=True))), abs=1e-3)
