"""Real audio callbacks, with a JACK dummy server as the sound card."""

import os
import signal
import subprocess
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.signal import resample_poly

from gtvv.core import InputError
from gtvv.realtime.sources import device
from gtvv.realtime.sources.device_list import Choice, Device, find_device
from gtvv.tools.lab.simulation.sound_card import sound_card
from support import GTVV, JACK, RATE, assert_refused, eventually, gtvv, need, plane_wave, running_on_jack

DEVICES = [Device(0, "H3-VR: USB (hw:1,0)", 4, 48_000, "ALSA"), Device(1, "MOTU 828", 8, 48_000, "ALSA")]
DEVICES += [Device(2, "motu 828 mk2", 8, 48_000, "ALSA")]


def card(azimuth_deg=60, rate_hz=48_000, order=2, names=("array",)):
    need("jackd")
    audio = resample_poly(plane_wave(order, azimuth_deg), rate_hz, RATE)
    return sound_card(audio, rate_hz, JACK["JACK_DEFAULT_SERVER"], names)


def service(receiver, *flags, **options):
    return running_on_jack(*GTVV, "run", "--device", "array", "--osc", receiver.target, *flags, **options)


def capture_pid(child):
    children = Path(f"/proc/{child.pid}/task/{child.pid}/children")
    return int(eventually(lambda: children.read_text().split())[0])


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


@pytest.mark.parametrize(("query", "index"), [("h3", 0), ("1", 1), ("motu 828", 1), ("mk2", 2)])
def test_devices_are_found_by_index_name_or_fragment(query, index):
    assert find_device(query, DEVICES).index == index


@pytest.mark.parametrize("query", ["828", "zylia", "3"])
def test_other_queries_list_the_candidates(query):
    with pytest.raises(InputError, match=r"MOTU 828.*mk2"):
        find_device(query, DEVICES)


def test_a_search_for_a_muted_device_is_left_to_finish_when_its_sound_returns(monkeypatch):
    scan = Mock(**{"reply.return_value": None})
    monkeypatch.setattr(device, "start_scan", lambda _: scan)
    watch = device._ZeroWatch(Device(0, "array", 4, RATE, "JACK Audio Connection Kit"), None)
    for level in (0, 1, 1):
        watch.see(Mock(samples=np.full((RATE, 4), level)), RATE)
    scan.close.assert_not_called()
    scan.reply.return_value = {"devices": []}
    watch.see(Mock(samples=np.ones((RATE, 4))), RATE)
    scan.close.assert_called_once()


def test_a_device_given_by_index_is_followed_by_name():
    choice = Choice("0")
    choice.among(DEVICES)
    moved = [Device(0, "Webcam (hw:1,0)", 4, 48_000, "ALSA"), Device(1, "H3-VR: USB (hw:2,0)", 4, 44_100, "ALSA")]
    assert choice.among(moved) == moved[1]


def test_one_device_under_several_host_apis_is_no_ambiguity():
    name = "Microphone (ZOOM H3-VR Audio Interface)"
    listings = [(name[:31], 2, "MME"), (name, 2, "Windows DirectSound"), (name, 4, "Windows WASAPI")]
    listings += [("Line 1/2 (H3-VR)", 2, "Windows WDM-KS"), ("Line 3/4 (H3-VR)", 2, "Windows WDM-KS")]
    devices = [Device(i, name, count, 48_000, host) for i, (name, count, host) in enumerate(listings)]
    assert find_device("h3-vr", devices).index == find_device(name[:31], devices).index == 2
    assert find_device("h3-vr", devices, "mme").index == 0
    assert find_device("h3-vr", [*devices, Device(5, "ZOOM H3-VR ASIO", 4, 48_000, "ASIO")]).index == 5
    with pytest.raises(InputError, match="several"):
        find_device("h3-vr", [*devices, Device(5, f"2- {name}", 4, 48_000, "Windows WASAPI")])
    with pytest.raises(InputError, match="WASAPI"):
        find_device("h3-vr", devices, "asio")


def test_a_twin_never_takes_the_place_of_the_chosen_microphone(caplog):
    def at(index, card, socket):
        return Device(index, f"H3-VR: USB (hw:{card},0)", 4, 48_000, "ALSA", socket)

    choice = Choice("hw:2")
    choice.among([at(0, 1, "left"), at(1, 2, "right")])
    for devices in ([at(0, 1, "left")], [at(0, 2, "left")], []):
        with pytest.raises(InputError):
            choice.among(devices)
    assert choice.among([at(0, 1, "right"), at(1, 2, "left")]).place == "right"
    assert not caplog.records
    (alone := Choice("h3")).among([at(0, 1, "left")])
    assert alone.among([at(0, 1, "right")])
    assert "not where it was" in caplog.text


def test_a_namesake_is_not_taken_either():
    ours = Device(0, "array", 4, 48_000, "JACK")
    other = Device(1, "array-01", 4, 48_000, "JACK")
    (choice := Choice("array")).among([ours, other])
    with pytest.raises(InputError, match="another program"):
        choice.among([other])


