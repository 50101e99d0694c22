"""Slips and departures that must cost no file."""

import json
import shlex
import signal
import subprocess

import numpy as np
import pytest
import soundfile

from gtvv.tools.cli import main
from support import GTVV, eventually, plane_wave, running, save

OUTPUTS = {"--stems": "a.wav", "--csv": "a.csv", "--summary": "a.json", "--plot": "a.png"}


def shell(folder, arguments):
    command = ["bash", "-o", "pipefail", "-c", f"{shlex.join(GTVV)} {arguments}"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(("flag", "name"), [*OUTPUTS.items(), ("--save", "a.wav"), ("--record", "a.jsonl")])
def test_no_output_destroys_a_file_that_gtvv_did_not_write(wav, flag, name, capsys):
    (precious := wav.with_name(name)).write_bytes(kept := wav.read_bytes() if ".wav" in name else b"take,notes\n")
    command = {"--save": ["demo"], "--record": ["run", "--osc", "none", "--file", wav]}.get(flag, ["analyze", wav])
    assert main([*map(str, command), flag, str(precious)]) == 2
    assert name in capsys.readouterr().err
    assert precious.read_bytes() == kept


@pytest.mark.parametrize(("flag", "name"), OUTPUTS.items())
def test_a_second_analysis_replaces_its_own_report(wav, flag, name):
    for _ in range(2):
        assert main(["analyze", str(wav), flag, str(wav.with_name(name))]) == 0
    assert {path.name for path in wav.parent.iterdir()} == {wav.name, name}


def test_stems_that_were_recorded_live_are_set_aside(wav):
    take = wav.with_name("take.wav")
    assert main(["run", "--file", str(wav), "--osc", "none", "--stems", str(take)]) == 0
    live = take.read_bytes()
    assert main(["analyze", str(wav), "--stems", str(take)]) == 0
    assert wav.with_name("take-1.wav").read_bytes() == live


@pytest.mark.parametrize("ending", ["| true", "--json | head -1", ">&-", "2>&- >/dev/null"])
def test_reports_outlast_their_reader(wav, ending):
    done = shell(wav.parent, f"analyze {wav.name} --summary s.json --csv s.csv {ending}")
    assert done.returncode == 0, done.stderr
    assert json.loads(wav.with_name("s.json").read_text())["end_s"] == pytest.approx(2, abs=0.02)
    assert len(wav.with_name("s.csv").read_text().splitlines()) > 80


@pytest.mark.parametrize("arguments", ["analyze {} | head -1", "run --file {} --osc none --json >&-", "config | true"])
def test_a_reader_that_leaves_is_no_failure(wav, arguments):
    done = shell(wav.parent, arguments.format(wav.name))
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)


def test_ctrl_c_leaves_the_reports_so_far(tmp_path):
    take = save(tmp_path / "long.wav", np.tile(plane_wave(1, seconds=4) / 9, (200, 1)), subtype="PCM_16")
    table, summary, stems = (tmp_path / name for name in ("a.csv", "a.json", "a.wav"))
    flags = ("--csv", table, "--summary", summary, "--stems", stems)
    with running(
        *GTVV, "analyze", take, *flags, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as child:
        eventually(lambda: stems.exists() and stems.stat().st_size > 3 * 16000 * 4 * 4)  # three seconds
        child.send_signal(signal.SIGINT)
        assert child.wait(30) == 130
    end_s = json.loads(summary.read_text())["end_s"]
    assert table.read_text().endswith("\n") and table.stat().st_size > 9999
    assert 1 < end_s < 800
    assert soundfile.info(stems).duration == pytest.approx(end_s, abs=0.016)
