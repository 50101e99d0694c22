"""The stems, through the Python API."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import Analyzer, InputError
from gtvv.core.audio.stems import covariance, cues, overlap
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.records import Spectrum
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.signals import synthetic_talker
from support import RATE, heard_by, off_by_deg, plane_wave, sn3d


def separate(scene, order, rate_hz=RATE, **options):
    """The frames, and the stems aligned with the input."""
    analyzer = LabAnalyzer(order, rate_hz, stems=True, **options)
    frames, stems = analyzer.separate(scene)
    delay = analyzer.stems_delay_samples
    return frames, np.vstack([stems, analyzer.skip(delay)])[delay:]


def error_db(found, true):
    return 10 * np.log10(((found - true) ** 2).sum() / (true**2).sum())


def talker(seconds, seed):
    return 0.1 * synthetic_talker(seconds, np.random.default_rng(seed))


def hiss(scene, level=1e-5):
    return scene + level * np.random.default_rng(0).standard_normal(scene.shape)


@pytest.mark.parametrize("method", ["default", "paper"])
@pytest.mark.parametrize("order", [1, 3])
def test_a_lone_source_comes_out_as_the_omni_channel_and_the_rest_are_silent(order, method):
    dry = talker(2, 1)
    _, stems = separate(hiss(np.outer(dry, sn3d(60, 20, order))), order, method=method, look_ahead=True)
    assert error_db(stems[RATE // 2 :, 0], dry[RATE // 2 :]) < -25
    assert not stems[:, 1:].any()


def test_what_the_analysis_does_to_the_omni_channel_is_undone():
    scene = hiss(np.outer(talker(4, 1), sn3d(60, 20, 1)))
    scene[:, 0] = np.fft.irfft(np.fft.rfft(scene[:, 0]) * np.exp(-0.8j * np.pi * np.fft.rfftfreq(len(scene))))
    assert error_db(separate(scene, 1)[1][3 * RATE :, 0], scene[3 * RATE :, 0]) < -30


@pytest.mark.parametrize("rate_hz", [8000, 44_100, 96_000])
def test_the_whole_band_is_kept_at_any_rate(rng, rate_hz):
    dry = 0.1 * rng.standard_normal(rate_hz) * (np.arange(rate_hz) % (rate_hz // 4) > rate_hz // 12)
    _, stems = separate(hiss(np.outer(dry, sn3d(-40, 0, 2))), 2, rate_hz, look_ahead=True)
    assert error_db(stems[:, 0], dry) < -25


@pytest.mark.parametrize("rate_hz", [8000, 11_025, 16_000, 22_050, 44_100, 48_000, 96_000, 192_000])
def test_live_stems_leave_room_for_a_period_within_80_ms(rate_hz):
    assert overlap.delay_samples(overlap.hop_samples(rate_hz)) < 0.058 * rate_hz


def test_looking_ahead_keeps_the_first_syllable():
    """Of a second talker, who is on trial for a while."""
    dry = np.r_[np.zeros(3 * RATE // 2), talker(2, 2)]
    first = slice(start := np.flatnonzero(abs(dry) > 1e-3)[0], start + RATE // 10)
    scene = hiss(
        np.outer(dry, sn3d(60, 20, 2)) + np.outer(np.pad(talker(1, 1), (RATE // 4, 9 * RATE // 4)), sn3d(-90, 0, 2))
    )
    ahead, live = (separate(scene, 2, look_ahead=flag)[1][first, 1] for flag in (True, False))
    assert error_db(ahead, dry[first]) < -25 < error_db(live, dry[first])


@pytest.mark.parametrize(("order", "most_db"), [(1, -12), (3, -15)])
def test_two_talkers_come_out_on_the_channels_that_the_frames_name(order, most_db):
    places = [(60, 10), (-70, 0)]
    dry = [talker(4, 3), talker(4, 4)]
    scene = hiss(sum(np.outer(sound, sn3d(*place, order)) for sound, place in zip(dry, places, strict=True)))
    frames, stems = separate(scene, order, look_ahead=True)
    for place, sound in zip(places, dry, strict=True):
        (channel,) = {s.channel for frame in frames[100:] for s in frame.sources if off_by_deg(s, *place) < 20}
        assert error_db(stems[2 * RATE :, channel - 1], sound[2 * RATE :]) < most_db


def test_talkers_who_take_turns_keep_their_channels():
    left = plane_wave(2, 60, 0)
    right = plane_wave(2, -60, 0, seed=2)
    gap = np.zeros((4 * RATE, 9))
    frames = Analyzer(2, RATE).process(np.vstack([left, right, gap, right, left]))
    seen = {(source.id, source.channel, source.azimuth_deg > 0) for frame in frames for source in frame.sources}
    assert seen == {(1, 1, True), (2, 2, False)}


def test_nothing_clicks_when_sources_come_move_and_go():
    """The input holds nothing above 2 kHz, where a click would."""
    time_s = np.arange(6 * RATE) / RATE
    hz = np.fft.rfftfreq(len(time_s), 1 / RATE)
    dry = [np.pad(talker(2, 5), (RATE // 2, 7 * RATE // 2)), np.pad(talker(4, 6), (3 * RATE // 2, RATE // 2))]
    dry = [np.fft.irfft(np.fft.rfft(sound) * np.clip((2000 - hz) / 300, 0, 1)) for sound in dry]
    scene = np.outer(dry[0], sn3d(-90, 0, 2)) + dry[1][:, None] * sn3d(20 + 25 * time_s, 0, 2)
    frames, stems = separate(hiss(scene, 1e-7), 2)
    assert len({source.id for frame in frames for source in frame.sources}) >= 2
    treble = np.fft.irfft(np.fft.rfft(stems, axis=0) * np.clip((hz - 3000) / 500, 0, 1)[:, None], axis=0)
    assert abs(treble).max() < 1e-3 * abs(stems).max()


def test_echoes_that_are_not_there_do_no_harm():
    def lie(estimator_cue):
        def cue(given, omni_filter):
            estimator_cue(given, omni_filter)
            cues.replace(given[0].echoes, wrong[0].echoes)

        return cue

    echoing = LabAnalyzer(2, RATE)
    echoing.process(plane_wave(2, echoes=[(-40, 0, 6, 0.7), (170, -50, 11, 0.7)]))
    cues.list_awake(echoing.estimator.seats, wrong := cues.Cue.array(8))
    assert (wrong[0].echoes.atoms.view(np.recarray).gain > 0.3).sum() >= 2
    dry = talker(3, 7)
    analyzer = LabAnalyzer(2, RATE, stems=True)
    analyzer.estimator.cue = lie(analyzer.estimator.cue)
    stems = analyzer.separate(hiss(np.outer(dry, sn3d(60, 20, 2))))[1][analyzer.stems_delay_samples :, 0]
    assert error_db(stems[RATE:], dry[RATE : len(stems)]) < -30


@pytest.mark.parametrize("name", ["respeaker-6", "uma16"])
def test_a_flat_array_gives_the_sound_at_its_middle(name):
    array = PRESETS[name]
    dry = 0.05 * synthetic_talker(3, np.random.default_rng(1))
    order = array.highest_order()
    _, stems = separate(heard_by(array), order, encoding=array.encoding(order), look_ahead=True)
    assert error_db(stems[RATE:, 0], dry[RATE:]) < -15


@given(st.lists(st.integers(1, 5000), min_size=1, max_size=8))
def test_the_stems_do_not_depend_on_the_blocks(sizes):
    scene = plane_wave(1, seconds=1)
    rate_hz = 22_050
    whole = Analyzer(1, rate_hz, stems=True).separate(scene)
    analyzer = Analyzer(1, rate_hz, stems=True)
    parts = [analyzer.separate(part) for part in np.split(scene, np.cumsum(sizes))]
    assert whole[1].any()
    np.testing.assert_array_equal(np.vstack([stems for _, stems in parts]), whole[1])
    assert [frame for frames, _ in parts for frame in frames] == whole[0] == Analyzer(1, rate_hz).process(scene)


def test_samples_that_are_no_numbers_never_reach_the_stems():
    scene = plane_wave(1)
    scene[RATE, :2] = np.nan, np.inf
    assert np.isfinite(separate(scene, 1)[1]).all()


def test_stems_must_be_asked_for():
    with pytest.raises(InputError, match="stems=True"):
        Analyzer(1, RATE).separate(np.zeros((10, 4)))


def test_solving_agrees_with_numpy(rng):
    def values(spectra):
        return np.asarray(spectra)["re"] + 1j * np.asarray(spectra)["im"]

    rows = 5
    triangle = Spectrum.array(15)
    frames = [Spectrum.array(5) for _ in range(10)]
    for frame in frames:
        frame["re"], frame["im"] = rng.standard_normal((2, *frame["re"].shape))
    ones = np.ones(frames[0]["re"].shape[1], np.float32)
    memory = covariance.Memory.new()
    for batch in (frames[2:6], frames[6:]):
        np.asarray(memory.channels)["frames"][:rows] = np.stack(batch, axis=1)
        covariance.add_outer(triangle, np.float32(1), np.tile(ones, (4, 1)), memory, rows)
    matrix = sum(np.einsum("if,jf->fij", values(frame), values(frame).conj()) for frame in frames[2:])
    matrix += covariance._DIFFUSE_FRAMES / rows * np.eye(rows)
    matrix = matrix * rows / np.trace(matrix, axis1=1, axis2=2)[:, None, None] + covariance._LOADING * np.eye(rows)
    expected = np.linalg.solve(matrix, values(frames[0]).T[..., None])[..., 0].T
    covariance.factorise(triangle, rows, ones.copy())
    covariance.solve(triangle, rows, frames[0])
    np.testing.assert_allclose(values(frames[0]), expected, atol=1e-3)
