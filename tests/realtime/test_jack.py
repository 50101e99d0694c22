"""gtvv's own ports, on a JACK dummy server and on a private PipeWire."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from signal import SIGCONT, SIGSTOP

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core import InputError
from gtvv.realtime.sources.jack_ports import JackSource, Patch, source_ports
from gtvv.tools.lab.simulation.sound_card import jack_server, player
from support import (
    GTVV,
    JACK,
    RATE,
    ROOT,
    assert_refused,
    eventually,
    free_port,
    gtvv,
    need,
    plane_wave,
    running_on_jack,
)

SERVER = JACK["JACK_DEFAULT_SERVER"]
PIPEWIRE = """
context.properties = { core.daemon = true, core.name = gtvv-test, support.dbus = false }
context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert, support.* = support/libspa-support }
context.modules = [
    { name = libpipewire-module-protocol-native } { name = libpipewire-module-metadata }
    { name = libpipewire-module-spa-node-factory } { name = libpipewire-module-client-node }
    { name = libpipewire-module-adapter }
    { name = libpipewire-module-access } { name = libpipewire-module-link-factory }
]
context.objects = [{
    factory = spa-node-factory
    args = { factory.name = support.node.driver, node.name = clock, node.group = pipewire.dummy, priority.driver = 1 }
}]
"""
RECORDER = """
import sys, time, jack, numpy as np
client, blocks = jack.Client("recorder"), []
ports = [client.inports.register(name) for name in ("sound", "stem")]
client.set_process_callback(lambda _: blocks.append([port.get_array().copy() for port in ports]))
with client:
    client.connect("array:out_1", ports[0])
    client.connect(sys.argv[2], ports[1])
    while sum(len(block[0]) for block in blocks) < 4 * client.samplerate:
        time.sleep(0.1)
np.save(sys.argv[1], np.hstack(blocks))
"""


@pytest.fixture
def pipewire():
    """The variables that lead JACK's clients to a PipeWire of our own."""
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        Path(folder, "test.conf").write_text(PIPEWIRE)
        names = ("PIPEWIRE_RUNTIME_DIR", "XDG_RUNTIME_DIR")
        private = dict.fromkeys(names, folder) | {"PIPEWIRE_REMOTE": "gtvv-test", "DISABLE_RTKIT": "1"}
        libraries = subprocess.check_output([need("pw-jack"), "printenv", "LD_LIBRARY_PATH"], text=True).strip()
        command = need("pipewire"), "-c", Path(folder, "test.conf")
        with running_on_jack(*command, env=private, stderr=subprocess.DEVNULL) as daemon:
            eventually(Path(folder, "gtvv-test").exists)
            yield private | {"LD_LIBRARY_PATH": libraries, "JACK_DEFAULT_SERVER": "gtvv-test", "PID": str(daemon.pid)}


@pytest.fixture(params=["jackd", "pipewire"])
def server(request):
    if request.param == "pipewire":
        yield request.getfixturevalue("pipewire")
    else:
        need("jackd")
        with jack_server(SERVER, 48_000):
            yield JACK


def microphone(environment, azimuth_deg=60, rate_hz=48_000):
    return player(signal.resample_poly(plane_wave(1, azimuth_deg, seconds=3), rate_hz, RATE), environment)


def tool(environment, *command):
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=60)


def becomes(receiver, state):
    receiver.until("/gtvv/status", lambda arguments: arguments[0] == state)


def test_a_source_is_a_client_or_some_of_its_ports():
    ports = ["H3-VR:capture_1", "H3-VR:monitor_1", "H3-VR:capture_2", "REAPER:out1", "REAPER:send1", "REAPER-01:out1"]
    assert source_ports("h3", ports) == ["H3-VR:capture_1", "H3-VR:capture_2"]
    assert source_ports("reaper:send", ports) == ["REAPER:send1"]
    assert source_ports("reaper", ports) == ["REAPER:out1", "REAPER:send1"]
    for query, words in (("rea", "several"), ("zylia", "H3-VR; REAPER")):
        with pytest.raises(InputError, match=words):
            source_ports(query, ports)


