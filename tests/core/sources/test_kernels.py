"""The kernels that find sources, against plain NumPy."""

import numpy as np
import pytest

from gtvv.core.input import weights
from gtvv.core.numerics import fourier
from gtvv.core.numerics.directions import angle_between_deg, spiral_grid
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.sources import finder, roster
from gtvv.core.sources.beam import note_response
from gtvv.core.sources.ownership import share_out
from gtvv.core.sources.precedence import Precedence, compare_arrivals
from twins import CHANNELS, DOA, OMEGA, ORDER, beam_on, joined, microphone_of, noise, put, spectra_of


def roster_of(*slots):
    tracks = roster.Roster.new()
    roster.set_up(tracks, ORDER, CHANNELS, 4)
    tracks.count, tracks.slots[: len(slots)] = len(slots), slots
    return tracks


def test_only_bins_that_rise_out_of_the_noise_are_onsets(rng):
    found = weights.BinWeights.new()
    weights.set_up(found, 8000)
    levels, means = np.ones(512), []
    for hop in range(60):
        levels[100:200] = 1 if hop < 50 else 30 * 0.7 ** (hop - 50)
        weights.weigh_bins(found, spectra_of(levels * noise(rng, 4, 512)), 4)
        means.append((found.onset[100:200].mean(), found.onset[200:400].mean()))
    (sound, rest) = np.array(means[30:]).T
    assert sound[20] > 0.9
    assert max(*sound[:20], *sound[22:], *rest) < 0.03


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


def test_a_bin_goes_to_the_track_that_explains_it_and_the_rest_to_the_finder():
    bins, tracks, left = weights.BinWeights.new(), roster_of(2, 0), np.zeros(512, "f4")
    bins.onset[:] = bins.inverse_power[:] = 1
    tracks.tracks["beam"]["share"][:3, :3] = [[0.95, 0.2, 0.01], [1, 1, 1], [0.2, 0.95, 0.01]]
    share_out(tracks, bins, np.full(512, 9, np.float32), left)
    np.testing.assert_allclose([*tracks.tracks["owned"][[0, 2], :3], left[:3]], np.eye(3), atol=0.05)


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
