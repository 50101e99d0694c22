import csv
import signal
import socket
import subprocess
import time

import numpy as np
import pytest
import soundfile

from support import (
    GTVV,
    RATE,
    assert_refused,
    frames_of,
    free_port,
    gtvv,
    need,
    off_by_deg,
    plane_wave,
    room_scene,
    running,
    save,
)


def test_json_has_the_documented_fields(tmp_path):
    path = save(tmp_path / "echo.wav", plane_wave(2, echoes=[(-70, -30, 5, 0.5)]))
    frame = frames_of(gtvv("analyze", path, "--json"))[-1]
    assert list(frame) == ["frame", "time_s", "sources", "walls", "rt60_s"]
    source = frame["sources"][0]
    arrival = {"id", "azimuth_deg", "elevation_deg", "confidence"}
    seat = {"channel", "active", "steady", "name", "voice"}
    assert set(source) == arrival | seat | {"uncertainty_deg", "distance_m", "reflections", "level_db"}
    assert set(source["reflections"][0]) == arrival | {"delay_ms", "gain", "wall"}
    summary = gtvv("analyze", path).stdout
    assert "direct" in summary
    assert "5.00" in summary


def test_a_played_file_gives_the_frames_of_an_analysed_one(wav):
    assert frames_of(gtvv("run", "--file", wav, "--json", "--osc", "none")) == frames_of(gtvv("analyze", wav, "--json"))


@pytest.mark.parametrize("sample_format", ["s16", "s24", "s32", "f32"])
def test_raw_pcm_is_read_whole(sample_format):
    scene = plane_wave(1)
    words = (scene * 2**31).astype("<i4").view(np.uint8).reshape(-1, 4)
    data = {"f32": scene, "s32": words, "s24": words[:, 1:], "s16": words[:, 2:]}[sample_format].tobytes()
    flags = ("--rate", 16_000, "--channels", 4, "--sample-format", sample_format, "--json", "--osc", "none")
    frames = frames_of(gtvv("run", "--stdin", *flags, input=data))
    assert len(frames) == 122
    assert off_by_deg(frames[-1]["sources"][0]) < 6


def test_non_finite_samples_draw_one_warning(tmp_path):
    scene = plane_wave(1)
    scene[::5000, 1] = np.nan
    assert gtvv("analyze", save(tmp_path / "nan.wav", scene)).stderr.count("NaN") == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_service_cleanly(wav, receiver, number):
    with running(*GTVV, "run", "--file", wav, "--loop", "--osc", receiver.target, stderr=subprocess.PIPE) as child:
        receiver.until("/gtvv/doa")
        child.send_signal(number)
        assert child.wait(10) == 0
        assert b"Traceback" not in child.stderr.read()


def test_a_reader_that_leaves_ends_a_service_with_no_other_output(wav):
    with running(*GTVV, "run", "--file", wav, "--loop", "--json", "--osc", "none", stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.wait(10) == 0


def test_a_stall_drops_the_oldest_audio_and_says_so(wav, receiver):
    with running(*GTVV, "run", "--file", wav, "--loop", "--osc", receiver.target) as child:
        receiver.until("/gtvv/doa")
        child.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        child.send_signal(signal.SIGCONT)
        receiver.until("/gtvv/status", lambda arguments: arguments[2] > 10_000)
        receiver.until("/gtvv/doa")


def test_listen_prints_messages_and_survives_other_packets():
    address = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    with running(*GTVV, "listen", address[1], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stderr.readline()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for packet in (b"noise", b"/\xff\0\0", b"/a\0\0,is\0\0\0\0\7\x1b[m\0"):
                sender.sendto(packet, address)
        assert child.stdout.readline() == b"/a 7 \\x1b[m\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("analyze absent.wav", ["absent.wav", "path"]),
        ("analyze notes.wav", ["notes.wav"]),
        ("analyze /usr", ["folder", "no audio"]),
        ("analyze five.wav", ["5 channels", "--order"]),
        ("analyze slow.wav", ["4000 Hz"]),
        ("analyze talker.wav --order 2", ["4 channels", "9"]),
        ("analyze talker.wav --order 8", ["--order", "1 to 7"]),
        ("analyze talker.wav --method music", ["--method", "paper"]),
        ("analyze talker.wav --colour", ["--colour", "--help"]),
        ("run --osc none", ["--device", "--file"]),
        ("run --stdin --osc none", ["--rate", "--channels"]),
        ("run --file talker.wav --osc 127.0.0.1:99999", ["--osc", "65535"]),
        ("run --file talker.wav --osc midi://127.0.0.1:1", ["midi", "gtvv"]),
        ("evaluate --speech absent", ["absent"]),
    ],
)
def test_bad_input_is_refused_with_cause_and_cure(wav, arguments, words):
    wav.with_name("notes.wav").write_text("not audio")
    save(wav.with_name("five.wav"), np.zeros((100, 5)))
    save(wav.with_name("slow.wav"), np.zeros((100, 4)), 4000)
    assert_refused(gtvv(*arguments.split(), cwd=wav.parent), *words)


