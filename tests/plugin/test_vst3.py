"""The VST3, in JUCE's host and in one that is built on DPF's headers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from hosting import built
from support import RATE, in_turns, need

DPF = Path("/usr/share/dpf/distrho/src")
# The host runs in a process of its own, since JUCE wants the main thread and keeps threads of its own.
IN_PEDALBOARD = """
import gc, sys, numpy, pedalboard, psutil
bundle, name, folder = sys.argv[1:]
scene = numpy.load(folder + "/scene.npy")
plugin = pedalboard.load_plugin(bundle, plugin_name=name)
plugin.wait_for_results = True
plugin.seat_3_is_fixed = True
plugin.seat_3_azimuth_deg = -100
again = pedalboard.load_plugin(bundle, plugin_name=name)
again.raw_state = plugin.raw_state
numpy.save(folder + "/stems.npy", [host(scene, 48000) for host in (plugin, plugin, again)])
del plugin, again
gc.collect()
assert not psutil.Process().children()
"""


@pytest.mark.parametrize("order", [1, 3])
def test_pedalboard_renders_aligned_stems_alike_each_time_and_keeps_a_seat(plugins, tmp_path, order):
    pytest.importorskip("pedalboard")
    scene = signal.resample_poly(in_turns(order, (60, 10), (-100, 0)), 48_000 // RATE, 1).T.astype(np.float32)
    np.save(tmp_path / "scene.npy", scene)
    command = [sys.executable, "-c", IN_PEDALBOARD, plugins / "gtvv.vst3", f"gtvv, order {order}", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    first, second, restored = np.load(tmp_path / "stems.npy")
    for output, start in ((0, 48_000), (2, 168_000)):
        omni = scene[0, start : start + 48_000]
        assert (first[output, start : start + 48_000] - omni).std() < 0.1 * omni.std()
    assert not first[3:].any()
    assert np.array_equal(first, second)
    assert np.array_equal(first, restored)


@pytest.mark.parametrize("sanitizers", ["address,undefined", "thread"])
def test_under_a_sanitizer(tmp_path, plugins, sanitizers):
    if not DPF.exists():
        need("dpf-source")
    flags = f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-g"
    host = tmp_path / "host"
    source = Path(__file__).with_name("vst3_host.c")
    subprocess.check_call([need("gcc"), *flags, "-fms-extensions", f"-I{DPF}", "-o", host, source, "-ldl", "-lm"])
    binary = built(tmp_path, *flags, "-Wall", "-Wextra", "-Wconversion", "-Werror")
    done = subprocess.run([need("setarch"), "-R", host, binary], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
