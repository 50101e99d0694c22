"""The device's own loudspeaker, 20 dB over a talker who begins at 3 s."""

import dataclasses
import functools
import re

import numpy as np
import pytest
from scipy import signal

from gtvv.core import Analyzer, InputError
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics import lanes
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.room import Room
from gtvv.tools.lab.simulation.separation import sdr_db
from gtvv.tools.lab.simulation.signals import synthetic_talker
from support import RATE, assert_refused, frames_of, gtvv, heard_by, off_by_deg, plane_wave, save, sn3d

SECONDS = 9
ROOM = Room((5.6, 4.4, 2.8), 0.3, (2.5, 2.1, 1.2))


@functools.cache
def voice(seed):
    return 0.01 * synthetic_talker(SECONDS, np.random.default_rng(seed))


def heard(dry, azimuth_deg, metres, delay_s=0.0):
    response = ROOM.response(ROOM.mic_m + metres * from_azimuth_elevation(azimuth_deg, 20), 2)
    sound = response.render(np.pad(dry, (round(delay_s * RATE), 0))[: len(dry)])
    return sound / np.linalg.norm(response.ir[:, 0])


def after(time_s):
    return np.arange(SECONDS * RATE) > time_s * RATE


def scene(loudspeaker, *played):
    hiss = 3e-5 * np.random.default_rng(1).standard_normal((SECONDS * RATE, 9))
    return np.column_stack([heard(voice(1) * after(3), 60, 1.4) + 10 * loudspeaker + hiss, *played])


def assert_only_the_talker(frames, from_s=5):
    late = [frame.sources for frame in frames if frame.time_s > from_s]
    assert np.mean([any(off_by_deg(source) < 5 for source in sources) for sources in late]) > 0.95
    assert not any(source.active and off_by_deg(source) > 20 for sources in late for source in sources)


def test_a_lanes_solution_is_numpys(rng):
    size = 6
    filled = []
    frames = rng.standard_normal((lanes.WIDTH, size, 30, 2)) @ [1, 1j]
    matrix = frames @ frames.conj().transpose(0, 2, 1)
    row = frames[:, :, 0]
    for values in (matrix[:, *np.tril_indices(size)].T, row.T):
        filled.append(lanes.Lane.array(len(values)))
        filled[-1]["re"] = values.real
        filled[-1]["im"] = values.imag
    lanes.factorise(filled[0], size, np.zeros(lanes.WIDTH, np.float32), factor := filled[0].copy())
    lanes.solve(factor, size, filled[1])
    wanted = (row[:, None] @ np.linalg.inv(matrix))[:, 0]
    np.testing.assert_allclose((filled[1]["re"] + 1j * filled[1]["im"]).T, wanted, atol=1e-5)


@pytest.mark.parametrize(("delay_s", "rate_hz"), [(0, RATE), (0.04, 44_100), (0.25, 48_000)])
def test_the_talker_and_the_floors_echo_are_found_and_the_stem_is_clean(delay_s, rate_hz):
    audio = signal.resample_poly(scene(heard(voice(2), -120, 0.2, delay_s), voice(2)), rate_hz, RATE, axis=0)
    analyzer = Analyzer(2, rate_hz, reference=10, stems=True)
    frames, stems = analyzer.separate(audio)
    assert not any(frame.sources for frame in frames if frame.time_s < 3)
    assert_only_the_talker(frames)
    assert min(off_by_deg(echo, 60, -65) for echo in frames[-1].sources[0].reflections) < 8
    stem = signal.resample_poly(stems[analyzer.stems_delay_samples :, 0], RATE, rate_hz)
    assert sdr_db(stem[5 * RATE :], voice(1)[5 * RATE : len(stem)]) > 8
    assert analyzer.removed_db > 10
    assert not analyzer.warnings


