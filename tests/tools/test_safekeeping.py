"""No run may cost a finished result, or leave a mix of two runs."""

import json
import os
import resource
import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest
import soundfile

from gtvv.tools.cli import main
from support import GTVV, RATE, ROOT, eventually, gtvv, in_turns, plane_wave, running, save

LONG_NAME = "第十二回定例会議_本館三階大会議室_午前の部_録音_予備_高音質_無編集_確認済み"
EVERYTHING = {"--stems": "s.wav", "--adm": "a.wav", "--turns": "t.rttm", "--csv": "c.csv", "--summary": "s.json"}


def analyze(*arguments):
    assert main(["analyze", *map(str, arguments)]) == 0


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def into(folder, flags=EVERYTHING):
    folder.mkdir(exist_ok=True)
    return ["--split", folder, *(word for flag, name in flags.items() for word in (flag, folder / name))]


def card(folder, scene, name="ZOOM0001"):
    folder.mkdir(exist_ok=True)
    return save(folder / f"{name}.wav", scene)


def heeding_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def two(tmp_path):
    return card(tmp_path / "card1", in_turns(1, (60, 20), (-100, 0)))


@pytest.fixture
def long_take(tmp_path):
    return card(tmp_path / "long", np.tile(plane_wave(1, seconds=4), (40, 1)))


@pytest.mark.parametrize("other", ["card", "excerpt", "channels"])
def test_another_take_of_the_same_name_gets_the_next_number_and_keeps_it(tmp_path, two, other):
    second = {
        "card": [card(tmp_path / "card2", plane_wave(1))],
        "excerpt": [two, "--duration", 2],
        "channels": [two, "--inputs", "1,4,3,2"],
    }[other]
    analyze(two, "--split", tracks := tmp_path / "tracks")
    first = contents(tracks)
    for _ in range(2):
        analyze(*second, "--split", tracks, "--summary", tmp_path / "s.json")
        assert first.items() < contents(tracks).items()
        summary = json.loads((tmp_path / "s.json").read_text())
        named = {summary["rest_track"], *(person["track"] for person in summary["people"])}
        assert named == {str(path) for path in tracks.glob("ZOOM0001-2_*")}
        assert len(os.listdir(tracks)) == len(first) + len(named)


def test_a_take_is_not_confused_with_one_whose_name_it_begins(tmp_path):
    for name in ("take_2", "take"):
        analyze(card(tmp_path, plane_wave(1), name), "--split", tmp_path / "t")
    assert {*os.listdir(tmp_path / "t")} == {f"take{n}_{who}.wav" for n in ("", "_2") for who in ("Rest", "Speaker_1")}


@pytest.mark.parametrize("jobs", [1, 2])
def test_no_name_that_is_made_up_for_a_batch_costs_a_file(tmp_path, jobs):
    out = tmp_path / "out"
    before = {}
    for number in (1, 2):
        for seconds in (1, 2):
            card(tmp_path / f"card{number}", plane_wave(1, 40 * number, seconds=seconds), f"{LONG_NAME}_{seconds}")
        flags = into(out, {"--stems": "s.wav", "--adm": "a.wav", "--plot": "p.svg", "--turns": "t.csv"})
        assert gtvv("analyze", tmp_path / f"card{number}", "--jobs", jobs, *flags).returncode == 0
        assert before.items() <= contents(out).items()
        assert len(before := contents(out)) == 12 * number


def test_the_same_take_replaces_its_own_files(tmp_path, two):
    for _ in range(2):
        analyze(two, *into(two.parent))
        tracks = {f"ZOOM0001_{name}.wav" for name in ("Rest", "Speaker_1", "Speaker_2")}
        assert {*os.listdir(two.parent)} == {two.name, *EVERYTHING.values(), *tracks}
    analyze(two.parent, "--json")  # Its own audio in the folder is no input either.


@pytest.mark.parametrize("change", ["names", "an edit", "an export"])
def test_an_earlier_run_that_is_not_made_again_is_kept_whole(tmp_path, two, change):
    analyze(two, "--split", tracks := tmp_path / "tracks")
    track = tracks / "ZOOM0001_Speaker_1.wav"
    if change == "an edit":
        track.write_bytes(track.read_bytes().replace(b"<IXML_VERSION>2.10", b"<IXML_VERSION>2.11"))
    elif change == "an export":
        save(track, np.ones(99) / 2)
    earlier = {name.replace("_", "-earlier_", 1): raw for name, raw in contents(tracks).items()}
    analyze(two, "--split", tracks, *["--seat", "Host=60,20"] * (change == "names"))
    assert earlier.items() < contents(tracks).items()
    assert len([*tracks.glob("ZOOM0001_*")]) == 3


@pytest.mark.parametrize("flag", ["--adm", "--turns"])
def test_a_named_file_that_is_not_gtvvs_is_left_alone(wav, flag, capfd):
    shutil.copy(wav, precious := wav.with_name(EVERYTHING[flag]))
    assert main(["analyze", str(wav), flag, str(precious)]) == 2
    assert "which it did not write" in capfd.readouterr().err
    assert precious.read_bytes() == wav.read_bytes()


