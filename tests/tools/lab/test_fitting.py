import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from gtvv.core import fitted
from gtvv.core.fitted import network
from gtvv.core.numerics.records import Record
from gtvv.tools.lab.fitting.command import MODELS
from gtvv.tools.lab.fitting.remix import remixed
from gtvv.tools.lab.fitting.training import odds_slope, quantile_slope, train
from gtvv.tools.lab.simulation.measured import Measurement, read_arrivals
from gtvv.tools.lab.simulation.room import Response
from support import sn3d


class Pair(Record):
    a: float
    b: float


def test_a_fit_is_calibrated_and_the_kernel_gives_its_values(rng, monkeypatch):
    rows = rng.normal([5, 0], [2, 0.1], (20_000, 2))
    odds = abs(rows[:, 0] - 5) - 10 * rows[:, 1]
    shares = np.ones(len(rows))
    fit = train(rows, rng.random(len(rows)) < special.expit(odds), shares, odds_slope, 1e-4)
    assert abs(special.expit(fit(rows)) - special.expit(odds)).mean() < 0.02
    noisy = odds + rng.standard_normal(len(rows))
    assert (noisy < train(rows, noisy, shares, quantile_slope, 1e-4)(rows)).mean() == pytest.approx(0.68, abs=0.02)
    monkeypatch.setattr(network, "load", lambda _: fit.table(["a", "b"]))
    network.set_up(compiled := network.Network.new(), "any", Pair.dtype.names)
    for row in (rows[0], rows[1], np.array([1e6, -1e6])):
        assert network.evaluate(compiled, row.view(Pair.dtype)) == pytest.approx(fit(row), abs=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_each_table_was_fitted_to_the_features_of_today(name):
    assert tuple(fitted.load(name)["features"]) == MODELS[name].features.dtype.names


def test_the_refit_command_reports_and_writes_nothing_unasked():
    before = fitted.path_of("confidence").read_bytes()
    command = [sys.executable, "-m", "gtvv.tools.lab.fitting", "--rooms", "8"]
    assert "left out" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert fitted.path_of("confidence").read_bytes() == before


def test_a_remix_keeps_the_direct_sound_and_moves_the_echoes_as_one(rng):
    ir = np.zeros((2000, 9))
    ir[[100, 180, 300]] = sn3d(20, 10, 2), 0.5 * sn3d(100, -40, 2), 0.4 * sn3d(-120, 5, 2)
    before = Response(**vars(read_arrivals(ir, 2.0)), ir=ir)
    after = remixed(Measurement("hall", before, 1.2), rng).response
    old, new = (each.echo_directions[:2] for each in (before, after))
    assert after.direction == pytest.approx(before.direction)
    assert np.isnan(after.distance_m)
    assert after.echo_delays_ms[1] - after.echo_delays_ms[0] == pytest.approx(7.5, abs=0.05)
    assert [*new[:, 2], new[0] @ new[1]] == pytest.approx([*old[:, 2], old[0] @ old[1]], abs=0.08)
    assert old[0] @ new[0] < 0.99
