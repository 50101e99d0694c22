"""--control and --state."""

import contextlib
import math
import os
import random
import socket
import subprocess
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pythonosc.udp_client import SimpleUDPClient

from gtvv.core.descriptions.places import is_a_name, parse_seat
from gtvv.core.pipeline.arrangement import Arrangement, Change, NamedSeat
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.control.osc_port import take_packet
from gtvv.realtime.control.state_file import StateFile, load_state, state_text
from gtvv.realtime.sinks.osc_wire import bundles, message
from gtvv.tools.lab.analysis import LabAnalyzer
from support import GTVV, RATE, ROOT, assert_refused, eventually, free_port, gtvv, in_turns, need, running, save

FULL = Arrangement((NamedSeat(parse_seat('Zoë "\\ #=70,10'), 2),), ((-50.0, 15.0, 20.0),), (30.0, 0.0, -5.5))
PACKETS = [
    message("/gtvv/seat", "sff", "Ann", 70, 10),
    message("/gtvv/ignore", "iif", 1, 2, 3),
    message("/gtvv/forget", ""),
]
PACKETS += [message("/gtvv/rotate", "fff", 30, 0, 0), *bundles(PACKETS)]
SPICE = [
    b"\0",
    b"\xff" * 4,
    b"\x7f\xc0\0\0",
    b"\x7f\x80\0\0",
    b"#bundle\0",
    b"nan",
    b"1e999",
    b"true",
    b"[[",
    b'"',
    b"\n",
    b"9" * 30,
]


def mutations(originals, count):
    chance = random.Random(1)
    for _ in range(count):
        data = bytearray(chance.choice(originals))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 4, 12])] = chance.choice([*SPICE, b"", chance.randbytes(4)])
        yield bytes(data)


@pytest.fixture
def inbox():
    opened = Inbox(Arrangement(), (0.0, 0.0, 0.0))
    opened.attach(LabAnalyzer(1, RATE))
    return opened


def test_bad_messages_are_counted_in_one_log_line(inbox, caplog):
    bad = [
        b"",
        b"x",
        PACKETS[0][:-3],
        PACKETS[0] + bytes(2000),
        message("/gtvv/nothing\n", ""),
        message("/gtvv/seat", "s", "x"),
    ]
    bad += [message("/gtvv/rotate", "fff", math.inf, 0, 0), message("/gtvv/ignore", "fff", 0, 0, -1)]
    for packet in (*bad, PACKETS[0]):
        take_packet(packet, inbox)
    inbox.send(None)
    assert (inbox.dropped_changes, len(caplog.records)) == (len(bad), 1)
    assert inbox.arrangement == Arrangement((NamedSeat(("Ann", 70, 10), 1),))


def test_a_flood_of_turns_is_dropped_and_starves_nothing_else(inbox):
    for packet in (*[PACKETS[3]] * 3000, PACKETS[0]):
        take_packet(packet, inbox)
    inbox.send(None)
    assert inbox.dropped_changes > 1500
    assert (len(inbox.arrangement.seats), inbox.arrangement.rotate) == (1, (30, 0, 0))


def test_no_mutated_message_breaks_the_analysis(inbox, monkeypatch):
    monkeypatch.setattr("gtvv.realtime.control.inbox.TokenBucket.take", lambda _: True)
    inbox.attach(analyzer := LabAnalyzer(1, RATE))
    for packet in mutations(PACKETS, 4000):
        take_packet(packet, inbox)
        inbox.send(None)
    assert inbox.dropped_changes > 2000
    for verb, *arguments in (("ignore/clear",), ("rotate", 0.0, 0.0, 0.0)):
        inbox.put(Change(verb, tuple(arguments)))
    inbox.send(None)
    assert analyzer.process(in_turns(1, (60, 20)))[-1].sources[0].azimuth_deg == pytest.approx(60, abs=2)


def test_a_new_analyser_begins_with_the_changes(inbox):
    for packet in (PACKETS[3], PACKETS[0]):
        take_packet(packet, inbox)
    inbox.send(None)
    inbox.attach(analyzer := LabAnalyzer(2, RATE))
    (source,) = analyzer.process(in_turns(2, (40, 10)))[-1].sources
    assert (source.name, round(source.azimuth_deg)) == ("Ann", 70)


