import contextlib
import functools
import json
import os
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import Frame
from gtvv.realtime.address import Address
from gtvv.realtime.frame_json import from_line, to_line
from gtvv.realtime.load import LoadGovernor
from gtvv.realtime.sinks.json_lines import JsonSink
from gtvv.realtime.sinks.late import LateSink
from gtvv.realtime.sinks.metrics import MetricsSink
from gtvv.realtime.status import Status
from support import GTVV, analyze, assert_refused, eventually, frames_of, free_port, gtvv, need, room_scene, running


def fetch(port, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}"
        ) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_the_pursuit_is_thinned_under_load_and_restored_within_a_second(caplog):
    governor = LoadGovernor(may_shed=True)
    for _ in range(200):
        governor.account(0.004 + 0.024 / governor.pursuit_interval, 0.016)
    assert governor.pursuit_interval == 4
    assert governor.load < 0.85
    assert len(caplog.records) == 1
    for _ in range(62):
        governor.account(0.001, 0.016)
    assert governor.pursuit_interval == 1


def test_a_blocked_reader_loses_the_oldest_lines_only():
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe, open(writing, "wb"), contextlib.closing(JsonSink(writing)) as sink:
        for i in range(10_000):
            sink.send(Frame(i, 0.0, ()))
        counters = [json.loads(pipe.readline())["frame"] for _ in range(10_000 - sink.fault.total)]
    assert sink.fault.total > 0
    assert counters[-2048:] == list(range(10_000 - 2048, 10_000))


def test_blocked_output_and_a_full_disk_cost_the_other_sinks_nothing(wav, receiver):
    flags = ("--file", wav, "--loop", "--osc", f"localhost:{receiver.port}", "--json", "--record", "/dev/full")
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    os.write(writing, bytes(1 << 20))
    os.set_blocking(writing, True)
    with open(reading), open(writing), running(*GTVV, "run", *flags, stdout=writing, stderr=subprocess.PIPE) as child:
        receiver.until("/gtvv/frame", lambda arguments: arguments[0] > 100)
        child.terminate()
        assert child.wait(10) == 0
        assert child.stderr.read().count(b"recording has stopped") == 1


def test_the_watchdog_is_fed_while_waiting_but_not_while_stuck(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0gtvv-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = {"NOTIFY_SOCKET": f"@{address[1:]}", "WATCHDOG_USEC": "15000000"}
        port = free_port()
        flags = ("--stdin", "--rate", 16_000, "--channels", 4, "--osc", "none", "--metrics", port)
        with running(*GTVV, "run", *flags, env=environment, stdin=subprocess.PIPE) as child:
            assert systemd.recv(999).split(b"\n") == [b"READY=1", b"WATCHDOG=1", b"STATUS=waiting for audio"]
            assert systemd.recv(999).startswith(b"WATCHDOG=1")
            assert fetch(port, "/health") == (503, "waiting\n")
            child.send_signal(signal.SIGSTOP)
            systemd.settimeout(1.5)
            with pytest.raises(TimeoutError):
                systemd.recv(999), systemd.recv(999)
            child.send_signal(signal.SIGCONT)
            child.terminate()
            assert child.wait(10) == 0
            eventually(lambda: systemd.recv(999) == b"STOPPING=1")


def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = gtvv("config", "--systemd").stdout.replace("/opt/gtvv/bin/gtvv", need("true"))
    (path := tmp_path / "gtvv.service").write_text(unit)
    done = subprocess.run([need("systemd-analyze"), "verify", path], capture_output=True, text=True)
    assert done.returncode == 0
    assert "gtvv.service" not in done.stderr


def test_metrics(wav, receiver):
    port = free_port()
    with running(*GTVV, "run", "--file", wav, "--loop", "--osc", receiver.target, "--metrics", port):
        receiver.until("/gtvv/frame", lambda arguments: arguments[0] > 80)
        assert fetch(port, "/health") == (200, "running\n")
        metrics = dict(line.rsplit(" ", 1) for line in fetch(port, "/metrics")[1].splitlines() if line[0] != "#")
        assert fetch(port, "/other")[0] == 404
    assert float(metrics["gtvv_frames_total"]) > 30
    assert 0 < float(metrics["gtvv_load_ratio"]) <= 1
    assert {
        "gtvv_latency_seconds",
        "gtvv_dropped_samples_total",
        "gtvv_capture_restarts_total",
        "gtvv_send_errors_total",
    } < set(metrics)


def test_health_waits_through_a_long_start(monkeypatch):
    with contextlib.closing(sink := MetricsSink(Address("127.0.0.1", port := free_port()))):
        now = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: now() + 600)
        assert fetch(port, "/health") == (503, "waiting\n")
        sink.status(Status("running"))
        monkeypatch.setattr(time, "monotonic", lambda: now() + 1200)
        assert fetch(port, "/health") == (503, "stuck\n")


