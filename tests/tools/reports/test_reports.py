import csv
import json

import pytest
from matplotlib import image

from support import assert_refused, gtvv, plane_wave, room_scene, save


@pytest.mark.parametrize("jobs", [1, 2])
def test_several_files_with_a_bad_one(tmp_path, jobs):
    save(tmp_path / "=a.wav", plane_wave(2, echoes=[(-70, -30, 5, 0.5)]))
    save(tmp_path / "b $x^$.wav", 0 * plane_wave(1))
    flags = ("--json", "--csv", "out.csv", "--plot", "out.png", "--jobs", jobs)
    done = gtvv("analyze", "=a.wav", "absent.wav", "b $x^$.wav", *flags, cwd=tmp_path)
    assert done.returncode == 2
    assert "absent.wav" in done.stderr
    frames = [json.loads(line) for line in done.stdout.splitlines()]
    assert [frame["file"] for frame in frames] == ["=a.wav"] * 122 + ["b $x^$.wav"] * 122
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == sum(1 + len(source["reflections"]) for frame in frames for source in frame["sources"])
    assert (rows[-1]["file"], rows[-1]["kind"], round(float(rows[-1]["delay_ms"]))) == ("./=a.wav", "reflection", 5)
    heard, silent = (image.imread(tmp_path / f"out-{stem}.png") for stem in ("=a", "b $x^$"))
    assert heard.sum() < silent.sum()


def test_nothing_is_overwritten_in_vain(wav):
    (table := wav.with_name("kept.csv")).write_text("earlier work")
    assert_refused(gtvv("analyze", "absent.wav", "--csv", table), "absent.wav")
    assert table.read_text() == "earlier work"
    assert_refused(gtvv("analyze", wav, "--csv", wav), "overwrite")
    assert_refused(gtvv("analyze", wav, "--plot", wav), ".png")


def test_the_summary_has_range_and_walls(tmp_path):
    scene, truth = room_scene(1)
    summary = gtvv("analyze", save(tmp_path / "room.wav", scene)).stdout
    direct = next(line.split() for line in summary.splitlines() if "direct" in line)
    assert float(direct[3]) == pytest.approx(truth.distance_m, rel=0.05)
    assert summary.count("wall ") >= 4
