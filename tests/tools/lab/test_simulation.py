import json
import re

import numpy as np
import pytest
from scipy import signal

from gtvv.core import Reflection
from gtvv.core.numerics.directions import to_azimuth_elevation
from gtvv.tools.lab.simulation import lifelike, measured, rigs, scenes
from gtvv.tools.lab.simulation.room import Room
from gtvv.tools.lab.simulation.scoring import match_echoes
from support import assert_refused, gtvv, save

SOURCE_M = np.array([4.0, 2.0, 1.2])


def test_the_floor_echo_is_where_geometry_puts_it():
    truth = Room((6, 5, 3), 0.3, (2.0, 2.0, 1.2)).response(SOURCE_M, 1)
    first = truth.echo_delays_ms.argmin()
    path_m = np.hypot(2, 2.4)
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


def test_a_lived_in_room_holds_the_arrivals_that_it_claims(rng):
    room = lifelike.lived_in(Room((6, 5, 3), 0.3, (2.0, 2.3, 1.2)), rng)
    rig = rigs.build(rigs.ideal(4), rng)
    take = scenes.record(room, scenes.staying(SOURCE_M), np.eye(1, 8000)[0], rig, rng)
    truth = take.truth(0)
    read = measured.read_arrivals(take.capsules)
    assert read.direction == pytest.approx(truth.direction, abs=0.05)
    assert (read.echo_bounces == 1).sum() == 4
    for i in np.flatnonzero(read.echo_bounces == 1):
        echo = Reflection(0, *to_azimuth_elevation(*read.echo_directions[i]), read.echo_delays_ms[i], 1, 1)
        (match,) = match_echoes([echo], truth)
        assert read.echo_gains[i] == pytest.approx(truth.echo_gains[match], rel=0.25)


def test_a_two_way_loudspeaker_is_flat_on_its_axis_and_notched_where_its_drivers_are_half_a_wave_apart():
    cabinet = lifelike.Cabinet(np.array([0, 0, 0.343 / 4 / 0.8]), 2000)
    ahead, below = abs(cabinet.pattern(np.array([[1, 0, 0], [0.6, 0, -0.8]])))
    assert ahead == pytest.approx(1)
    assert (lifelike.FREQUENCIES_HZ[below.argmin()], below.min()) == pytest.approx((2000, 0), abs=0.01)
    assert min(below[0], below[-1]) > 0.95


def test_evaluate_scores_a_folder_of_responses_and_refuses_a_bad_one(tmp_path):
    assert_refused(gtvv("evaluate", "--responses", tmp_path), "no WAV files")
    truth = Room((6, 5, 3), 0.3, (2.0, 2.3, 1.2)).response(SOURCE_M, 3)
    save(tmp_path / "hall_1.wav", signal.resample_poly(truth.ir, 3, 1) / 2, 48_000)
    (tmp_path / "truth.json").write_text(json.dumps({"hall": {"mic_height_m": 1.2, "distance_m": {"hall_1.wav": 2}}}))
    row = next(line for line in gtvv("evaluate", "--responses", tmp_path).stdout.splitlines() if "%" in line)
    _, found, real, right, wrong = map(int, re.findall(r"(\d+)%", row))
    assert min(found, real, right) > 70 > 5 > wrong
    (tmp_path / "truth.json").write_text("[1]")
    assert_refused(gtvv("evaluate", "--responses", tmp_path), "truth.json", "mic_height_m")
    (tmp_path / "truth.json").unlink()
    save(tmp_path / "stereo.wav", truth.ir[:, :2])
    assert_refused(gtvv("evaluate", "--responses", tmp_path), "stereo.wav", "2 channels")