def test_wrong_uses_are_refused(wav):
    assert_refused(gtvv("run", "--jack", "--osc", "none"), "no JACK or PipeWire server")
    assert_refused(gtvv("run", "--file", wav, "--connect", "array", "--osc", "none"), "--jack")
    assert_refused(gtvv("run", "--jack", "--reference", "7,8", "--osc", "none"), "how many ports")


def test_what_is_linked_to_a_reference_port_is_taken_out(server, receiver):
    loudspeaker = plane_wave(1, -100, 0, 6, seed=2)
    port = free_port()
    audio = np.c_[0.1 * plane_wave(1, seconds=6) + np.roll(loudspeaker, 300, axis=0), loudspeaker[:, 0]]
    flags = ("--jack", "--connect", "array", "--channels", 4, "--reference", 1, "--metrics", port)

    def removed_db():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            return float(re.search(rb"\ngtvv_loudspeaker_removed_decibels (.*)", answer.read())[1])

    with (
        player(signal.resample_poly(audio, 3, 1), server),
        running_on_jack(*GTVV, "run", *flags, "--osc", receiver.target, env=server),
    ):
        receiver.hears(-100)
        assert removed_db() == 0
        assert tool(server, need("jack_connect"), "array:out_5", "gtvv:reference_1").returncode == 0
        eventually(lambda: removed_db() > 8)
        receiver.packets()
        receiver.hears(60)


@pytest.mark.parametrize("flags", [("--device", "array"), ("--jack", "--connect", "array")], ids=["device", "jack"])
def test_a_source_that_is_removed_is_missed_and_taken_up_again(server, flags, receiver):
    with running_on_jack(*GTVV, "run", *flags, "--wait-for-device", "--osc", receiver.target, env=server):
        for azimuth_deg in (60, -100):
            becomes(receiver, "waiting")
            with microphone(server, azimuth_deg):
                receiver.hears(azimuth_deg)
                becomes(receiver, "running")
            receiver.until("/gtvv/frame", lambda arguments: arguments[1] == 0)
        becomes(receiver, "waiting")


def test_stems_come_out_as_late_as_the_server_is_told(server, receiver, tmp_path):
    panner = f"iem-stereo://{receiver.target}?channel=1"
    with microphone(server), running_on_jack(*GTVV, "run", "--jack", "--connect", "arr", "--osc", panner, env=server):
        receiver.until("/StereoEncoder/azimuth", lambda arguments: abs(arguments[0] - 60) < 3)
        assert not tool(server, sys.executable, "-c", RECORDER, tmp_path / "out.npy", "gtvv:stem_1").returncode
        told = tool(server, need("jack_lsp"), "-l", "gtvv:stem_1").stdout
    sound, stem = np.load(tmp_path / "out.npy")[:, 24_000:]
    lag = signal.correlate(stem, sound)[len(sound) - 1 :][:24_000].argmax()
    assert lag == int(re.search(r"capture latency = \[ \d+ (\d+)", told)[1]) == 3840
    assert np.corrcoef(stem[lag:], sound[:-lag])[0, 1] > 0.8


def test_the_manuals_recipe_makes_a_microphone_of_the_speaker_port(pipewire, receiver, tmp_path):
    (recipe,) = re.findall(r"(?s)```sh\n(pw-cli.*?)```", (ROOT / "docs" / "speaker.md").read_text())
    flags = ("--jack", "--connect", "array", "--osc", receiver.target)
    with microphone(pipewire), running_on_jack(*GTVV, "run", *flags, env=pipewire):
        receiver.hears(60)
        assert tool(pipewire, "bash", "-ec", recipe).returncode == 0
        done = tool(pipewire, sys.executable, "-c", RECORDER, tmp_path / "out.npy", "gtvv-mic:capture_MONO")
        assert not done.returncode, done.stderr
    sound, feed = np.load(tmp_path / "out.npy")[:, 24_000:]
    lag = signal.correlate(feed, sound)[len(sound) - 1 :][:24_000].argmax()
    assert np.corrcoef(feed[lag:], sound[:-lag])[0, 1] > 0.8


