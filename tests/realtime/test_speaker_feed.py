"""One channel of whoever speaks."""

import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gtvv.core.input.resample import MonoResampler
from gtvv.core.pipeline.stream import Pipeline
from gtvv.core.settings import AnalysisSettings
from gtvv.tools.lab.simulation import signals
from support import GTVV, RATE, assert_refused, gtvv, in_turns, save, sn3d


def feed_of(scene):
    pipeline = Pipeline(AnalysisSettings.checked(order=2), RATE, stems=True, has_feed=True)
    stems = np.vstack([pipeline.feed(scene)[1], pipeline.skip(pipeline.stems_delay_samples)])
    return stems[pipeline.stems_delay_samples :, -1]


def down_db(feed, omni, start_s, end_s):
    span = slice(round(start_s * RATE), round(end_s * RATE))
    return 20 * np.log10(omni[span].std() / feed[span].std())


def test_a_newcomers_first_syllable_is_in_the_feed(rng):
    scene = np.zeros((7 * RATE, 9))
    for start_s, azimuth_deg in ((1, 60), (4, -100)):
        scene[start_s * RATE :][: 2 * RATE] = np.outer(signals.synthetic_talker(2, rng), sn3d(azimuth_deg, 10, 2))
    scene = signals.with_noise(scene, 35, rng)
    feed = feed_of(scene)
    for start_s in (1, 4):
        assert abs(down_db(feed, scene[:, 0], start_s, start_s + 0.25)) < 1.5
        assert abs(down_db(feed, scene[:, 0], start_s + 0.25, start_s + 2)) < 1
    assert down_db(feed, scene[:, 0], 3.6, 3.9) > 8


def test_a_fan_is_kept_out_of_the_feed(rng):
    fan = np.outer(0.3 * signals.pink_noise(10, rng), sn3d(-100, 10, 2))
    voice = np.outer(np.pad(signals.synthetic_talker(4, rng), (6 * RATE, 0)), sn3d(60, 10, 2))
    feed = feed_of(0.05 * (fan + voice + 0.01 * signals.diffuse_noise(fan.shape, rng))) / 0.05
    assert down_db(feed, fan[:, 0], 3, 5.5) > 12
    assert down_db(feed - voice[:, 0], fan[:, 0], 7.5, 10) > 5


@given(st.sampled_from([8000, 16_000, 22_050, 44_100, 48_000]), st.lists(st.integers(0, 900), max_size=6))
def test_the_resampler_keeps_time_and_count_whatever_the_blocks(rate_hz, sizes):
    resampler = MonoResampler(rate_hz)
    tone = np.sin(2 * np.pi * 440 * np.arange(rate_hz // 2) / rate_hz, dtype=np.float32)
    blocks = [*np.split(tone, np.cumsum(sizes, dtype=int)), np.zeros(resampler.lag_samples, np.float32)]
    out = np.concatenate([resampler.feed(block) for block in blocks])
    assert len(out) == RATE // 2
    np.testing.assert_allclose(out[50:-50], np.sin(2 * np.pi * 440 * np.arange(len(out)) / RATE)[50:-50], atol=0.01)


@pytest.mark.parametrize("to_a_pipe", [True, False])
def test_run_gives_16_bits_at_16_khz_beside_stems_that_keep_their_channels(tmp_path, to_a_pipe):
    scene = in_turns(1, (60, 20), (-100, 0))
    take = save(tmp_path / "take.wav", signal.resample_poly(scene, 3, 1), 48_000)
    outputs = "--speaker", "-" if to_a_pipe else tmp_path / "feed.wav", "--stems", tmp_path / "stems.wav"
    command = [*GTVV, "run", "--stdin", *outputs, "--osc", "none"]
    done = subprocess.run(command, input=take.read_bytes(), capture_output=True, check=True)
    if to_a_pipe:
        feed = np.frombuffer(done.stdout, "<i2") / 32_768
    else:
        info = soundfile.info(tmp_path / "feed.wav")
        assert (info.samplerate, info.channels, info.subtype) == (RATE, 1, "PCM_16")
        feed = soundfile.read(tmp_path / "feed.wav")[0]
    assert len(feed) == len(scene)
    assert np.std(feed - scene[:, 0]) < 0.25 * np.std(scene[:, 0])
    assert soundfile.info(tmp_path / "stems.wav").channels == 8


def test_the_feed_takes_the_place_of_nothing_else(wav):
    assert_refused(gtvv("run", "--file", wav, "--speaker", wav, "--osc", "none"), "overwrite the input")
    assert_refused(gtvv("run", "--file", wav, "--speaker", "-", "--stems", "-", "--osc", "none"), "standard output")
    assert_refused(gtvv("run", "--file", wav, "--speaker", wav.with_suffix(".mp3"), "--osc", "none"), ".wav")
