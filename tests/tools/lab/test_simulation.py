import numpy as np
import pytest

from gtvv.core import Reflection
from gtvv.tools.lab.simulation.room import Room
from gtvv.tools.lab.simulation.scoring import match_echoes

SOURCE_M = np.array([4.0, 2.0, 1.2])


def test_the_floor_echo_is_where_geometry_puts_it():
    truth = Room((6, 5, 3), 0.3, (2.0, 2.0, 1.2)).response(SOURCE_M, 1)
    first, path_m = truth.echo_delays_ms.argmin(), np.hypot(2, 2.4)
    assert truth.echo_delays_ms[first] == pytest.approx((path_m - 2) / 0.343)
    assert truth.echo_directions[first] == pytest.approx(np.array([2, 0, -2.4]) / path_m)
    direct = abs(truth.ir[:, 0]).argmax()
    at_floor = truth.ir[direct + round(truth.echo_delays_ms[first] * 16)]
    assert at_floor[2] / at_floor[3] == pytest.approx(-1.2, rel=0.2)
    assert (truth.echo_bounces == 1).sum() == 6
    echo = Reflection(1, 0, -50.2, truth.echo_delays_ms[first], 0.5, 1)
    assert match_echoes([echo, echo], truth) == [first, None]


@pytest.mark.parametrize("rt60_s", [0.16, 0.44])
def test_the_response_decays_at_the_asked_rate(rt60_s):
    omni = Room((5, 4, 2.8), rt60_s, (1.5, 1.3, 1.4)).response(SOURCE_M, 0).ir[:, 0]
    decay_db = 10 * np.log10(np.cumsum(omni[::-1] ** 2)[::-1] / (omni**2).sum() + 1e-12)
    assert 3 * ((decay_db < -5) & (decay_db > -25)).sum() / 16_000 == pytest.approx(rt60_s, rel=0.25)
