"""The GTVV and the pursuit, against plain NumPy and exact echoes."""

import numpy as np
import pytest

from gtvv.core.echoes import pursuit, ripple
from gtvv.core.echoes.atoms import Echoes
from gtvv.core.echoes.clusters import gather_clusters, overlap
from gtvv.core.echoes.cross_spectra import accumulate
from gtvv.core.echoes.fading import Fading, measure_overlap
from gtvv.core.echoes.gtvv import Gtvv
from gtvv.core.echoes.metric import Metric, measure_norms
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
    OMEGA,
    ORDER,
    beam_on,
    echoes_of,
    joined,
    microphone_of,
    model_of,
    noise,
    spectra_of,
)


def add_frame(gtvv, bins, beam, weight, keep):
    ripple.add_frame(gtvv.ripple, beam.reference, weight.astype(np.float32), keep, ripple.RippleScratch.new())
    scaled = weight * joined(beam.reference) / (abs(bins) ** 2).sum(axis=0)
    accumulate(gtvv, spectra_of(bins), spectra_of(scaled[None])[0], keep, CHANNELS)
    return bins * scaled.conj()


def test_the_residual_peaks_at_the_echo_that_the_model_lacks_and_vanishes_with_it(rng):
    (microphone, gains) = microphone_of(rng)
    gtvv = Gtvv.new()
    space = Workspace.new()
    directions = from_azimuth_elevation([40, -100, 170], [-50, 5, 20])
    delays = [60, 150, 291]
    sizes = [0.4, 0.3, 0.2]
    response = gains * n3d_harmonics(DOA, ORDER)[:, None] + model_of(echoes_of(directions, delays, sizes), gains)
    for _ in range(200):
        bins = response * noise(rng, 512)
        add_frame(gtvv, bins, beam := beam_on(bins, microphone), np.ones(512), 1.0)
    residuals = []
    for known in (2, 3):
        synthesise(echoes_of(directions[:known], delays[:known], sizes[:known]), microphone, space, gtvv.model)
        find_residual(gtvv, microphone, beam.steering, space)
        residuals.append(np.array(space.transform.signals[:CHANNELS]))
    lacking, whole = (np.linalg.norm(residual, axis=0) for residual in residuals)
    assert lacking.argmax() == 291
    assert whole.max() < 0.1 * lacking.max()
    grid = spiral_grid(2000)
    assert grid[(n3d_harmonics(grid, ORDER) @ residuals[0][:, 291]).argmax()] @ directions[2] > 0.97


def pursued(truth, rng, model_error=0.0):
    (microphone, _) = microphone_of()
    gtvv = Gtvv.new()
    space = Workspace.new()
    echoes = Echoes.new()
    pursuit.set_up(search := pursuit.Pursuit.new(), microphone)
    bins = n3d_harmonics(DOA, ORDER)[:, None] + model_of(truth) + 0.02 * noise(rng, CHANNELS, 512)
    add_frame(gtvv, bins, beam := beam_on(bins, microphone), np.minimum(np.arange(512), np.arange(512)[::-1]) > 12, 0.0)
    for _ in range(60):
        synthesise(echoes, microphone, space, gtvv.model)
        find_residual(gtvv, microphone, beam.steering, space)
        gtvv.direct_misfit += model_error**2
        measure_norms(search.metric, gtvv, microphone)
        pursuit.pursue_echoes(echoes, space.transform.signals, beam.steering, search)
    return echoes


@pytest.mark.parametrize(("model_error", "delays"), [(0.0, [60, 60, 200]), (0.5, [60, 200])])
def test_an_inexact_array_gives_no_faint_atom_at_a_loud_ones_delay(rng, model_error, delays):
    truth = echoes_of(from_azimuth_elevation([40, -100, -100], [-50, 5, 5]), [60.0, 60.0, 200.0], [0.5, 0.05, 0.05])
    echoes = pursued(truth, rng, model_error)
    found = echoes.atoms[: echoes.count]
    assert np.sort(found["delay_samples"][found["gain"] > 0.025]) == pytest.approx(delays, abs=0.3)


@pytest.mark.parametrize("tilts", [0.0, (-0.5, 0.4, 0.0, -0.3)])
def test_the_pursuit_converges_on_the_echoes_of_an_exact_gtvv(rng, tilts):
    directions = from_azimuth_elevation([40, -100, -100, 60], [-50, 5, 5, 25])  # two from one place, one in the beam
    truth = echoes_of(directions, [60.3, 150.5, 290.9, 101.2], [0.5, 0.3, 0.2, 0.3], tilts=tilts)
    echoes = pursued(truth, rng)
    found = echoes.atoms[: echoes.count]
    shift = echoes.pivot_omega - truth.pivot_omega
    truth = truth.atoms[:4]
    at_pivot = 1 + truth["tilt"] * shift
    truth["gain"], truth["tilt"] = truth["gain"] * at_pivot, truth["tilt"] / at_pivot
    found, truth = (atoms[np.argsort(atoms["delay_samples"])] for atoms in (found[found["gain"] > 0.05], truth))
    for field in ("delay_samples", "gain", "direction"):
        assert found[field] == pytest.approx(truth[field], abs=0.02)
    assert found["tilt"] == pytest.approx(truth["tilt"], abs=0.05)