def test_it_starts_with_nowhere_to_cache(tmp_path):
    program = "from gtvv.core.numerics.harmonics import n3d_harmonics; print(n3d_harmonics([1, 0, 0], 1)[0])"
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), "/dev/null/none")
    assert subprocess.check_output([GTVV[0], "-c", program], env=os.environ | nowhere) == b"1.0\n"
    assert_refused(gtvv("warmup", env=nowhere), "NUMBA_CACHE_DIR")


def test_frames_survive_json():
    frames = analyze(room_scene(0)[0])[::10]
    assert frames[-1].walls
    assert [from_line(to_line(frame, {"name": "x"})) for frame in frames] == frames


@given(
    st.recursive(
        st.none() | st.integers() | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["id", "reflections"]), inner),
    )
)
def test_other_json_is_no_frame(value):
    with pytest.raises(ValueError, match=r"a value is wrong: .* at `\$.sources"):
        from_line(json.dumps({"frame": 1, "time_s": 1, "sources": [value]}).encode())


def test_a_torn_line_loses_that_line_alone(wav, receiver):
    path = wav.with_name("frames.jsonl")
    recorded = frames_of(gtvv("run", "--file", wav, "--json", "--osc", "none", "--record", path))
    path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:30])[:-9])
    gtvv("run", "--file", wav, "--osc", "none", "--record", path)
    began_s = time.monotonic()
    done = gtvv("replay", path, "--json", "--osc", receiver.target)
    assert time.monotonic() - began_s > 150 * 0.016
    assert frames_of(done) == recorded[:29] + recorded
    assert "1 damaged line" in done.stderr
    assert "/gtvv/doa" in dict(receiver.messages())


def test_audio_is_neither_recorded_over_nor_replayed(wav):
    assert_refused(gtvv("run", "--file", wav, "--osc", "none", "--record", wav), "overwrite the input")
    (notes := wav.with_name("notes.txt")).write_text("Take 3 was good.")
    assert_refused(gtvv("run", "--file", wav, "--osc", "none", "--record", notes), "other than frames")
    assert_refused(gtvv("replay", wav, "--osc", "none"), "no frames")


def test_a_short_soak():
    done = gtvv("soak", "--hours", 0.1, "--order", 1)
    assert done.stdout.splitlines()[-1] in ("Memory, cost and accuracy held.", "Hops grew slower."), done.stdout
    assert "22497 frames" in done.stdout


def test_a_closed_terminal_mutes_the_receivers_and_ends_well(wav, receiver):
    terminal, inside = os.openpty()
    command = (
        "setsid",
        "--ctty",
        *GTVV,
        "run",
        "--file",
        wav,
        "--loop",
        "--osc",
        f"spat://{receiver.target}?sources=1",
    )
    heeding = functools.partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even if the tests run under nohup
    with running(*command, stdin=inside, stdout=inside, stderr=inside, preexec_fn=heeding) as child:
        os.close(inside)
        assert receiver.until("/source/1/pres") == [90]
        os.close(terminal)
        assert child.wait(10) == 0
    assert receiver.messages()[-1] == ("/source/1/mute", [1])


def test_under_nohup_a_hang_up_is_ignored(wav, receiver):
    command = ("nohup", *GTVV, "run", "--file", wav, "--loop", "--osc", receiver.target)
    with running(*command, stdout=subprocess.DEVNULL) as child:
        frame = receiver.until("/gtvv/frame")[0]
        child.send_signal(signal.SIGHUP)
        receiver.until("/gtvv/frame", lambda arguments: arguments[0] > frame + 100)


def test_an_address_that_comes_late_is_waited_for(wav, receiver):
    flags = ("run", "--file", wav, "--loop", "--osc", receiver.target, "--metrics", "192.0.2.1:9464")
    assert_refused(gtvv(*flags), "192.0.2.1", "--metrics")
    with running(*GTVV, *flags, "--wait-for-device"):
        receiver.hears(60)
    port = free_port()
    tries = iter([False, True])

    def open_sink():
        return MetricsSink(Address("127.0.0.1" if next(tries) else "192.0.2.1", port))

    def is_up():
        sink.status(Status("running"))
        with contextlib.suppress(OSError):
            return fetch(port, "/health")[0] == 200

    with contextlib.closing(sink := LateSink(Address("127.0.0.1", 9100), open_sink)):
        eventually(is_up)
