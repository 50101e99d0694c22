import csv
import json

import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure

from gtvv.core import Frame, Reflection, Source
from gtvv.core.room.acoustics import Acoustics
from gtvv.realtime.frame_json import from_line
from gtvv.tools.reports.labels import Label, place_labels
from gtvv.tools.reports.summarizer import Summarizer, TakeFacts
from gtvv.tools.reports.summary_text import print_summary
from support import assert_refused, frames_of, gtvv, off_by_deg, plane_wave, room_scene, save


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
    gtvv("analyze", wav, "--csv", table := wav.with_name("kept.csv"))
    earlier = table.read_text()
    assert_refused(gtvv("analyze", "absent.wav", "--csv", table), "absent.wav")
    assert table.read_text() == earlier
    assert_refused(gtvv("analyze", wav, "--csv", wav), "overwrite")
    assert_refused(gtvv("analyze", wav, "--plot", wav), ".png")


def test_the_summary_has_range_and_walls(tmp_path):
    scene, truth = room_scene(1)
    summary = gtvv("analyze", save(tmp_path / "room.wav", scene)).stdout
    direct = next(line.split() for line in summary.splitlines() if "direct" in line)
    assert float(direct[3]) == pytest.approx(truth.distance_m, rel=0.05)
    assert all(summary.count(f"\n{name} ") == 2 for name in ("floor", "ceiling"))  # an echo, and its wall
    assert " m high" in summary
    assert max(map(len, summary.splitlines()[1:])) <= 80  # after the path


def test_a_folder_is_its_recordings_in_counting_order(tmp_path):
    (folder := tmp_path / "card").mkdir()
    assert_refused(gtvv("analyze", folder), "no audio")
    for name in ("take10.WAV", "take2.wav"):
        save(folder / name, plane_wave(1, seconds=1), format="WAV")
    for name in ("._take2.wav", "notes.txt"):
        (folder / name).write_text("no audio")
    for _ in range(2):  # the second run meets the stems of the first
        frames = frames_of(gtvv("analyze", "card", "--json", "--stems", "card/stems.wav", cwd=tmp_path))
        assert [*dict.fromkeys(frame["file"] for frame in frames)] == ["card/take2.wav", "card/take10.WAV"]


def test_no_label_of_a_plot_lies_on_another():
    axes = (figure := Figure()).subplots()
    axes.set(xlim=(-1, 1), ylim=(-1, 1))
    place_labels(figure, [Label(axes, (0.001 * i, 0), f"echo $ {i}", "black") for i in range(6)])
    boxes = [text.get_window_extent() for text in axes.texts]
    assert [text.get_text() for text in axes.texts] == [f"echo $ {i}" for i in range(4)]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_walker_has_a_path_and_spans_end_with_the_speech(capsys):
    def heard(time_s):
        if time_s < 11.4 or 40 < time_s < 44.4:
            echoes = (Reflection(1, 60, -50, 4, 0.4, 1),)
            is_active = time_s < 10.25 or 40 < time_s < 43.25
            yield Source(1, 60 + (time_s * 7) % 3, 5, 1, 1, 1.5, echoes, active=is_active, name="[b]Host")
        if 15 < time_s < 25:
            yield Source(2, -30 - 12 * (time_s - 15), 0, 1, 1, None, ())

    (summarizer := Summarizer()).add(Frame(i, i * 0.016, tuple(heard(i * 0.016))) for i in range(3000))
    found = summarizer.finish(TakeFacts("a", 1, 16_000, False, None), Acoustics())
    seat = found.seats[0]
    walker = found.sources[1]
    assert (seat.source_ids, seat.distance_m, seat.reflections[0].delay_ms) == ((1,), 1.5, 4)
    assert np.round(seat.spans_s, 1).tolist() == [[0, 10], [40, 43]]
    assert (walker.seats, np.round(walker.spans_s).tolist()) == ((2,), [[15, 25]])
    assert walker.path[0].azimuth_deg > -50 > -130 > walker.path[-1].azimuth_deg
    print_summary(found)
    printed = capsys.readouterr().out
    assert ("Source 2 moved" in printed, "[b]Host at azimuth 6" in printed) == (True, True)


def test_a_name_stays_text_in_every_report(wav):
    name = '-2+$x^$,"<b>'
    reports = ("--csv", "a.csv", "--summary", "a.json", "--plot", "a.png", "--json")
    done = gtvv("analyze", wav, f"--seat={name}=55,15", "--seat", "Other=-90,0", *reports, cwd=wav.parent)
    assert frames_of(done)[-1]["sources"][0]["name"] == name
    row = [*csv.DictReader(wav.with_name("a.csv").read_text().splitlines())][-1]
    assert (row["name"], row["active"], row["steady"]) == (f"'{name}", "1", "0")
    assert [seat["name"] for seat in json.loads(wav.with_name("a.json").read_text())["seats"]] == [name]
    assert from_line(done.stdout.splitlines()[-1].encode()).sources[0].name == name


def test_the_saved_scene_gives_a_summary_as_json_and_a_table_on_standard_output(tmp_path):
    assert not gtvv("demo", "--save", "--seconds", 3, cwd=tmp_path).returncode
    done = gtvv("analyze", "scene.wav", "--csv", "-", "--summary", "a.json", cwd=tmp_path)
    assert {row["kind"] for row in csv.DictReader(done.stdout.splitlines())} == {"direct", "reflection"}
    assert off_by_deg(json.loads((tmp_path / "a.json").read_text())["seats"][0], 60, 12) < 2
    assert_refused(gtvv("demo", "--save", save(tmp_path / "mine.wav", plane_wave(1))), "mine.wav")
    assert_refused(gtvv("analyze", "scene.wav", "--csv", "a.txt", "--summary", "a.txt", cwd=tmp_path), "overwrite")


def test_a_write_error_names_its_path(wav):
    (full := wav.with_name("full.png")).symlink_to("/dev/full")
    for flag in ("--csv", "--plot", "--summary"):
        done = gtvv("analyze", wav, flag, full)
        assert (done.returncode, "full.png: No space" in done.stderr) == (1, True)