EXPORT = """
import sys, threading, jack, numpy as np
client, take, blocks, done = jack.Client("export"), np.load(sys.argv[1]), [], threading.Event()
outs, stem = [client.outports.register(f"out_{i}") for i in range(4)], client.inports.register("stem")
is_rolling = False

@client.set_freewheel_callback
def follow(is_on):
    global is_rolling
    is_rolling = is_on

@client.set_process_callback
def process(count):
    part = take[len(blocks) * count :][:count] if is_rolling else take[:0]
    for port, channel in zip(outs, np.pad(part, ((0, count - len(part)), (0, 0))).T):
        port.get_array()[:] = channel
    if len(part):
        blocks.append(stem.get_array().copy())
    elif is_rolling:
        done.set()

with client:
    for number, port in enumerate(outs, 1):
        client.connect(port, f"gtvv:in_{number}")
    client.connect("gtvv:stem_1", stem)
    input()
    client.set_freewheel(True)
    done.wait()
    client.set_freewheel(False)
np.save(sys.argv[1], np.hstack(blocks))
"""


@pytest.mark.parametrize("period", ["64", "512"])
def test_an_export_beside_us_has_no_gap(receiver, tmp_path, period):
    need("jackd")
    scene = signal.resample_poly(plane_wave(1, seconds=20), 3, 1).astype(np.float32)
    np.save(path := tmp_path / "take.npy", scene)
    flags = ("--jack", "--wait-for-device", "--osc", receiver.target)
    with jack_server(SERVER, 48_000), running_on_jack(*GTVV, "run", *flags):
        eventually(lambda: "gtvv:stem_4" in tool(JACK, "jack_lsp").stdout)
        assert not tool(JACK, "jack_bufsize", period).returncode
        with running_on_jack(sys.executable, "-c", EXPORT, path, stdin=subprocess.PIPE) as export:
            becomes(receiver, "running")
            export.communicate(b"\n", timeout=120)
    stem = np.load(path)
    omni = scene[:, 0]
    lag = signal.correlate(stem, omni)[len(omni) - 1 :][:24_000].argmax()
    errors = (stem[lag:][48_000 : 19 * 48_000] - omni[48_000 : 19 * 48_000]).reshape(-1, 4800)
    assert errors.std(axis=1).max() < 0.1 * omni.std()


def test_a_server_with_too_few_ports_is_named():
    need("jackd")
    with jack_server(SERVER, 48_000, "--port-max", "16"):
        eventually(lambda: not tool(JACK, "jack_lsp").returncode)
        assert_refused(gtvv("run", "--jack", "--order", "4", "--osc", "none"), "--port-max", "restart the server")


def test_a_cards_latency_is_passed_on_with_ours(receiver):
    def latency_samples(port):
        return int(re.search(r"capture latency = \[ \d+ (\d+)", tool(JACK, "jack_lsp", "-l", port).stdout)[1])

    need("jackd")
    flags = ("--jack", "--wait-for-device", "--osc", receiver.target)
    with jack_server(SERVER, 48_000), running_on_jack(*GTVV, "run", *flags):
        becomes(receiver, "waiting")
        for link in (("gtvv:stem_1", "system:playback_1"), ("system:capture_1", "gtvv:in_1")):
            eventually(lambda link=link: not tool(JACK, "jack_connect", *link).returncode)
        of_the_card = latency_samples("system:capture_1")
        assert of_the_card > 0
        eventually(lambda: latency_samples("system:playback_1") == of_the_card + 3840)


def test_a_patch_made_by_hand_outlives_the_server_its_rate_and_its_block_size(receiver):
    need("jackd")
    with contextlib.ExitStack() as stack:
        child = stack.enter_context(
            running_on_jack(*GTVV, "run", "--jack", "--wait-for-device", "--osc", receiver.target)
        )
        with jack_server(SERVER, 48_000), microphone(JACK):
            becomes(receiver, "waiting")
            for link in [*((f"array:out_{i}", f"gtvv:in_{i}") for i in "1234"), ("gtvv:stem_2", "system:playback_1")]:
                eventually(lambda link=link: not tool(JACK, "jack_connect", *link).returncode)
            receiver.hears(60)
            for _ in range(2):  # links are looked at a few times a second, and the last was only just made
                becomes(receiver, "running")
        becomes(receiver, "waiting")
        with jack_server(SERVER, 44_100), microphone(JACK, -100, 44_100):
            receiver.hears(-100)
            assert "system:playback_1" in tool(JACK, "jack_lsp", "-c", "gtvv:stem_2").stdout
            assert not tool(JACK, "jack_bufsize", "2048").returncode
            tool(JACK, "jack_disconnect", "gtvv:stem_2", "system:playback_1")
            for _ in range(3):
                becomes(receiver, "running")
            receiver.hears(-100)
            assert "system:playback_1" not in tool(JACK, "jack_lsp", "-c", "gtvv:stem_2").stdout
            child.terminate()
            assert child.wait(10) == 0


