"""The default method's kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core.default import bands
from gtvv.core.default.array_gains import ArrayGains
from gtvv.core.default.atoms import ATOM, METRES_A_SAMPLE, fill_phasor
from gtvv.core.default.beam import Beam, Heard
from gtvv.core.default.fading import measure_overlap
from gtvv.core.default.finder import Finder
from gtvv.core.default.ownership import share_out
from gtvv.core.default.precedence import Precedence
from gtvv.core.default.pursuit import Pursuit
from gtvv.core.default.ranging import estimate_range
from gtvv.core.default.velocity import VelocityVector, Workspace
from gtvv.core.default.walls import WallMap
from gtvv.core.default.weights import ONSET, BinWeights
from gtvv.core.directions import angle_between_deg, from_azimuth_elevation, spiral_grid
from gtvv.core.encoding import channel_orders
from gtvv.core.harmonics import n3d_harmonics
from gtvv.tools.simulation.room import Room

ORDER, CHANNELS = 2, 9
OMEGA = np.arange(512) * np.pi / 512
DOA = from_azimuth_elevation(40, 10)
BLUR = np.exp(-0.5 * (((np.arange(512) // 16 + 0.5)[:, None] - np.arange(33)) / 1.5) ** 2)
BLUR[BLUR <= 1e-4] = 0


def split(values):
    return np.array([values.real, values.imag], np.float32)


def joined(pair):
    return pair[0] + 1j * pair[1]


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def to_bins(knots):
    return np.interp((np.arange(512) + 0.5) / 16, np.arange(33), knots)


def atoms_of(directions, delays, gains, phases=0.0):
    atoms = np.zeros(len(delays), ATOM)
    atoms["x"], atoms["y"], atoms["z"] = np.transpose(directions)
    atoms["delay"], atoms["gain"], atoms["phase_rad"] = delays, gains, phases
    atoms["confidence"], atoms["spread_rad"] = 0.95, 0.01
    return atoms


def model_of(atoms, gains=1.0):
    harmonics = n3d_harmonics(np.column_stack([atoms["x"], atoms["y"], atoms["z"]]), ORDER)
    phasors = atoms["gain"][:, None] * np.exp(1j * (atoms["phase_rad"][:, None] - atoms["delay"][:, None] * OMEGA))
    return gains * (harmonics.T @ phasors)


def uneven_array(rng):
    array = ArrayGains(ORDER)
    array.gains[:] = rng.uniform(0.5, 1.2, array.gains.shape)
    array.channels[:] = (array.gains[channel_orders(ORDER)] ** 2).sum(axis=0)
    return array


def listen(bins, array):
    inverse_power = (1 / (abs(bins) ** 2).sum(axis=0)).astype(np.float32)
    heard = Heard(split(bins), inverse_power, np.ones((2, 512), np.float32), array.gains, array.channels)
    beam = Beam(ORDER, np.zeros((2, 512), np.float32), np.zeros(512, np.float32), DOA.copy())
    beam.listen(heard)
    return heard, beam


def test_bands(rng):
    values, weights = rng.random((2, 512)).astype(np.float32)
    knots, line = np.zeros(33, np.float32), np.zeros(512, np.float32)
    bands.smooth(values, weights, knots, line)
    bands.interpolate(knots, line, np.zeros(512, np.float32))
    np.testing.assert_allclose(line, to_bins(values * weights @ BLUR), rtol=1e-4)


@given(st.floats(0, 2), st.floats(-3.2, 3.2), st.floats(0, 512))
def test_phasor(gain, phase_rad, delay):
    pair = np.zeros((2, 512), np.float32)
    fill_phasor(gain, phase_rad, delay, *pair)
    np.testing.assert_allclose(joined(pair), gain * np.exp(1j * (phase_rad - OMEGA * delay)), atol=1e-5)


def test_onset_weights(rng):
    weights, envelope, smoothed = BinWeights(8000), 0, []
    for level in rng.uniform(0.1, 3, 40) ** 2:
        bins = level * noise(rng, 4, 512)
        weights.update(split(bins))
        power = (abs(bins) ** 2).sum(axis=0)
        smoothed.append(0.7 * smoothed[-1] + 0.3 * power if smoothed else power)
        onset, above = (np.maximum(0, 1 - x / power) for x in (envelope, 3.6 * np.min(smoothed, axis=0)))
        np.testing.assert_allclose(weights.weights[ONSET], weights.passband * (onset * above) ** 2, atol=1e-4)
        envelope = np.maximum(0.8 * envelope, power)


def test_beam(rng):
    bins, array = noise(rng, CHANNELS, 512), uneven_array(rng)
    heard, beam = listen(bins, array)
    plane = array.gains[channel_orders(ORDER)] * n3d_harmonics(DOA, ORDER)[:, None]
    share, chance = abs((plane * bins).sum(axis=0)) ** 2, (abs(plane * bins) ** 2).sum(axis=0)
    np.testing.assert_allclose(joined(beam.reference), (plane * bins).sum(axis=0) / array.channels, atol=1e-5)
    assert beam.onset_strength == pytest.approx(
        ((share - chance) * heard.inverse_power / array.channels).sum(), abs=1e-3
    )


def test_ownership(rng):
    weights, shares = rng.random((2, 512), np.float32), rng.random((3, 512), np.float32)
    owned, left, ones = np.zeros((3, 512), np.float32), np.zeros(512, np.float32), np.ones(512, np.float32)
    share_out(weights, ones, 9 * ones, shares, np.array([2, 0]), owned, left)
    weight, claims = weights[0] + 0.03 * weights[1], (shares / (1.02 - shares)) ** 3
    np.testing.assert_allclose(
        owned[2], weight * claims[2] / (claims[0] + claims[2]) * np.minimum(1, 2 * shares[2]), atol=1e-5
    )
    np.testing.assert_allclose(left, weight * np.maximum(0, 1 - shares[[0, 2]].max(axis=0) / (0.2 + 1 / 9)), atol=1e-5)


def test_finder(rng):
    bins, weights, direction = noise(rng, CHANNELS, 512), rng.random(512, np.float32), np.zeros(3)
    Finder(ORDER).search(split(bins), weights, np.array([DOA]), np.array([0]), direction)
    grid = spiral_grid(400)
    grid = grid[angle_between_deg(grid, DOA) > 40]
    covariance, harmonics = np.tril((bins * weights @ bins.conj().T).real, -1), n3d_harmonics(grid, ORDER)
    assert direction == pytest.approx(grid[(harmonics @ covariance * harmonics).sum(axis=1).argmax()])


def test_residual(rng):
    array, vector, cross = uneven_array(rng), VelocityVector(ORDER, Workspace(ORDER)), 0
    gains, harmonics = array.gains[channel_orders(ORDER)], n3d_harmonics(DOA, ORDER)[:, None]
    for _ in range(5):
        bins, weight = (
            gains * harmonics * noise(rng, 512) + 0.4 * noise(rng, CHANNELS, 512),
            rng.random(512, np.float32),
        )
        heard, beam = listen(bins, array)
        vector.add(heard, beam, weight, 0.9)
        cross = 0.9 * cross + weight * heard.inverse_power / (1 - beam.share / 2) * bins * joined(beam.reference).conj()
    atoms = atoms_of(spiral_grid(5), [20.3, 55, 91.7, 200, 480], rng.uniform(0.1, 0.4, 5), rng.normal(size=5))
    vector.explain(atoms, beam, array)

    w, echoes = gains * harmonics / array.channels, model_of(atoms, gains)
    mass = (w * cross).sum(axis=0).real * array.channels
    excess = np.maximum((abs(cross) ** 2).sum(axis=0) * array.channels / mass**2 - 1, 0)
    trust = mass / (mass + 2 * np.sqrt(mass).mean() ** 2 + 0.02) / (1 + 0.6 * excess)
    rest = cross / (w * cross).sum(axis=0) * (1 + (w * echoes).sum(axis=0)) - echoes
    residual = trust * gains * (rest - [to_bins(line) for line in rest * trust @ BLUR / (trust @ BLUR)])
    residual -= 0.7 * gains * w * (echoes.conj() * residual).sum(axis=0)
    np.testing.assert_allclose(vector.lags, np.fft.irfft(residual, 1024), atol=2e-5)
    np.testing.assert_allclose(vector.pull, (trust * gains * rest.real).sum(axis=1), rtol=1e-3, atol=1e-2)


def test_the_pursuit_converges_on_the_echoes_of_an_exact_gtvv(rng):
    directions = from_azimuth_elevation([40, -100, -100, 60], [-50, 5, 5, 25])  # two from one place, one in the beam
    truth = atoms_of(directions, [60.3, 150.5, 290.9, 101.2], [0.5, 0.3, 0.2, 0.3], [0, 0, 0, 0])
    array, vector, pursuit = ArrayGains(ORDER), VelocityVector(ORDER, Workspace(ORDER)), Pursuit(ORDER)
    response = n3d_harmonics(DOA, ORDER)[:, None] + model_of(truth)
    heard, beam = listen(response + 0.02 * noise(rng, CHANNELS, 512), array)
    vector.add(heard, beam, BinWeights(8000).passband, 0.0)
    for _ in range(60):
        vector.explain(pursuit.atoms, beam, array)
        pursuit.step(vector, array, beam)
    found = np.sort(pursuit.atoms[pursuit.atoms["gain"] > 0.05], order="delay")
    truth = np.sort(truth, order="delay")
    for field, tolerance in (("delay", 0.02), ("gain", 0.02), ("x", 0.02), ("y", 0.02), ("z", 0.02)):
        assert found[field] == pytest.approx(truth[field], abs=tolerance)


def test_array_gains_settle_on_the_direct_sound():
    array, harmonics, roll_off = ArrayGains(ORDER), n3d_harmonics(DOA, ORDER), np.linspace(0, 1, 33)
    direct = harmonics[:, None] * np.where(channel_orders(ORDER)[:, None] == 2, roll_off, 1)
    for _ in range(400):
        array.learn(split(direct + 0j), np.full(33, 50, np.float32), harmonics)
    np.testing.assert_allclose(array.gains, [np.ones(512), np.ones(512), to_bins(roll_off)], atol=1e-3)


def test_overlap_of_steady_noise_is_that_of_the_window(rng):
    window, state, ones = np.hamming(1024), np.zeros((4, 512), np.float32), np.ones(512, np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(rng.standard_normal(50_000), 1024)[::256]
    for bins in np.fft.rfft(frames * window)[:, :512]:
        overlap = measure_overlap(split(bins), ones, ones, ones, 1.0, state)
    assert overlap == pytest.approx(window[256:] @ window[:-256] / (window @ window), abs=0.02)


def test_precedence_tells_which_came_first(rng):
    precedence = Precedence(3)
    for _ in range(90):
        first = noise(rng, 512)
        references = np.array([split(b) for b in (first * np.exp(-90j * OMEGA), first, noise(rng, 512))])
        precedence.update(references, np.ones((3, 512), np.float32), np.arange(3))
    assert precedence.leads[0][1] > 0.7
    assert precedence.leads[1][0] < -0.7
    assert np.abs(precedence.leads[2]).max() < 0.03


@pytest.mark.parametrize("height_m", [0.0, 1.2])
def test_exact_echoes_give_the_range_and_the_six_walls(height_m):
    room = Room((5.3, 4.1, 2.9), 0.2, (2.0, 1.5, 1.2))
    truth = room.response(np.array([3.4, 2.6, 1.6]), 0)
    early = np.argsort(truth.echo_delays_ms)[:28]
    atoms = atoms_of(truth.echo_directions[early], truth.echo_delays_ms[early] * 16, truth.echo_gains[early])
    assert atoms["delay"][0] * METRES_A_SAMPLE == pytest.approx(truth.echo_delays_ms.min() * 0.343)
    range_m, error = estimate_range(atoms, 4, truth.direction, 0.001, height_m, np.zeros((28, 3)))
    assert range_m == pytest.approx(truth.distance_m, rel=1e-6)
    walls = WallMap()
    for _ in range(10):
        walls.add(atoms, truth.direction, range_m, error)
    normals, distances_m = room.walls()
    found = sorted((*np.round(wall.normal), wall.distance_m) for wall in walls.walls)
    assert np.array(found) == pytest.approx(np.array(sorted(zip(*normals.T, distances_m, strict=True))), abs=1e-3)
