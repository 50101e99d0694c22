import dataclasses
import functools
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from gtvv.core import Analyzer, InputError
from gtvv.tools.lab.analysis import LabAnalyzer
from support import RATE, analyze, off_by_deg, plane_wave

METHODS = ["default", "paper"]


@functools.cache
def at_rate(rate_hz, seconds=1):
    return signal.resample_poly(plane_wave(1, seconds=seconds, echoes=[(-70, 0, 5, 0.5)]), rate_hz, RATE)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 8000), max_size=12), st.sampled_from([8000, 16_000, 44_100]), st.sampled_from(METHODS))
def test_frames_do_not_depend_on_the_blocks(cuts, rate_hz, method):
    scene = at_rate(rate_hz)
    analyzer = LabAnalyzer(1, rate_hz, method)
    pieces = [frame for block in np.split(scene, sorted(cuts)) for frame in analyzer.process(block)]
    assert pieces == LabAnalyzer(1, rate_hz, method).process(scene)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate_hz", [8000, 22_050, 48_000, 192_000])
def test_every_rate_gives_the_same_clock_and_scene(method, rate_hz):
    frames = Analyzer(1, rate_hz, method).process(at_rate(rate_hz, 2))
    assert [(frame.frame, frame.time_s) for frame in frames] == [(i, round(0.064 + 0.016 * i, 3)) for i in range(122)]
    assert off_by_deg(frames[-1].sources[0]) < 6


@pytest.mark.parametrize("method", METHODS)
def test_non_finite_samples_count_as_zero(method):
    spoiled = plane_wave(1)
    zeroed = plane_wave(1)
    spoiled[9000:9003, 2] = (np.nan, np.inf, -np.inf)
    zeroed[9000:9003, 2] = 0
    analyzer = Analyzer(1, RATE, method)
    assert analyzer.process(spoiled) == analyze(zeroed, method)
    assert list(analyzer.warnings) == ["non-finite"]


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["default", "paper", "tramp"]))
def test_any_bits_give_finite_frames_and_no_lasting_harm(seed, method):
    rng = np.random.default_rng(seed)
    garbage = np.frombuffer(rng.bytes(4 * 4 * 4000), np.float32).reshape(-1, 4)
    spikes = np.where(rng.random((4000, 4)) < 0.001, 1e30, 0).astype(np.float32)
    frames = analyze(np.vstack([plane_wave(1, seconds=0.5), garbage, spikes, plane_wave(1, -30, seconds=4)]), method)
    json.dumps([dataclasses.asdict(frame) for frame in frames[::3]], allow_nan=False)
    assert off_by_deg(frames[-1].sources[0], -30) < 6


def test_a_gap_moves_the_clock_and_a_long_one_clears_the_sources():
    analyzer = Analyzer(1, 44_100)
    assert analyzer.process(at_rate(44_100))[-1].sources
    analyzer.skip(2 * 44_100)
    frames = analyzer.process(np.zeros((44_100, 4)))
    assert 3.064 <= frames[0].time_s <= 3.08
    assert frames[-1].time_s == 4
    assert not any(frame.sources for frame in frames)


def test_integers_and_spare_channels_are_accepted():
    scene = plane_wave(2)
    assert off_by_deg(Analyzer(1, RATE).process((scene * 32767).astype(np.int16))[-1].sources[0]) < 6


@pytest.mark.parametrize("arguments", [(0, RATE), (8, RATE), (1.5, RATE), (1, 7999), (1, np.nan), (1, RATE, "music")])
def test_wrong_settings_are_refused(arguments):
    with pytest.raises(InputError):
        Analyzer(*arguments)


@pytest.mark.parametrize("shape", [(100,), (100, 3), (4, 100, 4)])
def test_wrong_shapes_are_refused(shape):
    with pytest.raises(InputError, match=r"\(samples, 4\)"):
        Analyzer(1, RATE).process(np.zeros(shape))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_left_to_compile_after_the_warm_up(method):
    program = f"""
import gc, numba, numpy as np
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.core.pipeline.warmup import warm_up
from gtvv.tools.lab.simulation import room
from gtvv.tools.lab.simulation import ideal, scenes
hall = room.Room((5.6, 4.4, 2.8), 0.2, (2.5, 2.1, 1.2))
paths = [scenes.circling(hall, azimuth, 10, 1.5) for azimuth in (60, -100)]
warm_up({method!r}, reference=False, changes=False, arrays=False)
scene = ideal.talking(hall, paths, 4, 3, np.random.default_rng(0)).audio
count = lambda: sum(len(k.signatures) for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher))
before = count()
for order, rate_hz in ((3, 16000), (2, 22050)):
    analyzer = LabAnalyzer(order, rate_hz, {method!r})
    analyzer.process(scene), analyzer.skip(99999), analyzer.process(scene[::-1]), analyzer.echogram()
    analyzer.estimator.last_echoes(1), analyzer.estimator.decay()
assert 0 < before == count()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
