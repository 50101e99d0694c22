"""The plug-in in other people's hosts."""

import contextlib
import os
import re
import shutil
import subprocess
from signal import SIGABRT, SIGSEGV
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.realtime.plugin import layout
from gtvv.tools.lab.simulation.sound_card import jack_server, player
from hosting import workers_of
from support import JACK, eventually, in_turns, need, running_on_jack, save

URI = "urn:gtvv:order1"
SCENE = signal.resample_poly(in_turns(1, (60, 20), (-100, 0)), 3, 1)
PROJECT = """
AudioEngine:set_backend("None (Dummy)", "", "")
local session = load_session("project", "project")
local last, mode = ARDOUR.PresentationInfo.max_order, ARDOUR.TrackMode.Normal
local track = session:new_audio_track(4, 4, nil, 1, "take", last, mode, true):front()
local plugin = ARDOUR.LuaAPI.new_plugin(session, "gtvv, order 1", ARDOUR.PluginType.%s, "")
assert(not plugin:isnil())
track:add_processor_by_index(plugin, 0, nil, true)
track:panner_shell():set_bypassed(true)
session:master_out():panner_shell():set_bypassed(true)
local inner, wanted = plugin:to_insert():plugin(0), {["Seat 3 is fixed"] = 1, ["Seat 3 azimuth"] = -95}
for i = 0, inner:parameter_count() - 1 do
    local value = wanted[inner:parameter_label((inner:nth_parameter(i, false)))]
    if value then ARDOUR.LuaAPI.set_processor_param(plugin, i, value) end
end
-- Ardour connects a new track in another thread. Saved before that, the project would export silence.
while not track:output():audio(3):connected() do ARDOUR.LuaAPI.usleep(10000) end
session:save_state("", false, false, false, false, false)
close_session()
"""
BOUNCE = """
AudioEngine:set_backend("None (Dummy)", "", "")
local session = load_session("project", "project")
local track = session:route_by_name("take"):to_track()
ARDOUR.LuaAPI.usleep(%d)
assert(not track:bounce_range(0, %d, ARDOUR.InterThreadInfo(), track:main_outs(), false, "bounced"):isnil())
session:save_state("", false, false, false, false, false)
close_session()
"""
ARDOURS_TICKS_A_SAMPLE = 282_240_000 // 48_000


@pytest.fixture
def tool(plugins, tmp_path):
    """Runs a program that knows of the plug-in, and has nothing else of our environment but its cache."""

    def run(program, *arguments, tries=1):
        environment = {"LV2_PATH": f"{plugins}:/usr/lib/lv2", "HOME": str(tmp_path), "PATH": os.defpath}
        command = [need(program), *map(str, arguments)]
        wait_s = 60 if tries == 1 else 30  # A run that may be tried again need not be waited out.
        for _ in range(tries):
            with contextlib.suppress(subprocess.TimeoutExpired):
                done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, timeout=wait_s)
                if done.returncode not in (-SIGABRT, -SIGSEGV):
                    assert done.returncode == 0, (done.stdout + done.stderr).decode()
                    return done.stdout.decode()
        pytest.fail(f"{program} crashed or hung {tries} times")

    return run


def assert_separates(stems, outputs=(0, 1)):
    """They are aligned with the scene."""
    for output, start in zip(outputs, (48_000, 168_000), strict=True):
        stem = stems[start : start + 48_000, output]
        omni = SCENE[start : start + 48_000, 0]
        assert (stem - omni).std() < 0.1 * omni.std()


def test_the_turtle_is_valid(tool, plugins, tmp_path):
    (tmp_path / "bundle").symlink_to(plugins / "gtvv.lv2")  # the validator's script does not quote
    assert "Found 0 errors" in tool("lv2_validate", "bundle/manifest.ttl", "bundle/gtvv.ttl")
    assert {f"urn:gtvv:order{order}" for order in range(1, 8)} <= {*tool("lv2ls").split()}
    assert re.search(r"Has latency:\s+yes", tool("lv2info", "urn:gtvv:order4"))


@pytest.mark.parametrize("controls", [("-c", "freewheel", 1), ()])
def test_lv2apply(tool, tmp_path, controls):
    tool("lv2apply", "-i", save(tmp_path / "in.wav", SCENE, 48_000), "-o", "out.wav", *controls, URI)
    assert_separates(soundfile.read(tmp_path / "out.wav")[0][48 * layout.LATENCY_MS :])


def test_ffmpeg(tool, tmp_path):
    take = save(tmp_path / "in.wav", SCENE, 48_000)
    tool("ffmpeg", "-i", take, "-af", "lv2=p=" + URI.replace(":", r"\\:"), "-c:a", "pcm_f32le", "out.wav")
    assert_separates(soundfile.read(tmp_path / "out.wav")[0][48 * layout.LATENCY_MS :])


