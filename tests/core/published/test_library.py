import numpy as np
import pytest
from scipy import signal

from gtvv.core import GtvvEstimate, InputError, estimate_gtvv, somp
from gtvv.core.constants import HOP, WINDOW
from gtvv.core.microphone.encoding import ambix_to_n3d
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.tools.lab.reference import gtvv_in_numpy
from support import RATE, off_by_deg, plane_wave

SCENE = plane_wave(3, seconds=3, echoes=[(-80, -30, 5, 0.5)])


@pytest.mark.parametrize("beam", ["omni", (50, 10)])
def test_the_matrix_is_the_papers(beam):
    windows = np.lib.stride_tricks.sliding_window_view(SCENE @ ambix_to_n3d(3), WINDOW, axis=0)[::HOP]
    frames = np.fft.rfft(windows * signal.get_window("hamming", WINDOW))[..., :-1]
    weights = np.eye(16)[0] if beam == "omni" else n3d_harmonics(from_azimuth_elevation(*beam), 3) / 16
    estimate = estimate_gtvv(SCENE, RATE, beam=beam)
    expected = gtvv_in_numpy(frames, weights)[:, np.rint(16 * estimate.delays_ms).astype(int)]
    assert estimate.matrix == pytest.approx(expected, abs=2e-3)
    assert (np.diff(estimate.delays_ms) == 1 / 16).all()


@pytest.mark.parametrize(("rate_hz", "level"), [(RATE, 1e-9), (48_000, 1e7), (44_100, 1)])
def test_the_direct_sound_comes_first_and_then_its_echo_at_any_rate_and_level(rate_hz, level):
    samples = (level * signal.resample_poly(SCENE, rate_hz, RATE)).astype(np.float32)
    untouched = samples.copy()
    direct, echo = somp(estimate := estimate_gtvv(samples, rate_hz), atoms=2)
    assert max(off_by_deg(direct), off_by_deg(echo, -80, -30)) < 5
    assert (direct.delay_ms, direct.gain, echo.delay_ms, echo.gain) == (0, 1, 5, pytest.approx(0.5, abs=0.1))
    assert estimate.beam == (direct.azimuth_deg, direct.elevation_deg)
    assert np.array_equal(samples, untouched)


def test_the_window_is_the_end_and_there_are_no_more_waves_than_channels():
    scene = np.vstack([SCENE[:, :4], plane_wave(1, -100, 0, 1)])
    waves = somp(estimate_gtvv(scene, RATE, window_s=1), atoms=20)
    assert (len(waves), off_by_deg(waves[0], -100, 0) < 5) == (4, True)
    assert len(somp(estimate_gtvv(SCENE, RATE), atoms=12)) == 12


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: estimate_gtvv(SCENE.T, RATE), "not AmbiX"),
        (lambda: estimate_gtvv(SCENE[:, :5], RATE), "not AmbiX"),
        (lambda: estimate_gtvv(SCENE, 100), "resample"),
        (lambda: estimate_gtvv(SCENE[:1000], RATE), "too short"),
        (lambda: estimate_gtvv(SCENE, RATE, window_s=float("nan")), "too short"),
        (lambda: estimate_gtvv(0 * SCENE, RATE), "all zero"),
        (lambda: estimate_gtvv(1j * SCENE, RATE), "real floats"),
        (lambda: estimate_gtvv(SCENE, RATE, beam="front"), '"omni"'),
        (lambda: estimate_gtvv(SCENE, RATE, beam=(0, 100)), "elevation"),
        (lambda: somp(GtvvEstimate(np.zeros((4, 1024)), np.zeros(1024)), atoms=0), "whole number"),
        (lambda: somp(GtvvEstimate(np.zeros((4, 100)), np.zeros(100))), "from estimate_gtvv"),
    ],
)
def test_what_will_not_do(call, words):
    with pytest.raises(InputError, match=words):
        call()
