"""Arrays that are not what was said of them, in simulated rooms."""

import logging
import re

import numpy as np
import pytest
import soundfile
from scipy import signal

from array_scenes import PLACE, run, talk
from gtvv.core import Analyzer, InputError
from gtvv.core.input.stream import StreamInfo
from gtvv.core.input.wiring import encoding_of
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import from_azimuth_elevation, to_azimuth_elevation
from gtvv.core.settings import AnalysisSettings
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import signals
from support import RATE, heard_by, off_by_deg, shared

RING = PRESETS["respeaker-6"]
TIME_S = np.arange(10 * RATE) / RATE
BROKEN = (TIME_S > 3) & (TIME_S < 6)


def broken(scene, fault, column=2):
    rng = np.random.default_rng(0)
    scene = scene.copy()
    noise = scene.std() * rng.standard_normal(len(scene))
    own = scene[:, column]
    clicks = 20 * noise * (np.arange(len(scene)) % 2500 < 20)
    faulty = {"zeros": 0 * own, "faint hiss": noise / 100, "loud hiss": own + 4 * noise, "crackle": own + clicks}[fault]
    scene[BROKEN, column] = faulty[BROKEN]
    return scene


@pytest.mark.parametrize("name", ["respeaker-6", "xvf3800", "zm1"])
@pytest.mark.parametrize(
    ("fault", "kind"), [("zeros", "dead"), ("faint hiss", "dead"), ("loud hiss", "noisy"), ("crackle", "noisy")]
)
def test_a_failing_capsule_is_named_left_out_and_taken_back(name, fault, kind):
    done = run(broken(talk(name), fault), array=name, inputs=range(1, PRESETS[name].capsule_count + 1))
    assert list(done.said) == [kind]
    assert 3 < done.said[kind][0] < 5
    assert "capsule 3, which is left out" in done.said[kind][1]
    assert not done.analyzer.warnings
    assert min(done.found(5, 6), done.found(9, 10)) > 0.9
    assert done.misled(3) < 0.03
    assert done.frames[-1].sources[0].id == 1


def test_frames_and_stems_do_not_depend_on_the_blocks_and_the_stem_loses_the_hiss():
    scene = broken(talk("respeaker-6"), "loud hiss")
    results = []
    for audio, pieces in ((scene, 1), (scene, 997), (talk("respeaker-6"), 1)):
        analyzer = Analyzer(sample_rate_hz=RATE, array="respeaker-6", stems=True)
        parts = [analyzer.separate(block) for block in np.array_split(audio, pieces)]
        results.append(([frame for frames, _ in parts for frame in frames], np.vstack([stems for _, stems in parts])))
    assert results[0][0] == results[1][0]
    assert np.isfinite([source.level_db for frame in results[0][0] for source in frame.sources]).all()
    assert np.array_equal(results[0][1], results[1][1])
    mended, clean = (stems[4 * RATE : 6 * RATE, 0] for _, stems in results[1:])
    assert np.corrcoef(mended, clean)[0, 1] > 0.9


def test_a_loose_contact_is_taken_back_ever_more_slowly():
    scene = talk("respeaker-6")[: 8 * RATE].copy()
    analyzer = LabAnalyzer(2, RATE, array="respeaker-6")
    spans = []
    scene[RATE : 2 * RATE, 4] = 0
    for _ in range(2):
        spans.append(sum(analyzer.process(block) and "dead" in analyzer.warnings for block in np.split(scene, 80)))
    assert 20 < spans[0] < spans[1] - 10


@pytest.mark.parametrize(("name", "form", "column"), [("ambeo", "raw", 2), ("h3vr", "matrixed", 3)])
def test_first_order_with_a_dead_channel_is_never_sure_of_a_wrong_direction(name, form, column):
    done = run(broken(talk(name, form), "zeros", column), **({"array": name} if form == "raw" else {"order": 1}))
    assert list(done.said) == ["dead"]
    assert done.said["dead"][0] < 5
    assert f" {column + 1}" in done.said["dead"][1]
    assert done.misled(3) < 0.03
    assert done.found(9, 10) > 0.9


def test_a_dead_channel_of_a_high_order_costs_little():
    done = run(broken(talk("em32", "equalised"), "zeros", 7), order=4)
    assert "channel 8" in done.said["dead"][1]
    assert done.found(4, 6) > 0.9


