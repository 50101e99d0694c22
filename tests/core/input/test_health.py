"""Right input draws no warning. Wrong input draws the one that mends it."""

import functools

import numpy as np
import pytest

from gtvv.core import Analyzer
from gtvv.core.errors import with_flags
from gtvv.core.microphone.encoding import from_convention
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.sources.pcm import decode_pcm
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import rigs, signals, trials
from support import RATE, hum, plane_wave, room_scene, wind


@functools.cache
def raw(name, seed=0):
    dry = signals.synthetic_talker(4, np.random.default_rng(seed))
    return trials.lifelike_trial(rigs.Kind(name, PRESETS[name].highest_order()), trials.Person(), dry, seed).audio


def warnings_of(scene, reading="ambix"):
    """The first words of each kind."""
    array = PRESETS.get(reading)
    order = array.highest_order() if array else 1
    found = {}
    analyzer = LabAnalyzer(order, RATE, encoding=array.encoding(order) if array else from_convention(reading, 1))
    for block in np.array_split(scene, 16):
        analyzer.process(block)
        found = {kind: with_flags(advice) for kind, advice in analyzer.warnings.items()} | found
    return found


def as_fuma(scene):
    return scene[:, [0, 3, 1, 2]] * [0.5**0.5, 1, 1, 1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fault", "kind", "word"),
    [
        (lambda x: x * [1, *[3**0.5] * 3], "normalisation", "n3d"),
        (lambda x: x[:, [0, 3, 1, 2]] * [0.5**0.5, 1, 1, 1], "normalisation", 'format="fuma"'),
        (lambda x: x[:, :1] + x[:, [3, 1, 2]] @ PRESETS["tetra"].directions.T, "normalisation", "A-format"),
        (lambda x: x * [1, 0, 1, 1], "dead", "channel 2"),
        (lambda x: np.clip(4 * x, -1, 1), "clipping", "gain"),
    ],
)
def test_faults_are_named(seed, fault, kind, word):
    analyzer = Analyzer(1, RATE)
    analyzer.process(fault(room_scene(seed)[0][:, :4]))
    assert list(analyzer.warnings) == [kind]
    assert word in analyzer.warnings[kind]


@pytest.mark.parametrize("seed", range(6))
def test_sound_input_draws_no_warning(seed):
    scene = room_scene(seed)[0]
    analyzer = LabAnalyzer(3, RATE)
    for block in np.split(2 * scene, 16):
        analyzer.process(block)
        assert not analyzer.warnings
    assert analyzer.levels_dbfs()[1] == pytest.approx(20 * np.log10(block[:, 0].std()), abs=3)


def test_a_warning_lapses():
    analyzer = Analyzer(1, RATE)
    analyzer.process(np.clip(8 * plane_wave(1), -1, 1))
    assert "clipping" in analyzer.warnings
    analyzer.process(plane_wave(1, seconds=11))
    assert not analyzer.warnings


@pytest.mark.parametrize("seed", range(3))
def test_hiss_tones_claps_and_wind_draw_no_advice(rng, seed):
    scene, truth = room_scene(seed, order=1)
    tone = truth.render(np.sin(2 * np.pi * rng.uniform(300, 2000) * np.arange(4 * RATE) / RATE))
    for sound in (scene, 0.1 * tone, 0.01 * truth.render(signals.claps(4, rng))):
        assert not warnings_of(sound + 0.1 * sound[:, 0].std() * rng.standard_normal(sound.shape))
    assert not warnings_of(as_fuma(scene), "fuma")
    assert not warnings_of(raw("ambeo", seed), "ambeo")
    assert not warnings_of(0.02 * wind(4 * RATE, 4, rng), "ambeo")


def test_the_reading_in_use_is_never_advised():
    scene = room_scene(1, order=1)[0]
    assert "try --format ambix" in warnings_of(scene, "fuma")["normalisation"]
    assert "drop --array and try --format ambix" in warnings_of(scene, "ambeo")["normalisation"]
    assert "no other reading fits" in (words := warnings_of(as_fuma(scene) * [0.1, 1, 1, 1], "fuma")["normalisation"])
    assert "--format" not in words


@pytest.mark.parametrize("name", ["ambeo", "zm1", "respeaker-6"])
@pytest.mark.parametrize(("gain", "words"), [(-1, "polarity"), (2, "too loud"), (0.5, "too soft")])
def test_a_wrong_capsule_is_named_by_its_number(name, gain, words):
    scene = raw(name) * np.where(np.arange(raw(name).shape[1]) == 2, gain, 1)
    (said,) = warnings_of(scene, name).values()
    assert said.startswith("capsule 3 ")
    assert words in said


def test_channels_that_are_no_b_format():
    assert "spaced omnis are: name the array with --array" in warnings_of(raw("respeaker-usb"))["normalisation"]
    unrelated = np.column_stack([plane_wave(1, seconds=8, seed=seed)[:, 0] for seed in range(4)])
    assert "not be B-format at all" in warnings_of(unrelated / unrelated.std(axis=0) / 20)["normalisation"]
    (said,) = warnings_of(np.tile(unrelated[:, :1], 4)).values()
    assert "channels 1, 2, 3, 4 are identical" in said


def test_hum_silence_and_misread_samples(rng):
    scene = room_scene(0, order=1)[0]
    assert "hum at 60 Hz" in warnings_of(scene + 0.2 * scene.std() * hum(60, len(scene), rng))["hum"]
    assert "microphone permission" in warnings_of(0 * scene)["silence"]
    assert "beyond full scale" in warnings_of(32768 * scene)["scale"]
    for wrong in ("s16", "s32"):
        misread = decode_pcm(scene.astype("<f4").tobytes(), wrong).reshape(-1, 4)
        assert "--sample-format" in warnings_of(misread)["samples"]


def test_no_small_uncertainty_is_claimed_while_the_input_looks_wrong():
    scene = room_scene(1, order=1)[0]
    right, wrong = (LabAnalyzer(1, RATE).process(sound)[-1].sources[0] for sound in (scene, as_fuma(scene)))
    assert right.uncertainty_deg < 8 < 45 < wrong.uncertainty_deg
