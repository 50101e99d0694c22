"""The kernels that find sources, against plain NumPy."""

import numpy as np
import pytest

from gtvv.core.numerics import fourier
from gtvv.core.numerics.directions import angle_between_deg, spiral_grid
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.sources import finder, roster, weights
from gtvv.core.sources.beam import note_response
from gtvv.core.sources.ownership import share_out
from gtvv.core.sources.precedence import Precedence, compare_arrivals
from twins import CHANNELS, DOA, OMEGA, ORDER, beam_on, joined, microphone_of, noise, put, spectra_of


def roster_of(*slots):
    tracks = roster.Roster.new()
    roster.set_up(tracks, ORDER, CHANNELS, 4)
    tracks.count, tracks.slots[: len(slots)] = len(slots), slots
    return tracks


def test_onset_weights(rng):
    found, envelope, smoothed = weights.BinWeights.new(), 0, []
    weights.set_up(found, 8000)
    for level in rng.uniform(0.1, 3, 40) ** 2:
        bins = level * noise(rng, 4, 512)
        weights.weigh_bins(found, spectra_of(bins), 4)
        power = (abs(bins) ** 2).sum(axis=0)
        smoothed.append(0.7 * smoothed[-1] + 0.3 * power if smoothed else power)
        onset, above = (np.maximum(0, 1 - x / power) for x in (envelope, 3.6 * np.min(smoothed, axis=0)))
        np.testing.assert_allclose(found.onset, found.passband * (onset * above) ** 2, atol=1e-4)
        envelope = np.maximum(0.8 * envelope, power)


def test_beam(rng):
    bins, (microphone, gains) = noise(rng, CHANNELS, 512), microphone_of(rng)
    beam, plane = beam_on(bins, microphone), gains * n3d_harmonics(DOA, ORDER)[:, None]
    share, chance = abs((plane * bins).sum(axis=0)) ** 2, (abs(plane * bins) ** 2).sum(axis=0)
    norm, power = (plane**2).sum(axis=0), (abs(bins) ** 2).sum(axis=0)
    np.testing.assert_allclose(joined(beam.reference), (plane * bins).sum(axis=0) / norm, atol=1e-5)
    assert beam.onsets.strength == pytest.approx(((share - chance) / power / norm).sum(), abs=1e-3)


def test_bins_where_a_rivals_whole_response_looks_like_the_wave_do_not_count(rng):
    (microphone, gains), response = microphone_of(), noise(rng, CHANNELS, 512)
    beam = beam_on(response, microphone)
    response[:, 100:200] = noise(rng, 100) * (gains * n3d_harmonics(DOA, ORDER)[:, None])[:, 100:200]
    note_response(beam, spectra_of(response), microphone)
    assert beam.confused[100:200] == pytest.approx(1)
    assert beam.confused[200:].mean() < 0.02


def test_ownership(rng):
    bins, tracks, shares, left = weights.BinWeights.new(), roster_of(2, 0), rng.random((3, 512)), np.zeros(512, "f4")
    (bins.onset[:], bins.steady[:]), bins.inverse_power[:] = rng.random((2, 512)), 1
    tracks.tracks["beam"]["share"][:3] = shares
    share_out(tracks, bins, np.full(512, 9, np.float32), left)
    weight, claims = bins.onset + 0.03 * bins.steady, (shares / (1.02 - shares)) ** 3
    np.testing.assert_allclose(
        tracks.tracks[2].owned, weight * claims[2] / (claims[0] + claims[2]) * np.minimum(1, 2 * shares[2]), atol=1e-5
    )
    np.testing.assert_allclose(left, weight * np.maximum(0, 1 - shares[[0, 2]].max(axis=0) / (0.2 + 1 / 9)), atol=1e-5)


def test_finder(rng):
    bins, found, tracks = noise(rng, CHANNELS, 512), finder.Finder.new(), roster_of(0)
    finder.set_up(found, microphone_of()[0], 8000)
    found.unexplained[:], tracks.tracks[0].beam.steering.direction[:] = rng.random(512), DOA
    finder.search(found, spectra_of(bins), tracks)
    grid = spiral_grid(400)
    grid = grid[angle_between_deg(grid, DOA) > 40]
    covariance, harmonics = np.tril((bins * found.unexplained @ bins.conj().T).real, -1), n3d_harmonics(grid, ORDER)
    expected = grid[(harmonics @ covariance * harmonics).sum(axis=1).argmax()]
    assert found.candidate.steering.direction == pytest.approx(expected)


def test_precedence_tells_which_came_first(rng):
    precedence, tracks, transform = Precedence.new(), roster_of(0, 1, 2), fourier.Transform.new()
    tracks.tracks["owned"] = 1
    for _ in range(90):
        first = noise(rng, 512)
        put(tracks.tracks["beam"]["reference"], np.array([first * np.exp(-90j * OMEGA), first, noise(rng, 512)]))
        compare_arrivals(precedence, tracks, transform)
    leads = precedence.pairs["lead"].reshape(roster.MAX_TRACKS, -1)
    assert leads[0, 1] > 0.7
    assert leads[1, 0] < -0.7
    assert np.abs(leads[2]).max() < 0.03
