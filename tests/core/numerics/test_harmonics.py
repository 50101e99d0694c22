import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from gtvv.core.numerics.directions import from_azimuth_elevation, spiral_grid, to_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.numerics.vectors import tangents

azimuths = st.floats(-180, 180)
elevations = st.floats(-90, 90)


@given(azimuths, elevations)
def test_harmonics_match_scipy(azimuth_deg, elevation_deg):
    expected = []
    for n in range(8):
        for m in range(-n, n + 1):
            value = (-1) ** m * special.sph_harm_y(n, abs(m), np.radians(90 - elevation_deg), np.radians(azimuth_deg))
            expected.append(np.sqrt(4 * np.pi * (2 if m else 1)) * (value.imag if m < 0 else value.real))
    assert n3d_harmonics(from_azimuth_elevation(azimuth_deg, elevation_deg), 7) == pytest.approx(expected, abs=1e-5)


@given(azimuths, elevations)
def test_tangents_complete_a_frame(azimuth_deg, elevation_deg):
    direction = from_azimuth_elevation(azimuth_deg, elevation_deg)
    frame = np.array([direction, *tangents(direction)])
    assert frame @ frame.T == pytest.approx(np.eye(3), abs=1e-9)


def test_the_grid_is_even():
    harmonics = n3d_harmonics(spiral_grid(800), 4)
    assert harmonics.T @ harmonics / 800 == pytest.approx(np.eye(25), abs=0.01)


def test_behind_is_plus_180():
    assert to_azimuth_elevation(-1, -1e-9, 0) == (180, 0)
    assert to_azimuth_elevation(0, 1, 1) == (90, 45)