def test_every_client_that_joins_pipewire_gets_audio(pipewire, monkeypatch):
    for name, value in pipewire.items():
        monkeypatch.setenv(name, value)
    with microphone(pipewire):
        for _ in range(15):  # it is a race
            with contextlib.closing(JackSource(Patch("array", stems=4))) as source:
                source.start(source.connect(20).channels)
                assert any(source.read(0.1) for _ in range(200))  # raises if the client has to be replaced


def lead_over_the_clock_s(receiver, began_s):
    receiver.messages()
    return 0.016 * receiver.until("/gtvv/frame")[0] - (time.monotonic() - began_s)


def test_a_stalled_pipewire_keeps_its_client_and_the_frames_their_clock(pipewire, receiver):
    command = (*GTVV, "run", "--jack", "--connect", "array", "--osc", receiver.target)
    with microphone(pipewire), running_on_jack(*command, env=pipewire, stderr=subprocess.PIPE) as child:
        receiver.hears(60)
        before_s = lead_over_the_clock_s(receiver, began_s := time.monotonic())
        os.kill(int(pipewire["PID"]), SIGSTOP)
        time.sleep(5)
        receiver.messages()
        os.kill(int(pipewire["PID"]), SIGCONT)
        receiver.hears(60)
        time.sleep(1)
        assert lead_over_the_clock_s(receiver, began_s) == pytest.approx(before_s, abs=1.5)
        child.terminate()
        log = child.stderr.read().decode()
    joining, _, stalled = log.partition("listening to array")
    assert "the input ports are" in joining and "listening to array" in stalled, log
    assert "the input ports are" not in stalled and "warning: JACK" not in stalled, log


def test_frames_and_stems_keep_to_the_clock_while_the_server_returns_without_the_microphone(receiver, tmp_path):
    need("jackd")
    flags = ("--jack", "--connect", "array", "--wait-for-device", "--stems", take := tmp_path / "take.wav")
    with running_on_jack(*GTVV, "run", *flags, "--osc", receiver.target) as child:
        with jack_server(SERVER, 48_000), microphone(JACK):
            receiver.hears(60)
            before_s = lead_over_the_clock_s(receiver, began_s := time.monotonic())
        with jack_server(SERVER, 48_000):
            time.sleep(4)
        with jack_server(SERVER, 48_000), microphone(JACK, -100):
            receiver.hears(-100)
            assert lead_over_the_clock_s(receiver, began_s) == pytest.approx(before_s, abs=1.5)
            elapsed_s = time.monotonic() - began_s
            child.terminate()
            assert child.wait(10) == 0
    assert soundfile.info(take).duration == pytest.approx(before_s + elapsed_s, abs=1.5)


def test_jack_ends_when_its_only_reader_leaves(server):
    command = (*GTVV, "run", "--jack", "--connect", "array", "--osc", "none", "--json")
    with microphone(server), running_on_jack(*command, env=server, stdout=subprocess.PIPE) as child:
        child.stdout.readline(), child.stdout.close()
        assert child.wait(20) == 0


def test_without_the_systems_library_pipewires_is_tried(pipewire, receiver, tmp_path):
    Path(tmp_path, "sitecustomize.py").write_text(
        "import cffi, os\nif 'pipewire' not in os.environ.get('LD_LIBRARY_PATH', ''):\n"
        "    cffi.FFI.dlopen = lambda ffi, name: open('/nowhere/' + name)\n"
    )
    bare = pipewire | {"LD_LIBRARY_PATH": "", "PYTHONPATH": str(tmp_path)}
    with (
        microphone(pipewire),
        running_on_jack(*GTVV, "run", "--jack", "--connect", "arr", "--osc", receiver.target, env=bare),
    ):
        receiver.hears(60)
