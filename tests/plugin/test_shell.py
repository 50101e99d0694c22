"""The plug-in with its real worker, block by block."""

import json
import os
import signal as signals
import socket
import subprocess
import sys
import time
import urllib.request
from itertools import islice
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gtvv.realtime.plugin import layout
from gtvv.realtime.plugin.layout import Status
from gtvv.realtime.plugin.settings import read_settings
from gtvv.tools.cli import main
from hosting import Hosted, built, workers_of
from support import RATE, ROOT, eventually, free_port, in_turns, need, plane_wave, room_scene, running

TALKER = plane_wave(1, seconds=3)


def error_db(stem, scene, latency, summary=np.max):
    """Over the quarters of a second, from the second second on. Live, a busy machine may cost one."""
    wanted = scene[RATE : -int(latency), 0]
    error = (stem[RATE + int(latency) :] - wanted)[: len(wanted) // 4000 * 4000].reshape(-1, 4000)
    return 20 * np.log10(summary(error.std(axis=1)) / wanted.std())


def test_a_render_is_the_same_at_any_block_size_and_after_anything(binary):
    with Hosted(binary, rate=RATE, freewheel=1) as plugin:
        first = plugin.play(TALKER, 1)
        assert plugin["latency"] <= 0.15 * RATE
        assert error_db(first[:, 0], TALKER, plugin["latency"]) < -20
        assert [plugin[f"{name}_1"] for name in ("azimuth", "elevation", "active")] == pytest.approx([60, 20, 1], abs=2)
        assert (plugin["active_2"], plugin["status"], first[:, 1:].any()) == (0, Status.RUNNING, False)
        for block, idle in ((37, 1), (4096, 1001), (60_000, 0)):
            plugin.play(plane_wave(1, -90, seconds=1))
            plugin.set(freewheel=0)
            plugin.play(plane_wave(1, 170, seconds=1)[:4000])
            plugin.set(freewheel=1)
            assert (plugin.play(np.vstack([np.zeros((idle, 4)), TALKER]), block)[idle:] == first).all()


@pytest.mark.parametrize(("order", "rate"), [(2, 44_100), (4, 96_000), (7, 8000)])
def test_other_orders_and_rates(binary, order, rate):
    scene = signal.resample_poly(plane_wave(order), rate, RATE)
    with Hosted(binary, order, rate, freewheel=1) as plugin:
        stems = plugin.play(scene)
        late = int(plugin["latency"])
    assert stems.shape[1] == 8
    assert (stems[rate + late :, 0] - scene[rate:-late, 0]).std() < 0.1 * scene[:, 0].std()
    assert not Hosted(binary, order, 384_000).handle


def test_the_dereverberation_control_acts_at_once_and_keeps_the_seats(binary):
    scene, _ = room_scene(1, order=1, seconds=6)

    def rendered(first_amount, then_amount):
        with Hosted(binary, rate=RATE, freewheel=1, dereverb=first_amount) as plugin:
            plugin.play(scene[: 3 * RATE])
            plugin.set(dereverb=then_amount)
            return plugin.play(scene[3 * RATE :])[RATE // 2 :, 0]

    wet, dry, changed = rendered(0, 0), rendered(1, 1), rendered(1, 0)
    assert (dry - wet).std() > 0.1 * wet.std()
    assert (changed - wet).std() < 0.5 * (dry - wet).std()


def test_fixed_seats_choose_the_outputs(binary):
    scene = in_turns(1, (60, 20), (-100, 0), (170, 0))
    with Hosted(binary, rate=RATE, freewheel=1, seat_3=1, seat_azimuth_3=50, seat_elevation_3=10) as plugin:
        levels = plugin.play(scene).reshape(3, -1, 4)[:, RATE // 2 :].std(axis=1)
    assert levels.argmax(axis=1).tolist() == [2, 0, 1]


@pytest.mark.parametrize(("is_activated", "output"), [(False, 1), (True, 0)])
def test_a_pause_keeps_who_is_where_and_activation_forgets_it(binary, is_activated, output):
    with Hosted(binary, rate=RATE) as plugin:
        plugin.idle_until(Status.RUNNING)
        plugin.play(TALKER[:RATE])
        plugin.activate() if is_activated else time.sleep(0.3)
        stems = plugin.play(plane_wave(1, -100, seconds=2))
        assert stems[: int(plugin["latency"])].any() != is_activated
        assert stems[RATE:].std(axis=0).argmax() == output


@pytest.mark.parametrize("block", [16, 512, 8192])
def test_a_host_that_renders_without_saying_so_loses_no_word(binary, block):
    scene = np.tile(TALKER, (2, 1))
    with Hosted(binary, rate=RATE, freewheel=1) as plugin:
        wanted = plugin.play(scene)
    with Hosted(binary, rate=RATE) as plugin:
        stems = plugin.play(scene, block, is_paced=False)
        late = int(plugin["latency"])
    is_the_omni = stems[late:, 0] == scene[:-late, 0].astype(np.float32)
    assert (is_the_omni | (stems[late:] == wanted[late:]).all(axis=1)).all()
    assert (stems[3 * RATE :] == wanted[3 * RATE :]).all()


def test_a_render_goes_on_waiting_through_a_hiccup(binary):
    with Hosted(binary, rate=RATE) as plugin:
        plugin.play(TALKER, is_paced=False)
        time.sleep(1.5)
        stems = plugin.play(TALKER, is_paced=False)
        assert error_db(stems[:, 0], TALKER, plugin["latency"]) < -20
        assert plugin["status"] == Status.RUNNING


@pytest.mark.parametrize(
    ("block", "burst_s", "rests_s", "after_a_bounce"),
    [
        (256, 0.5, [0.5, 0.5, 0.5], False),
        (256, 1.5, [1.5], False),
        (8192, 0.512, [0.512] * 3, False),
        (256, 0.2, [0.2], True),
    ],
    ids=["bursts", "stall", "long blocks", "after a bounce"],
)
def test_a_live_host_never_waits(binary, block, burst_s, rests_s, after_a_bounce):
    """The worker is stopped, so a plug-in that waited would outlast it, and get another."""
    with Hosted(binary, rate=RATE) as plugin:
        plugin.idle_until(Status.RUNNING)
        if after_a_bounce:
            plugin.play(TALKER, is_paced=False)
            plugin.play(TALKER[: 2 * RATE])
        (worker,) = workers_of()
        worker.suspend()
        for rest_s in rests_s:
            time.sleep(rest_s)
            stems = plugin.play(TALKER[: round(burst_s * RATE)], block, is_paced=False)
            assert not stems[:, 1:].any()
            assert plugin["status"] != Status.RUNNING


def test_a_worker_that_hangs_or_dies_is_replaced_and_the_timing_holds(binary):
    with Hosted(binary, rate=RATE) as plugin:
        plugin.idle_until(Status.RUNNING)
        plugin.play(TALKER[:RATE])
        (first,) = workers_of()
        first.suspend()
        assert not plugin.play(TALKER[: RATE // 2])[int(plugin["latency"]) :].any()
        assert (plugin["status"], plugin["active_1"]) == (Status.BEHIND, 0)
        plugin.play(TALKER[: RATE // 2])
        first.resume()
        plugin.idle_until(Status.RUNNING)
        assert error_db(plugin.play(TALKER)[:, 0], TALKER, plugin["latency"], np.median) < -20
        assert workers_of() == [first]
        for harm in (psutil.Process.suspend, psutil.Process.kill):
            harm(worker := workers_of()[0])
            plugin.idle_until(Status.RESTARTING)
            plugin.idle_until(Status.RUNNING)
            assert not worker.is_running()
        assert error_db(plugin.play(TALKER)[:, 0], TALKER, plugin["latency"], np.median) < -20
    assert not workers_of()


def test_a_render_outlasts_its_worker(binary):
    with Hosted(binary, rate=RATE, freewheel=1) as plugin:
        before = plugin.play(TALKER[:4000])
        workers_of()[0].kill()
        assert error_db(np.vstack([before, plugin.play(TALKER[4000:])])[:, 0], TALKER, plugin["latency"]) < -20


@pytest.mark.parametrize("python", ["/nowhere/python", "/bin/false"])
def test_without_a_worker_a_render_is_silent_and_ends(tmp_path, python):
    with Hosted(built(tmp_path, python=python), rate=RATE, freewheel=1) as plugin:
        assert not plugin.play(TALKER).any()
        assert plugin["status"] == Status.FAILED


def test_a_shell_of_another_version_is_told_the_cure(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(layout, "signature", lambda: "0")
    with Hosted(built(tmp_path), rate=RATE, freewheel=1) as plugin:
        assert not plugin.play(TALKER).any()
    assert "run `gtvv plugin install` again" in capfd.readouterr().err


def test_a_scan_starts_nothing_and_leaves_nothing(binary):
    me = psutil.Process()
    before = me.num_fds()
    with Hosted(binary, 4):
        assert not workers_of()
        assert "/memfd:gtvv-plugin" in Path("/proc/self/maps").read_text()  # which has no name to leave behind
    assert me.num_fds() <= before
    assert "gtvv-plugin" not in Path("/proc/self/maps").read_text()


@pytest.mark.parametrize("state", ["starting", "running", "stopped"])
def test_nothing_outlives_a_killed_host(binary, state):
    script = f"from hosting import *; p = Hosted({str(binary)!r}, freewheel={int(state != 'starting')})"
    script += "; p.play(np.ones((9000, 4))); print(flush=True); time.sleep(99)"
    with running(sys.executable, "-c", script, cwd=ROOT / "tests", stdout=subprocess.PIPE) as host:
        host.stdout.readline()
        (worker,) = eventually(lambda: workers_of(host.pid))
        if state == "stopped":
            worker.suspend()
        host.send_signal(signals.SIGKILL)
    eventually(lambda: not Path(f"/proc/{worker.pid}/exe").exists(), 5)


def test_osc_and_the_monitor_follow_their_controls(binary, receiver):
    port = free_port()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    settings = {"rate": RATE, "osc_port": receiver.port, "web_port": port}
    with Hosted(binary, **settings) as plugin, Hosted(binary, **settings, web=1) as other:
        plugin.idle_until(Status.RUNNING)
        with socket.create_server(("127.0.0.1", port)):
            other.idle_until(Status.NO_MONITOR)
        plugin.play(TALKER[:RATE])
        assert not receiver.packets()
        plugin.set(osc=1)
        plugin.play(TALKER[: 2 * RATE])
        assert receiver.hears(60)
        other.idle_until(Status.RUNNING)
        with opener.open(f"http://127.0.0.1:{port}/events", timeout=30) as events:  # a stopped host shows no frame
            other.play(plane_wave(1, -100, seconds=1))
            event = next(line for line in islice(events, 200) if b'"reflections"' in line)
        assert json.loads(event.partition(b":")[2])["frame"]["sources"][0]["azimuth_deg"] == pytest.approx(-100, abs=3)
        other.set(web=0)
        other.play(TALKER[: RATE // 2])
        eventually(lambda: not any(c.status == "LISTEN" for w in workers_of() for c in w.net_connections()))


@given(st.lists(st.floats(width=32), min_size=29, max_size=29), st.sampled_from([1, 3]))
def test_any_floats_are_settings(values, order):
    settings = read_settings(values, order)
    assert sorted(settings.outputs) == [*range(layout.stem_count(order))]
    assert all(port is None or 1024 <= port <= 65535 for port in (settings.osc_port, settings.web_port))
    assert 0 <= settings.dereverb <= 1


def test_the_audio_thread_can_call_nothing_that_allocates_or_locks(tmp_path):
    """Its files reach outside themselves only to open, to close, to read the clock, and to wait in a render."""
    (tmp_path / "layout.h").write_text(layout.c_header())
    sources = [ROOT / "realtime/plugin/shell" / name for name in ("lv2.c", "plugin.c", "pace.c", "transport.c")]
    subprocess.check_call([need("gcc"), "-O2", "-I.", "-r", "-o", "both.o", *sources], cwd=tmp_path)
    called = set(subprocess.check_output([need("nm"), "-uj", "both.o"], cwd=tmp_path, text=True).split())
    harmless = {"memset", "__stack_chk_fail", "_GLOBAL_OFFSET_TABLE_"}
    opening = {"calloc", "strcmp", "link_open", "fprintf", "stderr"}
    rendering = {"system_is_real_time", "system_sleep"}
    assert called - harmless == {*opening, "link_close", "free", "system_now_s", *rendering}


@pytest.mark.parametrize("sanitizers", ["address,undefined", "thread"])
def test_under_a_sanitizer(tmp_path, plugins, sanitizers):
    need("lv2_validate")  # which comes with the headers
    flags = f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-g", "-Wall", "-Wextra", "-Werror"
    host = tmp_path / "host"
    source = Path(__file__).with_name("stress_host.c")
    subprocess.check_call([need("gcc"), *flags, "-pthread", "-o", host, source, "-ldl", "-lm"])
    # gcc 12's sanitizers can fail to start where addresses are drawn from a wide range.
    done = subprocess.run(
        [need("setarch"), "-R", host, built(tmp_path, *flags, "-Wconversion")], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_compiler_whose_result_does_not_load_is_no_success(tmp_path, monkeypatch, capfd):
    (compiler := tmp_path / "cc").write_text("#!/bin/sh\necho '!<arch>' > gtvv.so\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    assert main(["plugin", "install", "--to", str(tmp_path / "lv2")]) == 2
    assert "does not load" in capfd.readouterr().err
    assert not (tmp_path / "lv2").exists()


def test_install_says_what_is_missing_and_uninstall_takes_only_its_own(tmp_path, plugins, monkeypatch, capfd):
    arguments = ["--to", str(tmp_path)]
    bundle = tmp_path / "gtvv.lv2"
    assert main(["plugin", "install", *arguments]) == 0
    (bundle / "preset.ttl").touch()
    assert main(["plugin", "uninstall", *arguments]) == 0
    assert os.listdir(bundle) == ["preset.ttl"]
    (bundle / "manifest.ttl").write_text("<urn:another> a lv2:Plugin .")
    assert main(["plugin", "install", *arguments]) == main(["plugin", "uninstall", *arguments]) == 2
    monkeypatch.setenv("CC", "/nowhere/cc")
    capfd.readouterr()
    assert main(["plugin", "install", "--to", str(tmp_path / "other")]) == 2
    assert "pip install ziglang" in capfd.readouterr().err
    assert os.listdir(tmp_path) == ["gtvv.lv2"]


def test_a_binary_without_its_paths_says_so(tmp_path, capfd):
    binary = built(tmp_path)
    (tmp_path / "gtvv.so.paths").unlink()
    with Hosted(binary, rate=RATE, freewheel=1) as plugin:
        assert not plugin.play(TALKER).any()
    assert "missing or damaged: run `gtvv plugin install` again" in capfd.readouterr().err
