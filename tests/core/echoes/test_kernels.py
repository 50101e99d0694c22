"""The GTVV and the pursuit, against plain NumPy and exact echoes."""

import numpy as np
import pytest

from gtvv.core.echoes import pursuit
from gtvv.core.echoes.atoms import Echoes
from gtvv.core.echoes.cross_spectra import accumulate
from gtvv.core.echoes.fading import Fading, measure_overlap
from gtvv.core.echoes.gtvv import Gtvv
from gtvv.core.echoes.metric import measure_norms
from gtvv.core.echoes.residual import find_residual
from gtvv.core.echoes.synthesis import synthesise
from gtvv.core.echoes.workspace import Workspace
from gtvv.core.numerics.directions import from_azimuth_elevation, spiral_grid
from gtvv.core.numerics.harmonics import n3d_harmonics
from twins import (
    BLUR,
    CHANNELS,
    DOA,
    ORDER,
    beam_on,
    echoes_of,
    joined,
    microphone_of,
    model_of,
    noise,
    spectra_of,
    to_bins,
)


def add_frame(gtvv, bins, beam, weight, keep):
    scaled = weight * joined(beam.reference) / (abs(bins) ** 2).sum(axis=0)
    accumulate(gtvv, spectra_of(bins), spectra_of(scaled[None])[0], keep, CHANNELS)
    return bins * scaled.conj()


def test_residual(rng):
    (microphone, gains), gtvv, space, cross = microphone_of(rng), Gtvv.new(), Workspace.new(), 0
    harmonics = n3d_harmonics(DOA, ORDER)[:, None]
    for _ in range(5):
        bins = gains * harmonics * noise(rng, 512) + 0.4 * noise(rng, CHANNELS, 512)
        beam = beam_on(bins, microphone)
        cross = 0.9 * cross + add_frame(gtvv, bins, beam, rng.random(512), 0.9)
    atoms = echoes_of(spiral_grid(5), [20.3, 55, 91.7, 200, 480], rng.uniform(0.1, 0.4, 5), rng.normal(size=5))
    synthesise(atoms, microphone, space, gtvv.model)
    find_residual(gtvv, microphone, beam.steering, space)

    w, echoes = gains * harmonics / microphone.norm, model_of(atoms, gains)
    mass = (w * cross).sum(axis=0).real * microphone.norm
    excess = np.maximum((abs(cross) ** 2).sum(axis=0) * microphone.norm / mass**2 - 1, 0)
    trust = mass / (mass + 2 * np.sqrt(mass).mean() ** 2 + 0.02) / (1 + 0.3 * excess)
    tone_knee = (mass**2).sum() / mass.sum() * (15 / (mass.sum() ** 2 / (mass**2).sum() + 1)) ** 3
    trust *= mass**2 / (mass**2 + tone_knee**2)
    rest = cross / (w * cross).sum(axis=0) * (1 + (w * echoes).sum(axis=0)) - echoes - gains * harmonics
    residual = trust * (rest - [to_bins(line) for line in rest * trust @ BLUR / (trust @ BLUR)])
    residual = gains * (residual - 0.7 * w * (echoes.conj() * residual).sum(axis=0))
    np.testing.assert_allclose(space.transform.signals[:CHANNELS], np.fft.irfft(residual, 1024), atol=2e-5)
    pull = (trust * gains * rest.real).sum(axis=1)
    np.testing.assert_allclose(space.lag_zero.pull[:CHANNELS], pull, rtol=1e-3, atol=1e-2)


def test_the_pursuit_converges_on_the_echoes_of_an_exact_gtvv(rng):
    directions = from_azimuth_elevation([40, -100, -100, 60], [-50, 5, 5, 25])  # two from one place, one in the beam
    truth = echoes_of(directions, [60.3, 150.5, 290.9, 101.2], [0.5, 0.3, 0.2, 0.3])
    (microphone, _), gtvv, space, echoes = microphone_of(), Gtvv.new(), Workspace.new(), Echoes.new()
    pursuit.set_up(search := pursuit.Pursuit.new(), microphone)
    bins = n3d_harmonics(DOA, ORDER)[:, None] + model_of(truth) + 0.02 * noise(rng, CHANNELS, 512)
    add_frame(gtvv, bins, beam := beam_on(bins, microphone), np.minimum(np.arange(512), np.arange(512)[::-1]) > 12, 0.0)
    for _ in range(60):
        synthesise(echoes, microphone, space, gtvv.model)
        find_residual(gtvv, microphone, beam.steering, space)
        measure_norms(search.metric, gtvv, microphone)
        pursuit.pursue(echoes, space.transform.signals, beam.steering, search)
    found, truth = echoes.atoms[: echoes.count], truth.atoms[:4]
    found, truth = (atoms[np.argsort(atoms["delay"])] for atoms in (found[found["gain"] > 0.05], truth))
    for field in ("delay", "gain", "direction"):
        assert found[field] == pytest.approx(truth[field], abs=0.02)


def test_overlap_of_steady_noise_is_that_of_the_window(rng):
    window, fading, ones = np.hamming(1024), Fading.new(), np.ones(512, np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(rng.standard_normal(50_000), 1024)[::256]
    for reference in spectra_of(np.fft.rfft(frames * window)[:, :512]):
        measure_overlap(fading, reference, ones, ones, 1.0)
    assert fading.overlap == pytest.approx(window[256:] @ window[:-256] / (window @ window), abs=0.02)
