"""Scenes, processes and sockets that the tests share."""

import contextlib
import functools
import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from pythonosc.osc_packet import OscPacket
from scipy import signal

from gtvv.core import Analyzer
from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.numerics.directions import angle_between_deg, from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.tools.lab.simulation.room import random_room
from gtvv.tools.lab.simulation.signals import synthetic_talker, with_noise
from gtvv.tools.lab.simulation.sound_card import ask_to_end

RATE = 16_000
ROOT = Path(__file__).resolve().parents[1]
GTVV = [sys.executable, "-m", "gtvv.tools"]
_SERVER = f"gtvv-test-{os.environ.get('PYTEST_XDIST_WORKER', 'gw0')}"
JACK = {"JACK_DEFAULT_SERVER": _SERVER, "JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}


def need(program):
    """The path of a program, or a skip."""
    if not (path := shutil.which(program)):
        (pytest.fail if os.environ.get("GTVV_TEST_REQUIRE_TOOLS") else pytest.skip)(f"{program} is not installed")
    return path


def shared(name):
    """The path of outside data, or a skip."""
    if not (path := ROOT.parent / "shared" / "data" / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return path


def sn3d(azimuth_deg, elevation_deg, order):
    harmonics = n3d_harmonics(from_azimuth_elevation(azimuth_deg, elevation_deg), order)
    return harmonics / np.sqrt(2 * channel_orders(order) + 1)


def plane_wave(order, azimuth_deg=60, elevation_deg=20, seconds=2, echoes=(), seed=1):
    """A talker in the open. Each echo is (azimuth, elevation, delay in ms, gain)."""
    rng = np.random.default_rng(seed)
    dry = synthetic_talker(seconds, rng)
    scene = np.outer(dry, sn3d(azimuth_deg, elevation_deg, order))
    for azimuth, elevation, delay_ms, gain in echoes:
        shift = np.exp(-2j * np.pi * np.fft.rfftfreq(len(dry), 1 / RATE) * delay_ms / 1000)
        scene += gain * np.outer(np.fft.irfft(np.fft.rfft(dry) * shift), sn3d(azimuth, elevation, order))
    return with_noise(scene, 30, rng)


def heard_by(array, azimuth_deg=60, elevation_deg=20, seconds=3, echoes=(), seed=1):
    """The same on the capsules of an open array, from their distances and patterns."""
    rng = np.random.default_rng(seed)
    hz = np.fft.rfftfreq(seconds * RATE, 1 / RATE)[:, None]
    dry = np.fft.rfft(synthetic_talker(seconds, rng))[:, None]
    response = 0
    places_m, shares, facings = (np.array([getattr(c, key) for c in array.capsules]) for key in vars(array.capsules[0]))
    for azimuth, elevation, delay_ms, gain in [(azimuth_deg, elevation_deg, 0, 1), *echoes]:
        towards = from_azimuth_elevation(azimuth, elevation)
        pattern = gain * (shares + (1 - shares) * (facings @ towards))
        response = response + pattern * np.exp(2j * np.pi * hz * (places_m @ towards / 343 - delay_ms / 1000))
    scene = np.fft.irfft(dry * response, axis=0)
    return 0.05 * (scene + 0.02 * rng.standard_normal(scene.shape))


def hum(mains_hz, samples, rng):
    """One column at unit RMS."""
    cycles = mains_hz * 1.0005 * np.arange(samples) / RATE
    lines = np.arange(1, 3000 // mains_hz)
    sound = np.sin(2 * np.pi * (np.outer(cycles, lines) + rng.random(len(lines)))) @ (1 / lines)
    return (sound / sound.std())[:, None]


def wind(samples, capsules, rng):
    """Rumble that swells and sinks, unrelated from one capsule to the next, at unit RMS."""
    swells = rng.normal(0, 1, (16, 1)) + rng.normal(0, 0.5, (16, capsules))
    rumble = signal.sosfilt(signal.butter(2, 130, fs=RATE, output="sos"), rng.normal(size=(samples, capsules)), axis=0)
    sound = rumble * np.exp(signal.resample(swells, samples))
    return sound / sound.std()


@functools.cache
def room_scene(seed, order=3, seconds=4):
    """A talker in a random room, and the truth."""
    rng = np.random.default_rng(seed)
    room = random_room(rng)
    truth = room.response(room.random_source(rng), order)
    return with_noise(truth.render(synthetic_talker(seconds, rng)), 20, rng), truth


def analyze(scene, method="default", **options):
    return Analyzer(int(scene.shape[1] ** 0.5) - 1, RATE, method, **options).process(scene)


def off_by_deg(arrival, azimuth_deg=60, elevation_deg=20):
    fields = arrival if isinstance(arrival, dict) else vars(arrival)
    reported = from_azimuth_elevation(fields["azimuth_deg"], fields["elevation_deg"])
    return float(angle_between_deg(reported, from_azimuth_elevation(azimuth_deg, elevation_deg)))


def save(path, scene, rate=RATE, subtype="FLOAT", **options):
    soundfile.write(path, scene, rate, subtype, **options)
    return path


def with_chunk(path, name, body, at_end=False):
    raw = path.read_bytes()
    chunk = name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
    chunks = raw[12:] + chunk if at_end else chunk + raw[12:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(chunks) + 4) + b"WAVE" + chunks)
    return path


def gtvv(*arguments, env=None, **options):
    command = [*GTVV, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=300, env=os.environ | JACK | (env or {}), **options)
    done.stdout = done.stdout.decode()
    done.stderr = done.stderr.decode()
    return done


def frames_of(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def assert_refused(done, *words):
    assert done.returncode == 2, done.stderr
    assert not done.stdout
    assert len(done.stderr.splitlines()) <= 2, done.stderr
    for word in words:
        assert word in done.stderr


@contextlib.contextmanager
def running(*command, env=None, **options):
    with subprocess.Popen(list(map(str, command)), env=os.environ | JACK | (env or {}), **options) as child:
        try:
            yield child
        finally:
            child.kill()


@contextlib.contextmanager
def running_on_jack(*command, **options):
    """As `running`, but it is asked to end before it is killed."""
    with running(*command, **options) as child:
        try:
            yield child
        finally:
            ask_to_end(child, 5)


def eventually(condition, seconds=30):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Receiver(socket.socket):
    """A UDP port on loopback."""

    def __init__(self):
        super().__init__(socket.AF_INET, socket.SOCK_DGRAM)
        self.bind(("127.0.0.1", 0))
        self.port = self.getsockname()[1]
        self.target = f"127.0.0.1:{self.port}"

    def packets(self):
        """Those that have arrived."""
        self.setblocking(False)
        found = []
        with contextlib.suppress(BlockingIOError):
            while True:
                found.append(self.recv(65536))
        return found

    def messages(self):
        """Those that have arrived, as (address, arguments)."""
        return [(m.message.address, m.message.params) for packet in self.packets() for m in OscPacket(packet).messages]

    def hears(self, azimuth_deg):
        return self.until("/gtvv/doa", lambda arguments: abs(arguments[1] - azimuth_deg) < 6)

    def until(self, address, test=lambda arguments: True):
        """The arguments of the next such message."""
        return eventually(lambda: next((a for name, a in self.messages() if name == address and test(a)), None))


def in_turns(order, *places, turn_s=2.0, pause_s=0.5):
    """Each (azimuth, elevation, *echoes) speaks once, and then pauses."""
    pause = 0.002 * np.random.default_rng(1).standard_normal((round(pause_s * RATE), (order + 1) ** 2))
    turns = (plane_wave(order, *place[:2], turn_s, place[2:], seed) for seed, place in enumerate(places, 1))
    return np.vstack([part for turn in turns for part in (turn, pause / np.sqrt(2 * channel_orders(order) + 1))])