def test_the_stems_are_clean_above_the_analysed_band(rng):
    played = 0.1 * rng.standard_normal(4 * 48_000)
    talker = signal.resample_poly(plane_wave(1, seconds=4), 3, 1, axis=0) / 20
    stem = Analyzer(1, 48_000, reference=5, stems=True).separate(
        np.c_[talker + np.outer(np.roll(played, 500), sn3d(-120, 0, 1)), played]
    )[1]
    treble = signal.sosfilt(signal.butter(8, 10_000, "high", fs=48_000, output="sos"), stem[-48_000:, 0])
    assert 0 < treble.std() < 0.03 * played.std()


@pytest.mark.parametrize(
    "loudspeaker",
    [
        lambda dry: heard(dry * (0.3 + 0.7 * after(4)), -120, 0.2),
        lambda dry: heard(dry * ~after(4), -120, 0.2) + heard(dry * after(4), -160, 0.3),
        lambda dry: heard(dry * after(4), -120, 0.2),
        lambda dry: heard(dry * ~after(4), -120, 0.2) + heard(dry * after(4), -120, 0.2, 0.15),
        lambda dry: heard(0.1 * np.tanh(dry / 0.1), -120, 0.2),
    ],
    ids=["turned up", "moved", "switched on", "delayed", "distorting"],
)
def test_a_loudspeaker_that_changes_is_followed(loudspeaker):
    assert_only_the_talker(Analyzer(2, RATE, reference=10).process(scene(loudspeaker(voice(2)), voice(2))), 7)


@pytest.mark.parametrize("difference", [0, 0.2])
def test_stereo_whose_channels_are_alike(difference):
    left = voice(2) + difference * voice(3)
    right = voice(2) - difference * voice(3)
    audio = scene(heard(left, -100, 0.2) + heard(right, 170, 0.2), left, right)
    assert_only_the_talker(Analyzer(2, RATE, reference=[10, 11]).process(audio))


def test_a_silent_reference_changes_nothing(rng):
    audio = scene(0, 3e-5 * rng.uniform(-1, 1, SECONDS * RATE))
    options = {"stems": True, "look_ahead": True}
    (frames, stems), plain = (LabAnalyzer(2, RATE, reference=given, **options).separate(audio) for given in (10, None))
    assert frames == plain[0]
    assert (stems == plain[1]).all()


def numbers_in(frames):
    """Echoes go by id, since two of one gain may be listed either way round."""
    sources = (source for frame in frames for source in frame.sources)
    text = repr([dataclasses.replace(s, reflections=sorted(s.reflections, key=lambda e: e.id)) for s in sources])
    return [float(number) for number in re.findall(r"=(-?\d[\d.]*)", text)]


def test_one_that_explains_nothing_draws_a_warning_and_does_no_harm():
    audio = scene(0, voice(2))
    analyzer = LabAnalyzer(2, RATE, reference=10)
    frames = analyzer.process(audio)
    plain = LabAnalyzer(2, RATE).process(audio)
    # Its second on trial touches the hiss, and so the noise floor, which can tip the rounding of a last digit.
    assert plain[-1].sources
    assert numbers_in(frames) == pytest.approx(numbers_in(plain), abs=0.011)
    assert "explains none" in analyzer.warnings["reference"]


def test_once_it_is_set_aside_it_changes_no_frame_at_all():
    audio = scene(0, voice(2))
    audio[~after(1.9), :9] = 0
    frames, plain = (Analyzer(2, RATE, reference=reference).process(audio) for reference in (10, None))
    assert plain[-1].sources
    assert [frame.sources for frame in frames] == [frame.sources for frame in plain]


def test_it_rides_out_blocks_of_any_size_pauses_gaps_and_glitches(rng):
    audio = scene(heard(played := voice(2) * (~after(1.5) | after(3.5)), -120, 0.2), played)
    whole = Analyzer(2, RATE, reference=10).process(audio)
    analyzer = Analyzer(2, RATE, reference=10)
    cuts = np.sort(rng.integers(len(audio), size=300))
    assert [frame for block in np.split(audio, cuts) for frame in analyzer.process(block)] == whole
    audio[[1000, 2000, 3000], [9, 9, 0]] = np.nan, 1e30, 1e5
    analyzer.skip(777)
    assert_only_the_talker(analyzer.process(audio), SECONDS + 6)


