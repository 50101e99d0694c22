import numpy as np
import pytest
from scipy.integrate import lebedev_rule

from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.published.presence import has_net_intensity
from gtvv.core.published.regression import VelocityVector
from gtvv.core.published.somp import Somp
from gtvv.core.published.tramp import add_covariance
from gtvv.tools.lab.reference import gtvv_in_numpy, somp_in_numpy
from gtvv.tools.lab.simulation.signals import diffuse_noise
from support import analyze, off_by_deg, plane_wave
from twins import spectra_of


def random_frames(rng, count):
    return (rng.standard_normal((count, 2, 4, 512)) * rng.uniform(0.2, 3, (count, 1, 1, 1))).astype(np.float32)


def as_complex(frames):
    return frames[..., 0, :, :].astype(float) + 1j * frames[..., 1, :, :]


@pytest.mark.parametrize(("count", "in_window"), [(20, 20), (72, 72), (73, 65), (3005, 69)])
def test_sliding_regression_matches_a_fresh_one(rng, count, in_window):
    frames = random_frames(rng, count)
    weights = np.array([0.4, 0.1, 0, -0.3], np.float32)
    frames[: count - in_window] *= 1e4  # 80 dB louder, and gone from the window
    vector = VelocityVector(4, 512)
    for frame in frames:
        vector.add(spectra_of(as_complex(frame)), weights)
    expected = gtvv_in_numpy(as_complex(frames[-in_window:]), weights)
    np.testing.assert_allclose(vector.to_time_domain(), expected, atol=1e-4)


@pytest.mark.parametrize(("order", "count"), [(1, 4), (4, 7)])
def test_pruned_somp_matches_the_full_search(rng, order, count):
    atoms = np.ascontiguousarray(n3d_harmonics(lebedev_rule(47)[0].T, order).T)
    gtvv = (rng.standard_normal((len(atoms), 1024)) * rng.uniform(0.5, 1, 1024)).astype(np.float32)
    expected = somp_in_numpy(gtvv.astype(float), atoms.astype(float), count)
    somp = Somp(atoms)
    found = np.array(somp.picks[: somp.pursue(gtvv, count)].tolist())
    decided = count - (order == 1)  # the last of four channels leaves one dimension, where mirrored atoms tie
    np.testing.assert_allclose(found[:decided, :3], expected[:decided], rtol=1e-4)


def test_tramp_covariance_matches_numpy(rng):
    frame = random_frames(rng, 1)[0]
    covariance = np.zeros((4, 4), np.float32)
    add_covariance(spectra_of(as_complex(frame)), 400, np.zeros(512, np.float32), covariance)
    bins = as_complex(frame)[:, 2:400]
    bins /= np.linalg.norm(bins, axis=0)
    np.testing.assert_allclose(covariance, (bins @ bins.conj().T).real, atol=1e-3)


def test_intensity_matches_numpy(rng):
    frame = random_frames(rng, 1)[0]
    intensity = np.zeros(3)
    has_net_intensity(spectra_of(as_complex(frame)), 512, intensity)
    bins = as_complex(frame)[:, 4:]
    expected = ((bins[0].conj() * bins[[3, 1, 2]]).real / (abs(bins) ** 2).sum(axis=0)).sum(axis=1)
    assert intensity == pytest.approx(0.06 * expected / 512, abs=1e-7)


@pytest.mark.parametrize("method", ["paper", "htdvv", "tramp"])
@pytest.mark.parametrize("order", [1, 4, 7])
def test_a_talker_is_found_on_the_grid(method, order):
    assert off_by_deg(analyze(plane_wave(order, -120, 35), method)[-1].sources[0], -120, 35) < 6


def test_the_strongest_atom_is_the_echo():
    echo = analyze(plane_wave(3, echoes=[(-70, -30, 5.0, 0.5)]), "paper")[-1].sources[0].reflections[0]
    assert off_by_deg(echo, -70, -30) < 6
    assert echo.delay_ms == 5
    assert 0.25 < echo.gain < 0.6


@pytest.mark.parametrize("method", ["paper", "htdvv", "tramp"])
@pytest.mark.parametrize("level", [0, 0.1])
def test_nothing_is_reported_in_silence_or_noise(rng, method, level):
    assert not any(frame.sources for frame in analyze(level * diffuse_noise((48_000, 4), rng), method))