def test_audio_from_release_0_3_is_still_known_as_gtvvs(wav, tmp_path):
    for name in ("stems.wav", "adm.wav", "talker_Host.wav"):
        shutil.copy(ROOT / "tests/released/stored/0.3" / name, tmp_path)
    analyze(tmp_path, "--stems", tmp_path / "stems.wav", "--adm", tmp_path / "adm.wav", "--split", tmp_path)
    tracks = {"talker_Host.wav", "talker-2_Rest.wav", "talker-2_Speaker_1.wav"}
    assert {*os.listdir(tmp_path)} == {wav.name, "stems.wav", "adm.wav", *tracks}


def test_two_runs_at_once_each_leave_whole_tracks(tmp_path):
    takes = [card(tmp_path / f"card{n}", np.tile(plane_wave(1, 40 * n), (10 + n, 1))) for n in (1, 2)]
    command = [*GTVV, "analyze", "--split", tmp_path / "t", "--stems", tmp_path / "s.wav"]
    with running(*command, takes[0]) as first, running(*command, takes[1]) as second:
        assert (first.wait(120), second.wait(120)) == (0, 0)
    lengths_s = [{soundfile.info(p).duration for p in tmp_path.glob(f"t/ZOOM0001{n}_*")} for n in ("", "-2")]
    assert sorted(map(tuple, lengths_s)) == [(22,), (24,)]
    assert len(os.listdir(tmp_path / "t")) == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("drafted", ["s", "a"], ids=["first pass", "second pass"])
def test_a_run_that_is_ended_costs_no_finished_file(tmp_path, long_take, number, drafted):
    analyze(long_take, *into(out := tmp_path / "out"))
    finished = contents(out)
    with running(*GTVV, "analyze", long_take, *into(out), preexec_fn=heeding_ctrl_c) as child:
        eventually(lambda: any(path.stat().st_size > 200_000 for path in out.glob(f"{drafted}.*.part")))
        child.send_signal(number)
        assert child.wait(30) == (-number if number == signal.SIGKILL else 128 + number)
    assert finished.items() <= contents(out).items()
    others = contents(out).keys() - finished.keys()
    if number == signal.SIGKILL:
        assert all(name.endswith(".part") for name in others)
    else:
        assert others == {"s-interrupted.json", "c-interrupted.csv", *["s-interrupted.wav"] * (drafted == "s")}


def test_a_full_disk_costs_no_finished_file(tmp_path, long_take):
    flags = into(out := tmp_path / "out", {"--adm": "a.wav"})
    analyze(long_take, *flags)
    finished = contents(out)
    limit = (500_001, 500_001)
    done = gtvv("analyze", long_take, *flags, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert (done.returncode, done.stderr) == (1, f"gtvv: error: {out / 'a.wav'}: File too large\n")
    assert contents(out) == finished


@pytest.mark.parametrize("is_killed", [True, False], ids=["a worker is killed", "Ctrl-C"])
def test_jobs_name_the_take_whose_worker_is_killed_and_go_on(tmp_path, long_take, is_killed):
    for name in "abc":
        card(long_take.parent, plane_wave(1), f"ZZ{name}")
    flags = into(out := tmp_path / "out", {"--summary": "s.json"})
    command = [*GTVV, "analyze", long_take.parent, "--jobs", 2, *flags]
    with running(*command, stderr=subprocess.PIPE, text=True, preexec_fn=heeding_ctrl_c) as child:
        draft = eventually(lambda: next(out.glob("ZOOM0001_*.part"), None), 120)
        workers = psutil.Process(child.pid).children()
        (worker,) = (process for process in workers if f".{process.pid}-" in draft.name)
        worker.kill() if is_killed else child.send_signal(signal.SIGINT)
        log = child.communicate(timeout=120)[1]
    assert not [*out.glob("*.part"), *out.glob("ZOOM0001_*")]
    assert "Traceback" not in log
    summaries = [json.loads(line)["file"] for line in (out / "s.json").read_text().splitlines()]
    if is_killed:
        assert (child.returncode, len(summaries)) == (1, 3)
        assert f"{long_take} is not finished" in log
    else:
        assert child.returncode == 130
        assert str(long_take) in summaries


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("run --osc none --file", "--rate 48000"),
        ("run --osc none --file", "--sample-format f32"),
        ("run --osc none --file", "--channels 4"),
        ("run --osc none --file", "--host-api ALSA"),
        ("check", "--device H3"),
        ("analyze --response", "--seat A=0,0"),
        ("analyze --method paper", "--mic-height 1"),
    ],
)
def test_an_option_that_does_nothing_is_named(tmp_path, command, idle):
    take = save(tmp_path / "take.wav", plane_wave(1)[: RATE // 4])
    done = gtvv(*command.split(), take, *idle.split())
    assert done.returncode == 0
    assert [line.split()[2] for line in done.stderr.splitlines() if "passed over" in line] == idle.split()[:1]


def test_a_stereo_file_is_told_of_array_files(tmp_path, capfd):
    assert main(["analyze", str(save(tmp_path / "pair.wav", plane_wave(1)[:, :2]))]) == 2
    assert "give --array" in capfd.readouterr().err
