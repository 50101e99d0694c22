"""The flags, outputs and stored files of releases 0.1 and 0.2. Each wrote or read its files in stored/."""

import json
import re
import tomllib
import urllib.request
from pathlib import Path

import pytest
from pythonosc.osc_bundle import OscBundle

from gtvv.core.descriptions.array_file import load_array
from gtvv.core.microphone.presets import PRESETS
from gtvv.tools.cli import main
from support import GTVV, frames_of, free_port, gtvv, heard_by, off_by_deg, plane_wave, room_scene, running, save

RELEASES = [Path(__file__).with_name("stored") / version for version in ("0.1", "0.2")]
FIRST, SECOND = RELEASES
each_release = pytest.mark.parametrize("stored", RELEASES, ids=lambda folder: folder.name)
OSC_TAGS = {
    "/gtvv/frame": "ii",
    "/gtvv/doa": "iffff",
    "/gtvv/reflection": "iifffff",
    "/gtvv/wall": "iffff",
    "/gtvv/status": "sfi",
    "/gtvv/name": "s",
    "/gtvv/level": "if",
    "/gtvv/channel": "ii",
}
CSV_COLUMNS = (
    "file,frame,time_s,source_id,kind,reflection_id,azimuth_deg,elevation_deg,delay_ms,gain,confidence,"
    "uncertainty_deg,distance_m,level_db,channel"
)
METRICS = (
    "running load_ratio latency_seconds pursuit_interval_hops sources input_warnings frames_total "
    "dropped_samples_total device_overflows_total capture_restarts_total send_errors_total"
)


def holds(new, old, same=lambda a, b: a == b):
    """Whether `new` has all that `old` has."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value, same) for key, value in old.items())
    if isinstance(old, list):
        return len(new) >= len(old) and all(holds(a, b, same) for a, b in zip(new, old, strict=False))
    return same(new, old)


def stored_frames(stored):
    return [json.loads(line) for line in (stored / "frames.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    "line",
    [line for stored in RELEASES for line in (stored / "flags.txt").read_text().splitlines()],
    ids=lambda line: line.split()[0],
)
def test_flags(line, capsys):
    command, *flags = line.split()
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(flags) <= set(re.findall(r"(?m)(?:^  |, )(--[a-z-]+)", capsys.readouterr().out))


@each_release
def test_json_fields_and_csv_columns(tmp_path, stored):
    path = save(tmp_path / "room.wav", room_scene(0)[0])
    table = tmp_path / "arrivals.csv"
    new = frames_of(gtvv("analyze", path, "--json", "--csv", table))[-1]
    old = stored_frames(stored)[-1]
    del old["name"], old["walls"][1:], old["sources"][1:], old["sources"][0]["reflections"][1:]
    assert holds(new, old, lambda a, b: type(a) is type(b))
    assert table.read_text().startswith(CSV_COLUMNS)


def test_osc_routes_and_metrics(tmp_path, receiver):
    web = free_port()
    metrics = free_port()
    tags = {}
    flags = ("--osc", receiver.target, "--name", "foyer", "--web", web, "--metrics", metrics)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with running(*GTVV, "run", "--file", save(tmp_path / "room.wav", room_scene(0)[0]), "--loop", *flags):
        receiver.settimeout(60)
        for _ in range(3000):
            for message in OscBundle(receiver.recv(65536)):
                tags[message.address] = re.search(rb",(\w*)\0", message.dgram)[1].decode()
            if set(OSC_TAGS) <= set(tags):
                break
        for route in ("", "monitor.css", "monitor.js", "charts.js"):
            assert opener.open(f"http://127.0.0.1:{web}/{route}").read()
        with opener.open(f"http://127.0.0.1:{web}/events") as events:
            snapshot = json.loads(events.readline().removeprefix(b"data: "))
        assert opener.open(f"http://127.0.0.1:{metrics}/health").read() == b"running\n"
        scraped = opener.open(f"http://127.0.0.1:{metrics}/metrics").read().decode()
    assert holds(tags, OSC_TAGS)
    assert {"name", "status", "frame", "levels", "gtvv", "gtvv_step_ms"} <= set(snapshot)
    assert {f"gtvv_{name}" for name in METRICS.split()} <= {line.split()[0] for line in scraped.splitlines()}


@each_release
def test_stored_settings(stored):
    printed = gtvv("config", "--config", stored / "settings.toml").stdout
    assert holds(tomllib.loads(printed), tomllib.loads((stored / "settings.toml").read_text()))


@each_release
def test_stored_frames(stored):
    replayed = gtvv("replay", stored / "frames.jsonl", "--json", "--osc", "none", "--name", "foyer")
    assert holds(frames_of(replayed), stored_frames(stored))


def test_stored_array(tmp_path):
    ambix = plane_wave(1, 0, 0)  # from the front, which any small radius hears alike
    cardioids = (ambix[:, :1] + ambix[:, [3, 1, 2]] @ PRESETS["tetra"].directions.T)[:, [3, 0, 1, 2]]
    done = gtvv("analyze", save(tmp_path / "raw.wav", cardioids), "--json", "--array", FIRST / "array.toml")
    assert off_by_deg(frames_of(done)[-1]["sources"][0], 0, 0) < 3


def test_stored_mapping(receiver):
    gtvv("replay", FIRST / "frames.jsonl", "--osc", f"map://{receiver.target}?file={FIRST / 'mapping.toml'}")
    azimuth_deg = stored_frames(FIRST)[0]["sources"][0]["azimuth_deg"]
    assert receiver.messages()[:2] == [("/fx/13/turn", [pytest.approx(azimuth_deg / 360 + 0.5)]), ("/fx/3/on", [1])]


def test_stored_array_by_positions(tmp_path):
    path = save(tmp_path / "raw.wav", heard_by(load_array(SECOND / "array.toml")))
    assert (
        off_by_deg(frames_of(gtvv("analyze", path, "--json", "--array", SECOND / "array.toml"))[-1]["sources"][0]) < 6
    )


def test_stored_mapping_of_levels(receiver):
    gtvv("replay", SECOND / "frames.jsonl", "--osc", f"map://{receiver.target}?file={SECOND / 'mapping.toml'}")
    (level_db,) = (source["level_db"] for source in stored_frames(SECOND)[0]["sources"] if source["channel"] == 1)
    assert receiver.messages()[0] == ("/meter/1", [pytest.approx(1 + level_db / 100)])


def test_summary_fields_and_a_stored_summary_is_replaced(tmp_path):
    (path := tmp_path / "summary.json").write_text(stored := (SECOND / "summary.json").read_text())
    assert gtvv("analyze", save(tmp_path / "room.wav", room_scene(0)[0]), "--summary", path).returncode == 0

    def fields(value):
        if isinstance(value, dict):
            return {key: fields(inner) for key, inner in value.items()}
        return [*map(fields, value[:1])] if isinstance(value, list) else None

    assert holds(fields(json.loads(path.read_text())), fields(json.loads(stored)))