@given(st.text(min_size=1, max_size=20).filter(lambda name: is_a_name(name.strip())))
def test_any_name_stays_text_in_the_state(tmp_path_factory, name):
    arrangement = Arrangement((NamedSeat(parse_seat((name, 1.5, -2)), 1),))
    (path := tmp_path_factory.mktemp("state") / "state.toml").write_text(
        state_text(arrangement, Arrangement()), "utf-8"
    )
    assert load_state(path, Arrangement()) == arrangement
    assert tomllib.loads(path.read_text("utf-8"))["seats"][0]["name"] == arrangement.seats[0].place.name


def test_only_what_was_changed_wins_over_the_options(tmp_path):
    (path := tmp_path / "state.toml").write_text(state_text(Arrangement(FULL.seats), FULL), "utf-8")
    assert load_state(path, FULL) == Arrangement(FULL.seats)
    assert not load_state(path, Arrangement()).seats


def test_a_mutated_state_is_usable_or_set_aside_whole(tmp_path, caplog):
    analyzer = LabAnalyzer(1, RATE, max_sources=8)
    usable = 0
    for data in mutations([state_text(FULL, Arrangement()).encode()], 1000):
        (path := tmp_path / "state.toml").write_bytes(data)
        caplog.clear()
        arrangement = load_state(path, Arrangement())
        if path.exists():
            analyzer.live_control((0.0, 0.0, 0.0)).restore(arrangement)
            usable += 1
        else:
            assert (arrangement, (tmp_path / "state-1.toml").read_bytes()) == (Arrangement(), data)
            assert "the state cannot be used" in caplog.text
        for left in tmp_path.iterdir():
            left.unlink()
    assert 20 < usable < 500


def test_a_failing_disk_leaves_the_old_state_whole(tmp_path, monkeypatch, caplog):
    def fail(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "state.toml").write_text(state_text(FULL, Arrangement()), "utf-8")
    with contextlib.closing(StateFile(path, Arrangement(), FULL)) as state:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fail)
            state.keep(Arrangement(FULL.seats))
            eventually(lambda: "No space left" in caplog.text)
        assert (load_state(path, Arrangement()), [*tmp_path.iterdir()]) == (FULL, [path])
    assert load_state(path, Arrangement()) == Arrangement(FULL.seats)


def test_wrong_settings_are_refused(wav, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        for flags, word in (
            (("--control", taken.getsockname()[1]), "--control"),
            (("--state", wav), "--state"),
            (("--state", tmp_path), "--state"),
            (("--state", tmp_path / "a.toml", "--method", "paper"), "--method"),
        ):
            assert_refused(gtvv("run", "--file", wav, "--osc", "none", *flags), word)


def test_oscsend_and_pure_data_change_a_service_and_a_kill_loses_nothing(tmp_path, receiver):
    scene = save(tmp_path / "a.wav", in_turns(1, (60, 20), (-90, 0)))
    port = free_port(socket.SOCK_DGRAM)
    state = tmp_path / "s.toml"
    command = (*GTVV, "run", "--file", scene, "--loop", "--osc", receiver.target, "--state", state)
    (patch := tmp_path / "control.pd").write_text(
        (ROOT / "examples" / "control.pd").read_text().replace("9100", str(port))
    )
    with running(*command, "--control", port):
        receiver.hears(60)
        subprocess.run([need("oscsend"), "127.0.0.1", str(port), "/gtvv/seat", "sii", "Zoë", "60", "20"], check=True)
        receiver.until("/gtvv/start", lambda values: values[1] == "Zoë")
        with running(
            need("pd"), "-nogui", "-noaudio", "-nomidi", "-open", patch, "-send", "gtvv-control ignore -90 0 20"
        ):
            eventually(lambda: state.exists() and "radius_deg = 20" in state.read_text("utf-8"))
        SimpleUDPClient("127.0.0.1", port).send_message("/gtvv/front", 60)
        eventually(lambda: "yaw_deg = -60" in state.read_text("utf-8"))
    receiver.packets()
    messages = []
    with running(*command):
        eventually(lambda: messages.extend(receiver.messages()) or sum(a == "/gtvv/start" for a, _ in messages) > 1)
    assert {values[1] for address, values in messages if address == "/gtvv/start"} == {"Zoë"}
    assert max(abs(values[1]) for address, values in messages if address == "/gtvv/doa") < 15