def test_overlap_of_steady_noise_is_that_of_the_window(rng):
    window = np.hamming(1024)
    fading = Fading.new()
    ones = np.ones(512, np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(rng.standard_normal(50_000), 1024)[::256]
    for reference in spectra_of(np.fft.rfft(frames * window)[:, :512]):
        measure_overlap(fading, reference, ones, ones, 1.0)
    assert fading.overlap == pytest.approx(window[256:] @ window[:-256] / (window @ window), abs=0.02)


def test_the_ripple_shows_an_echo_that_only_the_beam_hears(rng):
    """From the source's own direction, it leaves no mark on a GTVV."""
    sums = ripple.Ripple.new()
    scratch = ripple.RippleScratch.new()
    ones = np.ones(512, np.float32)
    leak = 0.3 * np.exp(-1j * np.pi * np.arange(512) / 512 * 90)
    formants = 2 + np.sin(np.arange(512) / 30)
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


def gaussian_band():
    metric = Metric.new()
    metric.mean_omega = np.pi / 2
    metric.omega_variance = 0.16
    return metric


def test_the_overlap_of_two_tilted_pulses_is_that_of_their_spectra(rng):
    weights = np.exp(-0.5 * (OMEGA - np.pi / 2) ** 2 / 0.16)
    for _ in range(20):
        delays = rng.uniform(50, 55, 2)
        (gains, phases, tilts) = rng.uniform(-1.5, 1.5, (3, 2))
        a, b = (model_of(echoes_of([DOA], [delays[i]], gains[i], phases[i], tilts[i]))[0] for i in (0, 1))
        atoms = echoes_of([DOA, DOA], delays, gains, phases, tilts).atoms
        product = np.average((a * b.conj()).real, weights=weights)
        assert overlap(atoms[0], atoms[1], gaussian_band()) == pytest.approx(product, abs=0.005)


def test_an_echo_keeps_its_id_and_its_confidence_when_another_of_its_atoms_takes_the_lead():
    echoes = echoes_of([DOA, DOA], [60, 63], [0.3, 0.1])
    fading = Fading.new()
    echoes.atoms[0].verdict.clarity = 0.9
    echoes.atoms[1].verdict.confidence = 0
    fading.overlap = 0.9
    for leader in (0, 1, 0):
        echoes.atoms[leader].gain = 0.3
        echoes.atoms[1 - leader].gain = 0.1
        gather_clusters(echoes, ORDER, gaussian_band())
        select(echoes, fading)
        assert [*echoes.reported[: echoes.reported_count]] == [leader]
        assert (echoes.atoms[leader].verdict.id, echoes.atoms[leader].verdict.confidence) == (1, 0.95)


@pytest.mark.parametrize(
    ("confidence", "was_shown", "is_shown"),
    [(0.85, False, True), (0.75, False, False), (0.75, True, True), (0.65, True, False)],
)
def test_an_echo_must_be_likely_and_a_little_less_so_to_stay(confidence, was_shown, is_shown):
    echoes = echoes_of([DOA], [40], [0.4])
    fading = Fading.new()
    echoes.atoms[0].verdict.confidence = confidence
    echoes.atoms[0].verdict.is_reported = was_shown
    fading.overlap = 0.9
    select(echoes, fading)
    assert echoes.reported_count == is_shown


def test_an_atom_that_would_be_far_louder_than_its_source_is_withheld():
    echoes = echoes_of(spiral_grid(2), [100, 480], [0.5, 0.2])
    fading = Fading.new()
    for fading.overlap, shown in ((0.9, [0, 1]), (0.15, [0])):  # the second makes the late one up by over 40 dB
        select(echoes, fading)
        assert [*echoes.reported[: echoes.reported_count]] == shown


def test_a_known_walls_faint_echo_goes_before_louder_and_surer_ones():
    echoes = echoes_of(spiral_grid(20), 40 + 10 * np.arange(20), np.linspace(0.6, 0.1, 20))
    fading = Fading.new()
    echoes.atoms[19].verdict.confidence = 0.81
    echoes.atoms[19].verdict.wall_id = 1
    fading.overlap = 0.9
    select(echoes, fading)
    assert [*echoes.reported[: echoes.reported_count]] == [*range(15), 19]
