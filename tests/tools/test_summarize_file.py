"""All that `gtvv analyze` gives, from Python."""

import dataclasses
import json

import numpy as np
import orjson
import pytest
import soundfile

from gtvv.core import InputError
from gtvv.tools import summarize_file, summarize_files
from support import RATE, gtvv, in_turns, plane_wave, save, sn3d


def test_it_is_the_commands_summary_as_frozen_objects(tmp_path):
    take = save(tmp_path / "take.wav", in_turns(1, (60, 20), (-100, 0), (60, 20)))
    summary = summarize_file(take, split=tmp_path / "t", seat=["Host=60,20"], mic_height=1.2, start="0:00.5")
    flags = ("--split", tmp_path / "t", "--seat", "Host=60,20", "--mic-height", 1.2, "--start", 0.5, "--summary", "-")
    assert orjson.loads(orjson.dumps(summary)) == json.loads(gtvv("analyze", take, *flags).stdout)
    assert [(person.name, person.turns) for person in summary.people] == [("Host", 2), ("Speaker 2", 1)]
    assert soundfile.info(summary.rest_track).duration == 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        summary.people[0].name = "Guest"


@pytest.mark.parametrize("options", [{}, {"max_sources": 1}, {"stems": "stems.wav"}])
def test_a_person_has_the_same_turns_everywhere(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    scene = in_turns(1, (60, 20), (60, 20), pause_s=1.5)
    scene[RATE : 3 * RATE] += plane_wave(1, -100, 0, seed=5)
    summary = summarize_file(save(tmp_path / "take.wav", scene), turns="turns.csv", **options)
    rows = [line.split(",") for line in (tmp_path / "turns.csv").read_text().splitlines()[1:]]
    assert len(summary.people) == 2
    for person in summary.people:
        (source,) = (source for source in summary.sources if source.id == person.source_id)
        assert source.heard_s == person.heard_s
        assert source.spans_s == tuple((float(row[2]), float(row[3])) for row in rows if row[0] == person.name)


def test_a_response_has_its_arrivals(tmp_path):
    response = np.zeros((RATE, 4))
    response[100] = sn3d(60, 20, 1)
    response[180] = 0.5 * sn3d(-80, -30, 1)
    (source,) = summarize_file(save(tmp_path / "ir.wav", response), response=True).sources
    assert [(round(echo.azimuth_deg), round(echo.delay_ms)) for echo in source.reflections] == [(-80, 5)]


def test_a_list_is_one_take_and_a_folder_is_several(tmp_path):
    scene = plane_wave(1)
    tracks = [save(tmp_path / f"track{number}.wav", channel) for number, channel in enumerate(scene.T)]
    assert round(summarize_file(tracks).sources[0].azimuth_deg) == 60
    (folder := tmp_path / "takes").mkdir()
    for azimuth_deg in (30, 90):
        save(folder / f"{azimuth_deg}.wav", plane_wave(1, azimuth_deg))
    assert [round(each.sources[0].azimuth_deg) for each in summarize_files(folder)] == [30, 90]
    with pytest.raises(InputError, match="summarize_files"):
        summarize_file(folder)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"splitt": "t"}, "did you mean 'split'"),
        ({"order": 9}, "order: 9 will not do; use a whole number from 1 to 7"),
        ({"order": 2}, "lower order="),
        ({"turns": "t.srt"}, "turns= cannot tell"),
        ({"response": True, "split": "t"}, "drop split= or response="),
        ({"adm": "a.flac"}, "adm= writes a WAV"),
    ],
)
def test_advice_names_keywords(wav, monkeypatch, options, words):
    monkeypatch.chdir(wav.parent)
    with pytest.raises(InputError, match=words) as refusal:
        summarize_file(wav, **options)
    assert "--" not in str(refusal.value)