def test_a_recorder_without_height_draws_a_note_and_no_warning(caplog):
    with caplog.at_level(logging.INFO):
        done = run(talk("h3vr", "matrixed") * [1, 1, 0, 1], order=1)
    assert not done.said
    assert caplog.text.count("H2n") == 1
    source = done.frames[-1].sources[0]
    assert abs(source.azimuth_deg - PLACE[0]) < 5
    assert PLACE[1] / 2 < source.uncertainty_deg < 25


@pytest.mark.parametrize("name", ["ambeo", "respeaker-6", "zm1"])
@pytest.mark.parametrize("gain", [-1, 2, 0.4])
def test_a_wrong_gain_or_polarity_is_corrected(name, gain):
    done = run(talk(name) * np.where(np.arange(PRESETS[name].capsule_count) == 2, gain, 1), array=name)
    assert list(done.said) == ["capsule"]
    assert re.match("capsule 3 .* which is corrected", done.said["capsule"][1])
    assert done.found(6, 10) > 0.9


def test_a_real_eigenmike_with_a_weak_capsule(rng):
    response = soundfile.read(shared("raw") / "metu_em32.wav")[0]
    dry = signals.Talkers(shared("speech")).next(6, rng)
    done = run(
        0.01 * signal.fftconvolve(response / response.std(), dry[:, None] / 100, axes=0)[: len(dry)], array="em32"
    )
    assert re.match("capsule 5 .* too soft", done.said["capsule"][1])
    assert done.found(3, 6, (0, 0)) > 0.9


@pytest.mark.parametrize(
    ("name", "sequence"),
    [("respeaker-6", [3, 1, 2, 0, 4, 5]), ("respeaker-6", [0, 1, 4, 3, 2, 5]), ("zm1", np.roll(range(19), 1))],
)
def test_wrong_wiring_draws_the_inputs_that_mend_it(name, sequence):
    scene = talk(name)[:, sequence]
    done = run(scene, array=name)
    assert done.misled(4) < 0.03
    cures = [run(scene, array=name, inputs=cure) for cure in re.findall(r"--inputs ([\d,]*\d)", done.said["wiring"][1])]
    assert not any(cure.said for cure in cures)
    assert max(cure.found(2, 10) for cure in cures) > 0.9


@pytest.mark.parametrize("shift", range(1, 8))
def test_a_drivers_shift_is_undone_where_the_silent_channels_prove_it(shift):
    done = run(np.roll(np.pad(talk("respeaker-6")[: 3 * RATE], ((0, 0), (0, 2))), shift, axis=1), array="respeaker-6")
    assert not done.said
    assert done.found(1.5, 3) > 0.9


def test_a_dead_first_capsule_is_no_shift_and_a_device_is_opened_whole():
    done = run(np.pad(talk("respeaker-6") * [0, 1, 1, 1, 1, 1], ((0, 0), (0, 2))), array="respeaker-6")
    assert "capsule 1," in done.said["dead"][1]
    assert done.found(2, 10) > 0.9
    encoding = encoding_of(StreamInfo("a board", RATE, 8, is_device=True), AnalysisSettings(array="respeaker-6"), print)
    assert LabAnalyzer(2, RATE, encoding=encoding).input_channels == 8


@pytest.mark.parametrize(("name", "size"), [("zm1", 0.82), ("zm1", 1.22), ("respeaker-6", 0.8), ("respeaker-6", 1.22)])
def test_a_wrong_size_is_learnt(caplog, name, size):
    with caplog.at_level(logging.INFO):
        done = run(
            np.tile(talk(name), (2, 1)), array=PRESETS[name].refitted(range(PRESETS[name].capsule_count), 1 / size)
        )
    assert not done.said
    assert f"% {'larger' if size > 1 else 'smaller'} than stated" in caplog.text
    assert done.analyzer.array_model.size == pytest.approx(size, rel=0.07)
    assert done.found(15, 20, within_deg=10) > 0.9


@pytest.mark.parametrize(("name", "size"), [("zm1", 0.5), ("respeaker-6", 0.5), ("respeaker-6", 2)])
def test_a_far_wrong_size_is_named(name, size):
    done = run(talk(name), array=PRESETS[name].refitted(range(PRESETS[name].capsule_count), 1 / size))
    assert float(re.search(r"([\d.]+) times", done.analyzer.warnings["size"])[1]) == pytest.approx(size, rel=0.25)
    assert done.frames[-1].sources[0].uncertainty_deg >= 60


