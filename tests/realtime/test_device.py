"""Real audio callbacks, with a JACK dummy server as the sound card."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from scipy.signal import resample_poly

from gtvv.core import InputError
from gtvv.realtime.sources.capture_process import Device
from gtvv.realtime.sources.device import DeviceSource, find_device
from gtvv.tools.lab.simulation.sound_card import sound_card
from support import GTVV, JACK, RATE, assert_refused, eventually, gtvv, need, plane_wave, running

DEVICES = [Device(0, "H3-VR: USB (hw:1,0)", 4, 48_000, "ALSA"), Device(1, "MOTU 828", 8, 48_000, "ALSA")]
DEVICES += [Device(2, "motu 828 mk2", 8, 48_000, "ALSA")]


def card(azimuth_deg=60, rate_hz=48_000, order=2, names=("array",)):
    need("jackd")
    audio = resample_poly(plane_wave(order, azimuth_deg), rate_hz, RATE)
    return sound_card(audio, rate_hz, JACK["JACK_DEFAULT_SERVER"], names)


def service(receiver, *flags, **options):
    return running(*GTVV, "run", "--device", "array", "--osc", receiver.target, *flags, **options)


def hears(receiver, azimuth_deg):
    return receiver.until("/gtvv/doa", lambda arguments: abs(arguments[1] - azimuth_deg) < 6)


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


def test_a_device_given_by_index_is_followed_by_name():
    source = DeviceSource("0")
    source._device = DEVICES[0]
    moved = [Device(0, "Webcam (hw:1,0)", 4, 48_000, "ALSA"), Device(1, "H3-VR: USB (hw:2,0)", 4, 44_100, "ALSA")]
    assert source._choose(moved) == moved[1]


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
                hears(receiver, azimuth_deg)
                counters.append(receiver.until("/gtvv/frame")[0])
            receiver.until("/gtvv/frame", lambda arguments: arguments[1] == 0)
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "waiting")
        assert counters[1] > counters[0] + 60
        child.terminate()
        assert child.wait(10) == 0


def test_a_capture_process_is_replaced_and_never_outlives_the_service(receiver):
    with card(), service(receiver, stderr=subprocess.DEVNULL) as child:
        for fault in (signal.SIGSEGV, signal.SIGSTOP):
            hears(receiver, 60)
            os.kill(faulty := capture_pid(child), fault)
            eventually(lambda pid=faulty: has_ended(pid))
            receiver.until("/gtvv/status", lambda arguments: arguments[0] == "running")
        receiver.packets()
        hears(receiver, 60)  # so the newest capture process is past its start
        os.kill(last := capture_pid(child), signal.SIGSTOP)
        child.kill()
        eventually(lambda: has_ended(last))


def test_the_count_of_a_fault_that_never_ended_is_logged_at_exit():
    with running(
        *GTVV, "run", "--device", "absent", "--wait-for-device", "--osc", "none", stderr=subprocess.PIPE
    ) as child:
        assert b"waiting for it" in child.stderr.readline()
        tries = set()
        eventually(lambda: tries.add(capture_pid(child)) or len(tries) > 3)
        child.terminate()
        assert b"failures in all" in child.stderr.read()
