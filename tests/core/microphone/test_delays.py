"""Channels that run late, and a rate that is wrongly stated."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal

from array_scenes import PLACE, run, talk
from gtvv.core import Analyzer
from gtvv.core.input.alignment import Alignment
from gtvv.core.microphone.open_array import Capsule, OpenArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import signals
from support import RATE, heard_by, off_by_deg, shared


def late(scene, columns, samples):
    scene = scene.copy()
    scene[:, columns] = np.roll(scene[:, columns], samples, axis=0)
    return scene


@pytest.mark.parametrize(
    ("name", "columns", "samples", "words"),
    [
        ("respeaker-6", [3, 4, 5], 1, "capsules 4, 5, 6 are 1 sample late"),
        ("respeaker-6", [1, 3, 5], 2, "capsules 2, 4, 6 are 2 samples late"),
        ("respeaker-6", [0], 6, "capsule 1 is 6 samples late"),
        ("uma16", [12, 13, 14, 15], 1, "capsules 13, 14, 15, 16 are 1 sample late"),
    ],
)
def test_late_channels_are_corrected_and_named_and_nothing_else_is_blamed(name, columns, samples, words):
    done = run(late(talk(name), columns, samples), array=name)
    assert list(done.said) == ["delay"]
    assert words in done.said["delay"][1]
    assert done.misled(1) < 0.02
    assert done.found(6, 10) > 0.95


def test_two_groups_with_different_delays_are_both_corrected():
    done = run(late(late(talk("uma16"), [*range(8, 16)], 2), [14, 15], 1), array="uma16")
    assert done.analyzer.array_model.delays_samples.tolist() == [0] * 8 + [2] * 6 + [3] * 2


def test_a_talker_who_cannot_tell_the_groups_apart_leaves_the_direction_in_doubt():
    scene = late(heard_by(PRESETS["respeaker-6"], 100, 50, seconds=6), [1, 2, 3], 1)
    sources = [frame.sources[0] for frame in run(scene, array="respeaker-6").frames[100:]]
    assert all(off_by_deg(source, 100, 50) < max(3 * source.uncertainty_deg, 5) for source in sources)


@pytest.mark.parametrize("order", [[3, 1, 2, 0, 4, 5], [0, 1, 4, 3, 2, 5], [1, 0, 2, 3, 4, 5]])
def test_swapped_channels_are_not_taken_for_late_ones(order):
    assert list(run(talk("respeaker-6")[:, order], array="respeaker-6").said) == ["wiring"]


def test_the_stems_are_corrected_too_at_a_higher_rate():
    scene = signal.resample_poly(talk("respeaker-6"), 3, 1, axis=0)
    clean, mended = (
        Analyzer(sample_rate_hz=48_000, array="respeaker-6", stems=True).separate(audio)[1][7 * 48_000 :, 0]
        for audio in (late(scene, slice(None), 6), late(scene, [0, 1], 6))
    )
    assert np.corrcoef(clean, mended)[0, 1] > 0.97


def test_alignment_does_not_depend_on_the_blocks(rng):
    scene = rng.standard_normal((300, 5)).astype(np.float32)
    alignment = Alignment(np.array([4, 0, 2]), np.array([0, 7, 3]))
    aligned = np.vstack([alignment.aligned(block) for block in np.split(scene, np.sort(rng.integers(300, size=60)))])
    for column, wait in ((4, 7), (0, 0), (2, 4), (1, 0)):
        np.testing.assert_array_equal(aligned[wait:, column], scene[: 300 - wait, column])


@pytest.mark.parametrize("columns", [[], [4, 5, 6, 7]])
def test_a_real_ring_with_a_walker(columns):
    places_m = json.loads(shared("walker/truth.json").read_text())["capsules_m"]
    array = OpenArray("a ring", tuple(Capsule(tuple(place_m)) for place_m in places_m))
    done = run(late(soundfile.read(shared("walker/take.flac"))[0], columns, 1), array=array)
    assert np.flatnonzero(done.analyzer.array_model.delays_samples).tolist() == columns


@pytest.mark.parametrize(("true_hz", "stated_hz"), [(16_000, 48_000), (16_000, 44_100), (48_000, 16_000)])
def test_a_wrong_rate_is_named_and_no_direction_is_sure(true_hz, stated_hz):
    analyzer = LabAnalyzer(sample_rate_hz=stated_hz, array="respeaker-6")
    frames = analyzer.process(signal.resample_poly(talk("respeaker-6"), true_hz // RATE, 1, axis=0))
    assert f"{true_hz} Hz and not {stated_hz}" in analyzer.warnings["size"]
    sources = [source for frame in frames for source in frame.sources if source.active]
    assert np.mean([off_by_deg(source, *PLACE) > max(3 * source.uncertainty_deg, 10) for source in sources]) < 0.1


def test_a_real_voice_overhead_is_no_wrong_rate(rng):
    dry = signals.Talkers(shared("speech")).next(6, rng)
    done = run(0.05 * dry[:, None] + 1e-3 * rng.standard_normal((len(dry), 6)), array="respeaker-6")
    assert not done.said
    assert done.frames[-1].sources[0].elevation_deg > 80
