import numpy as np
import pytest
from scipy import signal

from gtvv.core.input.stft import Stft
from gtvv.core.microphone.encoding import Encoding
from twins import joined


def last_spectra(samples, rate_hz, encoding):
    stft = Stft(1, rate_hz, encoding)
    samples = samples.astype(np.float32)
    while len(samples) >= (count := stft.missing):
        stft.feed(samples[:count])
        stft.advance()
        samples = samples[count:]
    return joined(stft.spectra)


def test_spectra_match_numpy(rng):
    samples = rng.standard_normal((2048, 6))
    matrix = rng.standard_normal((4, 6))
    filters = rng.standard_normal((2, 512)) + 1j * rng.standard_normal((2, 512))
    expected = np.fft.rfft(matrix @ samples[-1024:].T * signal.get_window("hamming", 1024))[:, :512]
    found = last_spectra(samples, 16_000, Encoding(matrix, filters))
    np.testing.assert_allclose(found, expected * filters[[0, 1, 1, 1]], atol=1e-3)


@pytest.mark.parametrize("rate_hz", [8000, 11_025, 22_050, 44_100, 44_101, 48_000, 96_000, 192_000])
def test_resampling_keeps_a_tone_clean(rate_hz):
    tone = np.sin(2 * np.pi * 2000 * np.arange(rate_hz // 4) / rate_hz)
    sizes = abs(last_spectra(np.tile(tone[:, None], 4), rate_hz, Encoding(np.eye(4))))
    assert sizes[:, 128] == pytest.approx(0.54 * 512, rel=0.01)
    assert np.delete(sizes, [127, 128, 129], axis=1).max() < 2e-3 * sizes.max()


@pytest.mark.parametrize("rate_hz", [44_100, 48_000, 192_000])
def test_resampling_rejects_what_would_alias(rate_hz):
    tone = np.sin(2 * np.pi * 9600 * np.arange(rate_hz // 4) / rate_hz)
    assert abs(last_spectra(np.tile(tone[:, None], 4), rate_hz, Encoding(np.eye(4)))).max() < 2e-3 * 0.54 * 512
