import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import InputError
from gtvv.core.microphone.capsules import CapsuleArray
from gtvv.core.microphone.encoding import channel_orders, from_convention, fuma_to_ambix
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.microphone.rotation import MOUNTS, orientation_matrix, rotated
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.signals import synthetic_talker
from support import RATE, analyze, off_by_deg, plane_wave, sn3d
from twins import capsule_response


@pytest.mark.parametrize("name", [name for name, array in PRESETS.items() if isinstance(array, CapsuleArray)])
def test_each_preset_on_a_simulated_sphere(rng, name):
    array = PRESETS[name]
    dry = np.fft.rfft(synthetic_talker(3, rng))
    hz = np.fft.rfftfreq(3 * RATE, 1 / RATE)
    direct, echo = (capsule_response(array, from_azimuth_elevation(*at), hz) for at in ((60, 20), (-75, -30)))
    capsules = np.fft.irfft(dry[:, None] * (direct + 0.5 * echo * np.exp(-2j * np.pi * hz[:, None] * 0.006)), axis=0)
    capsules += 0.02 * capsules.std() * rng.standard_normal(capsules.shape)
    order = array.highest_order()
    assert order == {"zm1": 3, "em32": 4, "em64": 6}.get(name, 1)
    analyzer = LabAnalyzer(order, RATE, encoding=array.encoding(order))
    (source,) = analyzer.process(capsules)[-1].sources
    assert off_by_deg(source) < 1.5
    assert off_by_deg(source.reflections[0], -75, -30) < 4
    assert source.reflections[0].delay_ms == pytest.approx(6, abs=0.05)
    assert not analyzer.warnings


@pytest.mark.parametrize(
    ("angles_deg", "radius_m", "order", "reason"),
    [
        ([(90, 0)], 0.04, 1, "fewer than 2"),
        (np.radians(PRESETS["em32"].angles_deg), 0.04, 1, "radians"),
        (PRESETS["zm1"].angles_deg, 0.05, 4, "25 capsules"),
        (PRESETS["zm1"].angles_deg, 0.9, 3, "aliases"),
    ],
)
def test_useless_geometries_are_refused(angles_deg, radius_m, order, reason):
    with pytest.raises(InputError, match=reason):
        CapsuleArray("mine", tuple(angles_deg), radius_m).encoding(order)


def test_fuma_matches_its_defining_formulas():
    a, e = np.radians([25, -40])
    sin = np.sin
    cos = np.cos
    fuma = [0.5**0.5, cos(a) * cos(e), sin(a) * cos(e), sin(e), 1.5 * sin(e) ** 2 - 0.5]
    fuma += [cos(a) * sin(2 * e), sin(a) * sin(2 * e), cos(2 * a) * cos(e) ** 2, sin(2 * a) * cos(e) ** 2]
    fuma += [sin(e) * (5 * sin(e) ** 2 - 3) / 2]
    fuma += [(135 / 256) ** 0.5 * f(a) * cos(e) * (5 * sin(e) ** 2 - 1) for f in (cos, sin)]
    fuma += [(27 / 4) ** 0.5 * f(2 * a) * sin(e) * cos(e) ** 2 for f in (cos, sin)]
    fuma += [f(3 * a) * cos(e) ** 3 for f in (cos, sin)]
    assert fuma_to_ambix(3) @ fuma == pytest.approx(sn3d(25, -40, 3), abs=1e-6)


@given(st.tuples(*[st.floats(-360, 360)] * 3))
def test_rotating_the_field_rotates_a_plane_wave(angles_deg):
    rotation = orientation_matrix(*angles_deg)
    direction = from_azimuth_elevation(60, 20)
    turned = rotated(from_convention("n3d", 7), rotation).matrix @ n3d_harmonics(direction, 7)
    assert turned == pytest.approx(n3d_harmonics(rotation @ direction, 7), abs=1e-4)


@pytest.mark.parametrize(
    ("angles_deg", "own_axis", "in_room"),
    [
        ((90, 0, 0), (1, 0, 0), (0, 1, 0)),
        ((90, 90, 0), (1, 0, 0), (0, 0, 1)),
        ((0, 0, 90), (0, -1, 0), (0, 0, -1)),
        (MOUNTS["inverted"], (1, 1, 1), (1, -1, -1)),
        (MOUNTS["endfire"], (1, 2, 3), (3, 2, -1)),
    ],
)
def test_orientations_mean_what_the_manual_says(angles_deg, own_axis, in_room):
    assert orientation_matrix(*angles_deg) @ own_axis == pytest.approx(in_room, abs=1e-9)


def test_silent_orders_are_left_out_until_they_wake():
    scene = plane_wave(3, echoes=[(-70, 0, 5, 0.5)])
    analyzer = LabAnalyzer(3, RATE)
    assert analyzer.process(scene * (channel_orders(3) < 2)) == analyze(scene[:, :4])
    assert list(analyzer.warnings) == ["silent orders"]
    assert off_by_deg(analyzer.process(scene)[-1].sources[0]) < 1
    assert not analyzer.warnings
