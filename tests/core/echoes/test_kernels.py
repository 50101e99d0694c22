"""The GTVV and the pursuit, against plain NumPy and exact echoes."""

import numpy as np
import pytest

from gtvv.core.echoes import pursuit, ripple
from gtvv.core.echoes.atoms import Echoes
from gtvv.core.echoes.cross_spectra import accumulate
from gtvv.core.echoes.fading import Fading, measure_overlap
from gtvv.core.echoes.gtvv import Gtvv
from gtvv.core.echoes.metric import measure_norms
from gtvv.core.echoes.residual import find_residual
from gtvv.core.echoes.selection import select
from gtvv.core.echoes.synthesis import synthesise
from gtvv.core.echoes.workspace import Workspace
from gtvv.core.numerics.directions import from_azimuth_elevation, spiral_grid
from gtvv.core.numerics.harmonics import n3d_harmonics
from support import analyze, sn3d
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


def fine_structure(power):
    means = np.pad((power**0.25).reshape(32, 16).mean(axis=1), 1, "edge")
    return 2 * (power**0.25 / to_bins((means[1:] + means[:-1]) / 2) - 1)


def add_frame(gtvv, bins, beam, weight, keep):
    ripple.add_frame(gtvv.ripple, beam.reference, weight.astype(np.float32), keep, ripple.RippleScratch.new())
    scaled = weight * joined(beam.reference) / (abs(bins) ** 2).sum(axis=0)
    accumulate(gtvv, spectra_of(bins), spectra_of(scaled[None])[0], keep, CHANNELS)
    return bins * scaled.conj()


def test_residual(rng):
    (microphone, gains), gtvv, space, cross = microphone_of(rng), Gtvv.new(), Workspace.new(), 0
    harmonics, ripple_sums = n3d_harmonics(DOA, ORDER)[:, None], 0
    for _ in range(5):
        bins = gains * harmonics * noise(rng, 512) + 0.4 * noise(rng, CHANNELS, 512)
        beam = beam_on(bins, microphone)
        cross = 0.9 * cross + add_frame(gtvv, bins, beam, weight := rng.random(512), 0.9)
        ripple_sums = 0.9 * ripple_sums + weight * [fine_structure(abs(joined(beam.reference)) ** 2), np.ones(512)]
    atoms = echoes_of(spiral_grid(5), [20.3, 55, 91.7, 200, 480], rng.uniform(0.1, 0.4, 5), rng.normal(size=5))
    synthesise(atoms, microphone, space, gtvv.model)
    find_residual(gtvv, microphone, beam.steering, space)

    w, echoes = gains * harmonics / microphone.norm, model_of(atoms, gains)
    mass = (w * cross).sum(axis=0).real * microphone.norm
    excess = np.maximum((abs(cross) ** 2).sum(axis=0) * microphone.norm / mass**2 - 1, 0)
    trust = mass / (mass + 2 * np.sqrt(mass).mean() ** 2 + 0.02) / (1 + 0.3 * excess)
    tone_knee = (mass**2).sum() / mass.sum() * (15 / (mass.sum() ** 2 / (mass**2).sum() + 1)) ** 3
    trust *= mass**2 / (mass**2 + tone_knee**2)
    bandwidth = mass.sum() ** 2 / (mass**2).sum()
    trust *= 1 - 1 / (1 + (60 / (bandwidth + 1)) ** 4) / (1 + (np.arange(512) / 25.6) ** 2)
    heard = 1 + (w * echoes).sum(axis=0)
    rest = cross / (w * cross).sum(axis=0) * heard - echoes - gains * harmonics
    residual = trust * (rest - [to_bins(line) for line in rest * trust @ BLUR / (trust @ BLUR)])
    error = ripple_sums[0] / ripple_sums[1] / 1.3 - fine_structure(abs(heard) ** 2 + 0.03)
    error = 2 * trust * (error - to_bins(error * trust @ BLUR / (trust @ BLUR)))
    misfit = (abs(residual) ** 2).sum(axis=0) / (CHANNELS - 1) / microphone.norm
    belief = to_bins(np.minimum(1.5 * (misfit @ BLUR) / (error**2 @ BLUR), 0.3))
    along_beam = microphone.norm * belief * error * heard / (abs(heard) ** 2 + 0.1)
    residual = gains * (residual + w * (along_beam - 0.7 * (echoes.conj() * residual).sum(axis=0)))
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


def test_the_ripple_shows_an_echo_that_only_the_beam_hears(rng):
    """From the source's own direction, it leaves no mark on a GTVV."""
    sums, scratch, ones = ripple.Ripple.new(), ripple.RippleScratch.new(), np.ones(512, np.float32)
    leak, formants = 0.3 * np.exp(-1j * np.pi * np.arange(512) / 512 * 90), 2 + np.sin(np.arange(512) / 30)
    for _ in range(200):
        ripple.add_frame(sums, spectra_of(formants * (1 + leak) * noise(rng, 1, 512))[0], ones, 1.0, scratch)
    lags = []
    for model in (0 * leak, leak):
        ripple.measure_error(sums, spectra_of(model[None])[0], ones, (ones @ BLUR).astype(np.float32), scratch)
        lags.append(np.fft.irfft(scratch.error, 1024)[:512])
    assert lags[0].argmax() == 90
    assert lags[0][90] == pytest.approx(0.3, rel=0.3)
    assert abs(lags[1][90]) < lags[0][90] / 2


@pytest.mark.parametrize("pitches_hz", [(220,), (147, 196, 262)])
def test_the_harmonics_of_notes_are_no_echoes(rng, pitches_hz):
    time_s = np.arange(4000) / 16_000
    notes = [
        sum(np.sin(2 * np.pi * k * hz * time_s + rng.uniform(0, 7)) / k for k in range(1, 7000 // hz))
        for hz in pitches_hz
    ]
    dry = np.concatenate([notes[i % len(notes)] * np.exp(-12 * time_s) for i in range(16)])
    frames = analyze(0.2 * np.outer(dry, sn3d(60, 20, 1)) + 0.002 * rng.standard_normal((len(dry), 4)))[60:]
    assert all(frame.sources and not frame.sources[0].reflections for frame in frames)


@pytest.mark.parametrize(("louder", "was_shown", "is_shown"), [(0, False, True), (8, False, False), (8, True, True)])
def test_a_doubtful_echo_is_reported_only_while_few_louder_ones_are_known(louder, was_shown, is_shown):
    count, fading = louder + 1, Fading.new()
    echoes = echoes_of(spiral_grid(count), 40 + 20 * np.arange(count), np.linspace(0.6, 0.2, count))
    doubtful, fading.overlap = echoes.atoms[louder], 0.9
    doubtful.confidence, doubtful.is_shown = 0.8, was_shown
    select(echoes, fading)
    assert [*echoes.shown[: echoes.shown_count]] == [*range(louder + is_shown)]
