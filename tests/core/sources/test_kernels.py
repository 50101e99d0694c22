"""The kernels that find sources, against plain NumPy."""

import numpy as np
import pytest

from gtvv.core.input import weights
from gtvv.core.numerics.directions import angle_between_deg
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.sources import places
from gtvv.core.sources.ownership import share_out
from gtvv.core.sources.seats import Seats
from twins import CHANNELS, DOA, ORDER, beam_on, joined, microphone_of, noise, spectra_of


def test_only_bins_that_rise_out_of_the_noise_are_onsets(rng):
    found = weights.BinWeights.new()
    weights.set_up(found, 8000)
    levels = np.ones(512)
    means = []
    for hop in range(60):
        levels[100:200] = 1 if hop < 50 else 30 * 0.7 ** (hop - 50)
        weights.weigh_bins(found, spectra_of(levels * noise(rng, 4, 512)), 4)
        means.append((found.onset[100:200].mean(), found.onset[200:400].mean()))
    (sound, rest) = np.array(means[30:]).T
    assert sound[20] > 0.9
    assert max(*sound[:20], *sound[22:], *rest) < 0.03


def test_a_late_echo_is_an_onset_but_no_news(rng):
    found = weights.BinWeights.new()
    weights.set_up(found, 8000)
    for hop in range(63):
        level = {50: 1000, 62: 400}.get(hop, 1)
        weights.weigh_bins(found, spectra_of(level * np.exp(2j * np.pi * rng.random((4, 512)))), 4)
        assert hop != 50 or found.fresh[100:200].min() > 0.9
    assert found.onset[100:200].min() > 0.2
    assert not found.fresh.any()


def test_beam(rng):
    bins = noise(rng, CHANNELS, 512)
    (microphone, gains) = microphone_of(rng)
    beam = beam_on(bins, microphone)
    plane = gains * n3d_harmonics(DOA, ORDER)[:, None]
    product = (plane * bins).sum(axis=0)
    norm = (plane**2).sum(axis=0)
    np.testing.assert_allclose(joined(beam.reference), product / norm, atol=1e-5)
    np.testing.assert_allclose(beam.share, abs(product) ** 2 / norm / (abs(bins) ** 2).sum(axis=0), atol=1e-5)


def test_a_bin_goes_to_the_seat_that_explains_it():
    bins = weights.BinWeights.new()
    seats = Seats.new()
    bins.onset[:] = 1
    bins.inverse_power[:] = 1
    seats.new_onsets.nobody = 1
    seats.awake = 2
    seats.ranking[:2] = (2, 0)
    seats.known["beam"]["share"][:3, :3] = [[0.95, 0.2, 0.01], [1, 1, 1], [0.2, 0.95, 0.01]]
    share_out(seats, bins)
    np.testing.assert_allclose(seats.known["owned"][[0, 2], :3], np.eye(2, 3), atol=0.05)


def test_the_likelihood_of_each_place(rng):
    grid = places.Places.new()
    votes = places.Votes.new()
    bins = weights.BinWeights.new()
    places.set_up(grid, microphone_of()[0], 8000)
    heard = noise(rng, CHANNELS, 512) + 2 * noise(rng, 512) * n3d_harmonics(DOA, ORDER)[:, None]
    bins.onset[100:200] = rng.random(100)
    places.take_votes(votes, grid, spectra_of(heard), bins, False)
    places.count_votes(votes)
    chosen = votes.bins[: votes.count]
    held = votes.weights[: votes.count, None]
    assert chosen.tolist() == [first + bins.onset[first : first + 8].argmax() for first in range(96, 200, 8)]
    waves = n3d_harmonics(grid.directions.T.astype(float), ORDER) / np.sqrt(CHANNELS)
    fits = abs(waves @ (heard / np.linalg.norm(heard, axis=0))[:, chosen]).T ** 2
    densities = np.vectorize(lambda fit: places.density(np.float32(fit)))(fits)
    expected = (1 - held + held * densities / densities.mean(axis=1, keepdims=True)).prod(axis=0)
    assert votes.likelihoods == pytest.approx(expected, rel=2e-3)
    assert angle_between_deg(grid.directions[:, expected.argmax()], DOA) < 10