def test_jalv_under_jack(plugins, receiver, tmp_path):
    need("jackd")
    command = need("jalv"), "-i", "-n", "hosted", "-c", "osc=1", "-c", f"osc_port={receiver.port}", URI
    environment = os.environ | JACK

    def jack(*command):
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=30)

    with jack_server(JACK["JACK_DEFAULT_SERVER"], 48_000), player(SCENE[: 2 * 48_000], JACK):
        with running_on_jack(*command, env={"LV2_PATH": f"{plugins}:/usr/lib/lv2"}, stdout=subprocess.DEVNULL) as host:
            for acn in range(4):
                eventually(
                    lambda acn=acn: not jack("jack_connect", f"array:out_{acn + 1}", f"hosted:acn_{acn}").returncode
                )
            receiver.hears(60)
            jack("jack_rec", "-f", tmp_path / "both.wav", "-d", "2", "-b", "32", "array:out_1", "hosted:stem_1")
            omni, stem = soundfile.read(tmp_path / "both.wav")[0].T
            assert signal.correlate(stem, omni)[len(omni) - 1 :].argmax() == 48 * layout.LATENCY_MS
            (worker,) = workers_of(host.pid)
            host.terminate()
            assert host.wait(10) == 0
        assert not worker.is_running()


def put_on_the_track(project, take):
    """Ardour's scripts cannot import audio without its window, so the region is written into the project."""
    tree = ElementTree.parse(project)
    length = f"a{len(SCENE) * ARDOURS_TICKS_A_SAMPLE}"
    sources = {f"{kind}source-{c}": str(9000 + c) for kind in ("", "master-") for c in range(4)}
    for c in range(4):
        facts = {"name": str(take), "origin": str(take), "type": "audio", "flags": "", "channel": str(c)}
        ElementTree.SubElement(tree.find("Sources"), "Source", facts, id=str(9000 + c))
    facts = {"name": "take", "type": "audio", "start": "a0", "length": f"{length}@a0", "channels": "4", "id": "9010"}
    ElementTree.SubElement(tree.find("Playlists/Playlist"), "Region", facts | sources)
    facts = {"name": "session", "start": "a0", "end": length, "flags": "IsSessionRange", "locked": "0", "id": "9011"}
    ElementTree.SubElement(tree.find("Locations"), "Location", facts)
    tree.write(project)


@pytest.fixture
def ardour_project(tool, tmp_path, plugins, standard):
    if standard == "VST3":
        shutil.copytree(plugins / "gtvv.vst3", tmp_path / ".vst3/gtvv.vst3")
        for binary in tmp_path.glob(".vst3/*/*/*/gtvv.so"):
            os.utime(binary, (1e9, 1e9))  # Ardour distrusts a scan from the same second as the binary.
        scanner = "/usr/lib/ardour7/ardour-vst3-scanner"
        tool("env", "LD_LIBRARY_PATH=/usr/lib/ardour7", need(scanner), "-f", tmp_path / ".vst3/gtvv.vst3")
    tool("ardour7-new_session", "-m", 4, "-s", 48_000, tmp_path / "project")
    (tmp_path / "project.lua").write_text(PROJECT % standard)
    tool("ardour7-lua", "project.lua")
    put_on_the_track(tmp_path / "project/project.ardour", save(tmp_path / "take.wav", SCENE, 48_000))


@pytest.mark.parametrize(("standard", "idle_us"), [("LV2", 0), ("LV2", 4_000_000), ("VST3", 0)])
def test_a_bounce_with_processing_in_ardour_has_the_stems(tool, tmp_path, ardour_project, idle_us):
    (tmp_path / "bounce.lua").write_text(BOUNCE % (idle_us, len(SCENE)))
    tool("ardour7-lua", "bounce.lua", tries=3)
    files = sorted(tmp_path.glob("project/interchange/*/*/bounced%*.wav"), key=lambda path: int(path.stem[8:]))
    stems = np.column_stack([soundfile.read(path)[0] for path in files])
    assert stems.shape == SCENE.shape
    assert_separates(stems, (0, 2))
    assert stems[12_000:48_000, 0].std() > 0.8 * SCENE[12_000:48_000, 0].std()


@pytest.mark.parametrize("standard", ["LV2", "VST3"])
def test_an_export_from_ardour_is_aligned_repeatable_and_has_the_saved_seat(tool, tmp_path, ardour_project):
    exports = []
    for name in ("one.wav", "two.wav"):
        options = "-b", "float", "-s", 48_000, "-o", tmp_path / name
        # On a busy machine, even with no plug-in, Ardour 7.3's exporter damages its heap in up to two runs of five.
        # It then dies in `free` after the export, by either signal. Before a few exports it hangs.
        tool("ardour7-export", *options, tmp_path / "project", "project", tries=15)
        exports.append(soundfile.read(tmp_path / name)[0])
    assert exports[0].shape == SCENE.shape
    assert_separates(exports[0], (0, 2))
    assert np.array_equal(*exports)
