import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core.numerics import bands, fourier
from gtvv.core.numerics.records import Record, Spectra, Spectrum, claim_memory, replace, wipe
from gtvv.core.numerics.spectra import fill_phasor
from gtvv.tools.lab.soak import resident_mb
from twins import BLUR, OMEGA, joined, noise, spectra_of, to_bins


def test_records_are_aligned_copied_and_wiped(rng):
    spectra = spectra_of(noise(rng, 3, 512))
    before = joined(spectra)
    replace(spectra[0], spectra[1])
    wipe(spectra[1])
    assert spectra.ctypes.data % 64 == 0
    np.testing.assert_array_equal(joined(spectra), [before[1], 0 * before[1], before[2]])


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(TypeError, match="size"):
        type("Box", (Record,), {"__annotations__": {"size": float}})


def test_bands(rng):
    values, weights = rng.random((2, 512)).astype(np.float32)
    knots = np.zeros(33, np.float32)
    line = np.zeros(512, np.float32)
    scratch = bands.BandScratch.new()
    bands.smooth(values, weights, knots, scratch)
    bands.interpolate(knots, line)
    np.testing.assert_allclose(line, to_bins(values * weights @ BLUR), rtol=1e-4)


@given(st.floats(0, 2), st.floats(-3.2, 3.2), st.floats(0, 512))
def test_phasor(gain, phase_rad, delay):
    fill_phasor(gain, phase_rad, delay, phasor := Spectrum.new())
    np.testing.assert_allclose(joined(phasor), gain * np.exp(1j * (phase_rad - OMEGA * delay)), atol=1e-5)


def test_inverse_matches_numpy(rng):
    bins = noise(rng, 3, 512)
    transform = fourier.Transform.new()
    fourier.inverse(spectra_of(bins), 3, transform)
    np.testing.assert_allclose(transform.signals[:3], np.fft.irfft(bins, 1024), atol=1e-6)


def test_large_records_take_memory_only_for_the_channels_that_are_claimed():
    class Sums(Record):
        cross: Spectra
        spare: Spectra

    records = Sums.array(200)
    before_mb = resident_mb()
    claim_memory(records, 16, unused=["spare"])
    claimed_mb = resident_mb()
    assert claimed_mb - before_mb == pytest.approx(records["cross"][:, :16].nbytes / 2**20, rel=0.2)
    records["cross"]["re"][:, :16] = 1
    assert resident_mb() - claimed_mb < 1
