"""The flags, outputs and stored files of release 0.1. That release wrote or read each file in stored/."""

import json
import re
import tomllib
import urllib.request
from pathlib import Path

import pytest
from pythonosc.osc_bundle import OscBundle

from gtvv.core.array_presets import PRESETS
from gtvv.tools.cli import main
from support import GTVV, frames_of, free_port, gtvv, off_by_deg, plane_wave, room_scene, running, save

STORED = Path(__file__).with_name("stored")
OSC_TAGS = {
    "/gtvv/frame": "ii",
    "/gtvv/doa": "iffff",
    "/gtvv/reflection": "iifffff",
    "/gtvv/wall": "iffff",
    "/gtvv/status": "sfi",
    "/gtvv/name": "s",
}
CSV_COLUMNS = (
    "file,frame,time_s,source_id,kind,reflection_id,azimuth_deg,elevation_deg,delay_ms,gain,confidence,"
    "uncertainty_deg,distance_m"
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


def stored_frames():
    return [json.loads(line) for line in (STORED / "frames.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("line", (STORED / "flags.txt").read_text().splitlines(), ids=lambda line: line.split()[0])
def test_flags(line, capsys):
    command, *flags = line.split()
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(flags) <= set(re.findall(r"(?m)(?:^  |, )(--[a-z-]+)", capsys.readouterr().out))


def test_json_fields_and_csv_columns(tmp_path):
    path, table = save(tmp_path / "room.wav", room_scene(0)[0]), tmp_path / "arrivals.csv"
    new, old = frames_of(gtvv("analyze", path, "--json", "--csv", table))[-1], stored_frames()[-1]
    del old["name"], old["walls"][1:], old["sources"][0]["reflections"][1:]
    assert holds(new, old, lambda a, b: type(a) is type(b))
    assert table.read_text().startswith(CSV_COLUMNS)


def test_osc_routes_and_metrics(tmp_path, receiver):
    web, metrics, tags = free_port(), free_port(), {}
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


def test_stored_settings():
    printed = gtvv("config", "--config", STORED / "settings.toml").stdout
    assert holds(tomllib.loads(printed), tomllib.loads((STORED / "settings.toml").read_text()))


def test_stored_frames():
    replayed = gtvv("replay", STORED / "frames.jsonl", "--json", "--osc", "none", "--name", "foyer")
    assert holds(frames_of(replayed), stored_frames())


def test_stored_array(tmp_path):
    ambix = plane_wave(1, 0, 0)  # from the front, which any small radius hears alike
    cardioids = (ambix[:, :1] + ambix[:, [3, 1, 2]] @ PRESETS["tetra"].directions.T)[:, [3, 0, 1, 2]]
    done = gtvv("analyze", save(tmp_path / "raw.wav", cardioids), "--json", "--array", STORED / "array.toml")
    assert off_by_deg(frames_of(done)[-1]["sources"][0], 0, 0) < 3


def test_stored_mapping(receiver):
    gtvv("replay", STORED / "frames.jsonl", "--osc", f"map://{receiver.target}?file={STORED / 'mapping.toml'}")
    azimuth_deg = stored_frames()[0]["sources"][0]["azimuth_deg"]
    assert receiver.messages()[:2] == [("/fx/13/turn", [pytest.approx(azimuth_deg / 360 + 0.5)]), ("/fx/3/on", [1])]