FAKE_PORTAUDIO = """
import atexit, os, threading, time
import numpy as np
AUDIO, GONE = np.load(os.environ["FAKE"] + "/audio.npy"), os.environ["FAKE"] + "/gone"
atexit.register(os.makedirs, os.environ["FAKE"] + "/terminated", exist_ok=True)
class PortAudioError(Exception): pass
def query_hostapis(_): return {"name": os.environ["FAKE_HOST"]}
def query_devices():
    device = dict(index=0, name="array", max_input_channels=18, default_samplerate=16000, hostapi=0)
    return [] if os.path.exists(GONE) else [device]
class RawInputStream:
    input_overflow = False
    def __init__(self, rate, block, index, channels, dtype, latency, callback):
        if channels not in (2, 18): raise PortAudioError("Invalid number of channels")
        self.channels, self.callback, self.block = channels, callback, block or 160
    def start(self): threading.Thread(target=self.play, daemon=True).start()
    def close(self): pass
    def play(self):
        began, gain = time.monotonic(), 1
        for at in range(0, 10**9, self.block):
            gain *= not os.path.exists(GONE)
            block = gain * AUDIO.take(range(at, at + self.block), axis=0, mode="wrap")
            self.callback(block.tobytes(), len(block), None, self)
            time.sleep(max(began + at / 16000 - time.monotonic(), 0))
"""


@pytest.mark.parametrize("host", ["ALSA", "Core Audio"])
def test_a_device_that_takes_only_18_channels_and_sends_zeros_when_gone(host, receiver, tmp_path):
    (tmp_path / "sounddevice.py").write_text(FAKE_PORTAUDIO)
    np.save(tmp_path / "audio.npy", np.pad(plane_wave(1), ((0, 0), (0, 14))).astype(np.float32))
    fake = {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}", "FAKE": str(tmp_path), "FAKE_HOST": host}
    with service(receiver, "--order", 1, env=fake):
        receiver.hears(60)
        if host != "ALSA":  # which stops instead
            (tmp_path / "gone").touch()
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "waiting")
            (tmp_path / "gone").unlink()
            receiver.hears(60)
    assert (tmp_path / "terminated").exists()  # the library's own exit hook has run


def test_a_client_that_portaudio_cannot_open_is_named():
    with card(names=("array (front)",)):
        done = gtvv("check", "--device", "front", "--seconds", 1)
    assert done.returncode == 0 or "--jack --connect" in done.stderr  # PortAudio 19.7 can open it


def test_wrong_devices_are_refused():
    with card(names=("array left", "array right")):
        assert "array left" in gtvv("devices").stdout
        assert_refused(gtvv("run", "--device", "array", "--osc", "none"), "array left", "array right")
        assert_refused(gtvv("run", "--device", "zylia", "--osc", "none"), "zylia", "array left")
        assert_refused(gtvv("run", "--device", "left", "--order", 3, "--osc", "none"), "9 channels", "16")
        assert_refused(gtvv("run", "--device", "left", "--rate", 96_000, "--osc", "none"), "--rate")


def test_missing_portaudio_names_the_package(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    for command in (["devices"], ["run", "--device", "x", "--wait-for-device", "--osc", "none"]):
        assert_refused(gtvv(*command, env={"PYTHONPATH": str(tmp_path)}), "libportaudio2")


def test_one_process_rides_out_absence_and_a_change_of_rate(receiver):
    with service(receiver, "--wait-for-device", "--order", 2) as child:
        receiver.until("/gtvv/status", lambda arguments: arguments[0] == "waiting")
        counters = []
        for azimuth_deg, rate_hz in ((60, 48_000), (-100, 44_100)):
            with card(azimuth_deg, rate_hz):
                receiver.hears(azimuth_deg)
                counters.append(receiver.until("/gtvv/frame")[0])
            receiver.until("/gtvv/frame", lambda arguments: arguments[1] == 0)
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "waiting")
        assert counters[1] > counters[0] + 60
        child.terminate()
        assert child.wait(10) == 0


def test_seats_outlive_an_outage(receiver):
    with service(receiver, "--wait-for-device", "--order", 2):
        ids = []
        for azimuth_deg in (60, -100, 60):
            with card(azimuth_deg):
                ids.append(receiver.until("/gtvv/doa", lambda doa, at=azimuth_deg: abs(doa[1] - at) < 5)[0])
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "waiting")
    assert ids[0] == ids[2] != ids[1]


def test_a_capture_process_is_replaced_and_never_outlives_the_service(receiver):
    def settled_capture():
        """Not one that is still opening a JACK client, whose death could leave JACK's database locked."""
        receiver.packets()
        receiver.hears(60)
        first = receiver.until("/gtvv/frame")[0]
        receiver.until("/gtvv/frame", lambda arguments: arguments[0] > first + 120)
        return capture_pid(child)

    with card(), service(receiver, stderr=subprocess.DEVNULL) as child:
        for fault in (signal.SIGSEGV, signal.SIGSTOP):
            os.kill(faulty := settled_capture(), fault)
            eventually(lambda pid=faulty: has_ended(pid))
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "running")
        os.kill(last := settled_capture(), signal.SIGSTOP)
        child.kill()
        eventually(lambda: has_ended(last))


def test_the_count_of_a_fault_that_never_ended_is_logged_at_exit():
    with running_on_jack(
        *GTVV, "run", "--device", "absent", "--wait-for-device", "--osc", "none", stderr=subprocess.PIPE
    ) as child:
        assert b"waiting for it" in child.stderr.readline()
        tries = set()
        eventually(lambda: tries.add(capture_pid(child)) or len(tries) > 3)
        child.terminate()
        assert b"failures in all" in child.stderr.read()