def test_a_near_loudspeaker_teaches_a_board_no_gains():
    capsules = heard_by(PRESETS["respeaker-6"], seconds=6) * [1, 1.5, 1.1, 1, 0.7, 0.85]
    for reference, is_levelled in ((None, True), (7, False)):
        analyzer = LabAnalyzer(sample_rate_hz=RATE, array="respeaker-6", reference=reference)
        analyzer.process(np.c_[capsules, capsules[:, 0], 0 * capsules[:, 0]])
        assert (np.ptp(analyzer.stft.capsules["gain"]) > 0.3) == is_levelled


def test_wrong_references_are_refused(tmp_path):
    path = save(tmp_path / "a.wav", np.pad(heard_by(PRESETS["respeaker-6"]), ((0, 0), (0, 2))))
    for reference, words in (("3", "microphone's own"), ("9", "has 8"), ("7,7", "twice"), ("1-5", "1 to 4")):
        assert_refused(gtvv("analyze", path, "--array", "respeaker-6", "--reference", reference), words)
    with pytest.raises(InputError, match="microphone's own"):
        Analyzer(1, RATE, reference=4)
    with pytest.raises(InputError, match=r"reference: .* use a whole number"):
        Analyzer(1, RATE, reference=4.5)


def test_an_ambisonic_file_may_have_the_reference_after_its_channels(tmp_path):
    path = save(tmp_path / "a.wav", scene(heard(voice(2), -120, 0.2), voice(2)))
    assert off_by_deg(frames_of(gtvv("analyze", path, "--reference", 10, "--json"))[-1]["sources"][0]) < 3
    assert int(re.search(r"turned down by (\d+) dB", gtvv("check", path, "--reference", 10).stdout)[1]) > 10


def test_check_suggests_a_boards_loop_back(tmp_path):
    capsules = heard_by(PRESETS["respeaker-6"])
    for level, is_suggested in ((1, True), (0, False)):
        path = save(tmp_path / "a.wav", np.c_[capsules, level * capsules[:, 0], 0 * capsules[:, 0]])
        assert ("--reference 7." in gtvv("check", path, "--array", "respeaker-6").stdout) == is_suggested


def slowed(sound, ppm):
    """The sound from a clock that is that slow."""
    stretched = signal.resample(sound, round(len(sound) * (1 + ppm * 1e-6)))
    return np.pad(stretched, (0, RATE))[: len(sound)]


@pytest.mark.parametrize("ppm", [-100, 50, 150])
def test_a_loudspeaker_with_a_clock_of_its_own_is_taken_out(ppm):
    analyzer = Analyzer(2, RATE, reference=10, stems=True)
    frames, stems = analyzer.separate(scene(heard(slowed(voice(2), ppm), -120, 0.2, 0.04), voice(2)))
    assert_only_the_talker(frames)
    stem = stems[analyzer.stems_delay_samples :, 0]
    assert sdr_db(stem[5 * RATE :], voice(1)[5 * RATE : len(stem)]) > 8
    assert not analyzer.warnings


def removed_each_second_db(played, sounded, rng):
    analyzer = Analyzer(1, RATE, reference=5)
    sound = signal.lfilter([1, 0, 0.4, -0.2], [1], sounded)[:, None] * sn3d(-120, 0, 1)
    audio = np.c_[sound + 1e-5 * rng.standard_normal(sound.shape), played]
    removed_db = []
    for second in np.split(audio, len(audio) // RATE):
        analyzer.process(second)
        removed_db.append(analyzer.removed_db)
    return removed_db


@pytest.mark.parametrize("ppm", [-500, 500])
def test_the_taps_follow_a_long_drift_without_a_break_and_find_a_player_that_starts_again(rng, ppm):
    played = 0.02 * rng.standard_normal(200 * RATE)
    sounded = np.roll(slowed(played, ppm), round((0.22 if ppm > 0 else 0.14) * RATE))
    sounded[180 * RATE :] = np.roll(played, 500)[180 * RATE :]
    removed_db = removed_each_second_db(played, sounded, rng)
    assert min(removed_db[15:180]) > 12
    assert removed_db[-1] > 12