def test_evaluate_sets_its_figures_beside_the_published_ones():
    output = gtvv("evaluate", "--only", "paper", "--rooms", 1).stdout
    row = next(line for line in output.splitlines() if "RT 0.16 s, paper: detections" in line).split()
    assert row[-1] == "(3.12)"
    assert float(row[-2]) > 3.12


def test_bench_reports_costs_errors_and_losses():
    need("jackd")
    done = gtvv("bench", "--only", "hops", "--only", "others", "--only", "latency", "--order", 2, "--seconds", 2)
    assert done.returncode == 0, done.stderr
    rows = {" ".join(cells[:3]): cells for cells in map(str.split, done.stdout.splitlines())}
    assert {"order 2, 48", "order 2, 4", "the same, stems", "order 2, silence"} < set(rows)
    assert all(word in done.stdout for word in ("raw ambeo", "raw respeaker-6", "raw zm1", "python-osc"))
    assert float(rows["the published method"][-1]) < 10
    assert "dropped" in done.stdout


def test_check_takes_a_pipe_and_the_settings_file_and_can_be_strict(tmp_path):
    scene = room_scene(1, order=1)[0]
    pcm = ("--stdin", "--rate", RATE, "--channels", 4, "--sample-format", "f32")
    right = gtvv("check", *pcm, "--strict", input=scene.tobytes())
    assert (right.returncode, right.stdout.splitlines()[-1]) == (0, "No faults were found.")
    assert "digital silence" in gtvv("check", *pcm, input=bytes(16 * RATE)).stdout
    save(tmp_path / "a.wav", scene)
    (settings := tmp_path / "a.toml").write_text('file = "a.wav"\nformat = "fuma"\n')
    for flags, code in (((), 0), (("--strict",), 1)):
        wrong = gtvv("check", "--config", settings, *flags)
        assert wrong.returncode == code
        assert "--format ambix" in wrong.stdout
    assert "--wait-for-device" not in gtvv("check", "--device", "no such microphone").stderr


def test_ignore_and_the_level_reach_every_output(tmp_path, wav, receiver):
    assert not any(f["sources"] for f in frames_of(gtvv("analyze", wav, "--json", "--ignore", "-300,20,15"))[20:])
    assert_refused(gtvv("analyze", wav, "--ignore", "60,20"), "--ignore", "radius")
    (settings := tmp_path / "a.toml").write_text(gtvv("config", "--ignore", "-90,0,10", "--ignore", "9,1,5").stdout)
    assert 'ignore = ["-90,0,10", "9,1,5"]' in gtvv("config", "--config", settings).stdout
    (source,) = frames_of(gtvv("analyze", wav, "--json", "--config", settings, "--csv", tmp_path / "a.csv"))[-1][
        "sources"
    ]
    rows = [row for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines()) if row["kind"] == "direct"]
    assert -80 < float(rows[-1]["level_db"]) == source["level_db"] < 0
    (mapping := tmp_path / "map.toml").write_text('[[value]]\naddress = "/level/{slot}"\nfield = "level_db"\n')
    targets = ("--osc", receiver.target, "--osc", f"map://{receiver.target}?file={mapping}")
    with running(*GTVV, "run", "--file", wav, "--loop", *targets):
        receiver.until("/gtvv/level")
        receiver.until("/level/1")


def test_the_demo_leaves_the_mixture_and_each_persons_track_and_no_earlier_ones(tmp_path):
    for scene, people in (("two", ["person_1.wav", "person_2.wav"]), ("still", ["person_1.wav"])):
        assert gtvv("demo", "--scene", scene, "--seconds", 3, "--osc", "none", cwd=tmp_path).returncode == 0
        assert sorted(path.name for path in (tmp_path / "gtvv-demo").iterdir()) == ["mixture.wav", *people]
    mixture, track = (soundfile.read(tmp_path / "gtvv-demo" / name)[0] for name in ("mixture.wav", "person_1.wav"))
    assert mixture.shape == track.shape == (48_000,)
    assert 0.2 < track.std() / mixture.std() < 1


def test_the_demo_overwrites_no_file_of_the_users(tmp_path):
    mine = tmp_path / "mixture.wav"
    mine.write_bytes(b"mine")
    done = gtvv("demo", "--seconds", 1, "--osc", "none", "--listen", tmp_path)
    assert (done.returncode, mine.read_bytes()) == (0, b"mine")
    assert "--listen" in done.stderr