@pytest.mark.parametrize("muted_gain", [0, 1e-4])
def test_hiss_after_a_mute_says_nothing_of_the_array(rng, muted_gain):
    speech = talk("respeaker-6")
    for _ in range(4):
        hiss = 0.02 * speech.std() * rng.standard_normal((45 * RATE, speech.shape[1]))
        hiss[: 5 * RATE] *= muted_gain
        assert not run(np.r_[speech, hiss], array="respeaker-6", inputs="1-6").said


@pytest.mark.parametrize("name", ["respeaker-6", "xvf3800", "uma16", "zm1", "em32", "ambeo", "respeaker-line"])
def test_a_sound_array_is_left_as_it_is_even_after_an_absurd_sample(caplog, name):
    scene = talk(name).copy()
    scene[4 * RATE, 1] = 1e30
    with caplog.at_level(logging.INFO):
        done = run(scene, array=name, inputs=range(1, PRESETS[name].capsule_count + 1))
    assert not done.said
    assert "than stated" not in caplog.text
    assert all(frame.sources for frame in done.frames[RATE // 256 * 4 :][:100])


@pytest.mark.parametrize("name", ["respeaker-6", "xvf3800"])
def test_a_near_talker_is_no_fault(rng, name):
    places_m = np.array([c.position_m for c in PRESETS[name].capsules])
    hz = np.fft.rfftfreq(5 * RATE, 1 / RATE)[:, None]
    paths_m = np.linalg.norm(0.12 * from_azimuth_elevation(*PLACE) - places_m, axis=1)
    heard = np.fft.rfft(signals.synthetic_talker(5, rng))[:, None] * np.exp(-2j * np.pi * hz * paths_m / 343) / paths_m
    scene = 0.005 * np.fft.irfft(heard, axis=0) + 3e-4 * rng.standard_normal((5 * RATE, len(places_m)))
    done = run(scene, array=name, inputs=range(1, len(places_m) + 1))
    assert not done.said
    assert done.misled(1) == 0


@pytest.mark.parametrize(("name", "form"), [("ambeo", "raw"), ("h3vr", "matrixed")])
def test_a_gain_control_on_each_channel_is_named_and_covered(name, form):
    scene = talk(name, form)
    envelopes = np.sqrt(signal.lfilter([1 / 6400], [1, 1 / 6400 - 1], scene**2, axis=0) + 0.01 * scene.var(axis=0))
    done = run(0.03 * scene / envelopes, **({"array": name} if form == "raw" else {"order": 1}))
    assert list(done.analyzer.warnings) == ["gain control"]
    source = done.frames[-1].sources[0]
    assert off_by_deg(source, *PLACE) < source.uncertainty_deg < 30


@pytest.mark.parametrize("inputs", ["1,2,-,4-6", "1,2,4,5,6", [1, 2, "-", 4, 5, 6]])
def test_inputs_can_leave_a_capsule_out(inputs):
    scene = broken(broken(talk("respeaker-6"), "loud hiss"), "zeros", 4)
    done = run(scene, array="respeaker-6", inputs=inputs)
    assert list(done.said) == ["dead"]
    assert "capsule 5," in done.said["dead"][1]
    assert done.found(5, 10) > 0.9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": 1, "inputs": "1,2,-,4"}, "only a capsule"),
        ({"array": "respeaker-6", "inputs": "1,-,-"}, "fewer than 2"),
        ({"array": "respeaker-6", "inputs": "-,-"}, "or none"),
        ({"array": "respeaker-6", "inputs": "1-6,-"}, "7 places"),
    ],
)
def test_gaps_that_will_not_do(options, words):
    with pytest.raises(InputError, match=words):
        LabAnalyzer(sample_rate_hz=RATE, **options)


@pytest.mark.parametrize("name", ["respeaker-2", "respeaker-line", "ps3eye"])
def test_a_line_reports_the_level_direction_in_front_with_its_echos_delay(name):
    scene = heard_by(PRESETS[name], 140, 30, seconds=5, echoes=[(-50, 0, 6, 0.5)])
    (source,) = LabAnalyzer(sample_rate_hz=RATE, array=name).process(scene)[-1].sources
    left = from_azimuth_elevation(140, 30)[1]
    assert source.elevation_deg == 0
    assert off_by_deg(source, *to_azimuth_elevation((1 - left**2) ** 0.5, left, 0)) < 3
    assert source.reflections[0].delay_ms == pytest.approx(6, abs=0.05)
    assert (source.reflections[0].elevation_deg, source.distance_m) == (0, None)
