"""The model of a real array, against the physics of its capsules."""

import dataclasses

import numpy as np
import pytest

from gtvv.core.microphone import response
from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.microphone.rotation import orientation_matrix, rotated
from gtvv.core.microphone.steering import Steering, add_plane_wave, beamform, steer
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.numerics.records import Spectrum
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.signals import synthetic_talker
from support import RATE, off_by_deg, plane_wave
from twins import DOA, capsule_response, joined, noise, spectra_of

HZ = np.arange(512) * RATE / 1024


def plane_wave_of(microphone, direction):
    steering = Steering.new()
    wave = Spectrum.array(64)
    steering.direction[:] = direction
    steer(microphone, steering)
    add_plane_wave(microphone, steering, spectra_of(np.ones((1, 512), complex))[0], wave)
    return steering, joined(wave)[: microphone.channels]


def microphone_for(encoding):
    return LabAnalyzer(int(len(encoding.matrix) ** 0.5) - 1, RATE, encoding=encoding).estimator.analysis.microphone


@pytest.mark.parametrize("angles_deg", [(0, 0, 0), (25, -90, 10)])
@pytest.mark.parametrize(("name", "hz"), [("ambeo", 6000), ("zm1", 4000), ("em32", 6000)])
def test_the_modelled_wave_is_the_one_that_the_capsules_give(name, hz, angles_deg):
    array = PRESETS[name]
    rotation = orientation_matrix(*angles_deg)
    f = round(hz / HZ[1])
    encoding = rotated(array.encoding(order := array.highest_order()), rotation)
    heard = encoding.matrix @ capsule_response(array, rotation.T @ DOA, HZ)[f]
    heard *= encoding.radial_filters[channel_orders(order), f]
    steering, wave = plane_wave_of(microphone_for(encoding), DOA)

    def misfit(model):
        return 1 - abs(np.vdot(model, heard)) ** 2 / np.vdot(model, model).real / np.vdot(heard, heard).real

    assert misfit(wave[:, f]) < min(0.02, misfit(steering.harmonics[: len(wave)]) / 3)


def test_every_use_of_the_response_agrees(rng):
    microphone = microphone_for(PRESETS["zm1"].encoding(3))
    field = Spectrum.array(64)
    out = Spectrum.array(64)
    (steering, wave) = plane_wave_of(microphone, DOA)
    bins = noise(rng, 16, 512)
    signal = noise(rng, 1, 512)
    y = steering.harmonics[:36]
    product = (wave.conj() * bins).sum(axis=0)
    response.from_field(
        microphone, spectra_of(y[microphone.harmonic_of[: microphone.rows], None] * np.ones(512, complex)), out
    )
    np.testing.assert_allclose(joined(out)[:16], wave, atol=1e-4)
    beamform(microphone, steering, spectra_of(bins), out[0])
    np.testing.assert_allclose(joined(out)[0], product / (abs(wave) ** 2).sum(axis=0), atol=1e-4)
    gained = spectra_of(bins)
    for c in range(16):
        response.apply_gain(microphone, c, gained[c])
    response.to_field(microphone, gained, microphone.rows, field)
    np.testing.assert_allclose(
        y[microphone.harmonic_of[: microphone.rows]] @ joined(field)[: microphone.rows], product, atol=1e-3
    )
    response.correlate(microphone, spectra_of(bins), spectra_of(signal)[0], pull := np.zeros(64, "f4"))
    assert y @ pull[:36] == pytest.approx((product * signal[0].conj()).real.sum(), abs=0.05)


def recorded(rng, array, places_deg, gains=1.0):
    """A talker at each place in turn, as the AmbiX of a recorder that only adds and subtracts its capsules."""
    hz = np.fft.rfftfreq(3 * RATE, 1 / RATE)
    turns = []
    for place in places_deg:
        heard = capsule_response(array, from_azimuth_elevation(*place), hz) * gains
        turns.append(np.fft.irfft(np.fft.rfft(synthetic_talker(3, rng))[:, None] * heard, axis=0))
    capsules = np.vstack(turns) + 0.01 * rng.standard_normal((3 * RATE * len(turns), 4))
    return capsules @ np.column_stack([np.full(4, 0.5), 1.5 * array.directions[:, [1, 2, 0]]])


@pytest.mark.parametrize("radius_m", [0.0, 0.008, 0.012, -0.014])
def test_an_unknown_tetrahedron_gives_away_its_radius(rng, radius_m):
    angles_deg = np.array(PRESETS["tetra"].angles_deg) * [1, -1 if radius_m < 0 else 1]
    array = dataclasses.replace(PRESETS["tetra"], angles_deg=tuple(angles_deg), radius_m=abs(radius_m))
    analyzer = LabAnalyzer(1, RATE)
    (source,) = analyzer.process(recorded(rng, array, [(60, 20)]))[-1].sources
    assert analyzer.estimator.analysis.tetrahedron.values[2] == pytest.approx(radius_m, abs=0.002)
    assert off_by_deg(source) < 2


def test_a_wide_tetrahedron_is_learnt_from_a_smaller_preset(rng):
    wide = PRESETS["sps200"]
    analyzer = LabAnalyzer(sample_rate_hz=RATE, array="tetramic")
    to_capsules = np.linalg.inv(np.column_stack([np.full(4, 0.5), 1.5 * wide.directions[:, [1, 2, 0]]]))
    assert off_by_deg(analyzer.process(recorded(rng, wide, [(60, 20)]) @ to_capsules)[-1].sources[0]) < 2
    assert analyzer.estimator.analysis.tetrahedron.values[2] == pytest.approx(0.027, abs=0.002)


def test_a_preset_of_the_wrong_radius_gives_way_among_echoes():
    preset = dataclasses.replace(PRESETS["tetra"], radius_m=0.02)
    analyzer = LabAnalyzer(sample_rate_hz=RATE, array=preset)
    scene = plane_wave(1, seconds=2, echoes=[(60, -50, 3, 0.7), (-70, 0, 7, 0.6), (170, 10, 11, 0.6), (60, 55, 5, 0.6)])
    analyzer.process(scene @ np.c_[np.ones(4), PRESETS["tetra"].directions[:, [1, 2, 0]]].T)  # coincident capsules
    analysis = analyzer.estimator.analysis
    assert analysis.tetrahedron.values[2] == pytest.approx(0, abs=0.002)
    omni, first = preset.mode_strengths(1, np.arange(512) * RATE / 1024)
    np.testing.assert_allclose(joined(analysis.learner.omni_filter) * first / omni, 1 / 3, rtol=0.25)


def test_unequal_capsules_are_learnt_from_talkers_in_several_places(rng):
    gains = 10 ** (np.array([0.8, -0.5, 0.3, -0.6]) / 20)
    places_deg = [(-100, 0), (170, 25), (-30, -20), (60, 20)]
    scene = recorded(rng, PRESETS["h3vr"], places_deg, gains)
    plain = recorded(rng, PRESETS["tetra"], places_deg[-1:], gains)[:, [3, 1, 2]]
    unaided_deg = np.degrees(np.arccos(abs(np.linalg.eigh(plain.T @ plain)[1][:, -1] @ from_azimuth_elevation(60, 20))))
    assert off_by_deg(LabAnalyzer(1, RATE).process(scene)[-1].sources[0]) < unaided_deg / 2
