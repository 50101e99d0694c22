"""Operations on spectra, against plain NumPy."""

import numpy as np
import pytest

from gtvv.core.numerics.spectra import mix_twice
from twins import joined, noise, spectra_of


@pytest.mark.parametrize("count", [0, 3, 4, 13, 25])
def test_two_mixes_are_a_matrix_product_of_just_that_many_lines(rng, count):
    lines = noise(rng, 26, 512)
    gains = rng.standard_normal((26, 3), np.float32)
    out = spectra_of(noise(rng, 2, 512))
    mix_twice(spectra_of(lines), count, gains, (2, 0), out[0], out[1])
    np.testing.assert_allclose(joined(out), gains[:count, [2, 0]].T @ lines[:count], atol=1e-4)
