"""The monitor in a browser. Its talkers pause, and sit close together."""

import http.client
import itertools
import re
import socket
import time

import pytest

from browser import HOSTILE, PHONE, expect, is_painted, on_the_map, row_at, serving, texts_on
from gtvv.core import Frame, Reflection, Source, Wall
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.monitor.server import MAX_CLIENTS
from support import eventually, free_port, heard_by, in_turns, room_scene, save


def test_it_shows_a_talker_keeps_text_as_text_and_outlives_a_crash(page, tmp_path):
    scene, truth = room_scene(1)
    command = ("run", "--file", save(tmp_path / f"{HOSTILE}.wav", (4 * scene).clip(-1, 1)), "--loop", "--name", HOSTILE)
    with serving(page, *command):
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#warnings")).to_contain_text("clipping")
        expect(page.locator("#sources td").nth(5)).to_contain_text(f"{int(truth.distance_m)}.")
        assert HOSTILE in page.inner_text("#input")
        assert page.inner_text("#name") == HOSTILE
        assert not page.query_selector("img")
        for canvas in ("sphere", "gtvv", "levels"):
            eventually(lambda canvas=canvas: is_painted(page, canvas, "warm"))
        for hidden in ("#controls", "#loudspeaker"):
            expect(page.locator(hidden)).to_be_hidden()
        expect(page.locator("#control-hint")).to_contain_text("--control")
        page.set_viewport_size(PHONE)
        time.sleep(0.2)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#state")).to_contain_text("Stale")
    with serving(page, *command):
        expect(page.locator("#state")).to_have_text("Live")


def test_it_says_how_much_of_a_loudspeaker_is_taken_out(page, tmp_path):
    scene = in_turns(1, (60, 20))
    with serving(
        page, "run", "--file", save(tmp_path / "a.wav", scene[:, [0, 1, 2, 3, 0]]), "--reference", 5, "--loop"
    ):
        expect(page.locator("#loudspeaker")).to_contain_text(re.compile(r"\d\d dB"))


def test_a_lines_twins(page, tmp_path):
    scene = save(tmp_path / "a.wav", heard_by(PRESETS["ps3eye"], 30, 0))
    with serving(page, "run", "--file", scene, "--array", "ps3eye", "--loop"):
        expect(row_at(page, 30)).to_be_visible()
        expect(page.locator("#line-hint")).to_be_visible()
        twin = page.evaluate("import('./plan.js').then(m => m.twinOf({azimuth_deg: 30, elevation_deg: 0}, [0, 1, 0]))")
    assert twin["azimuth_deg"] == pytest.approx(150)


def test_a_choice_on_a_phone_is_the_nearest_and_outlasts_pauses_and_further_clicks(page, neighbours):
    page.set_viewport_size(PHONE)
    with serving(page, *neighbours):
        first = row_at(page, 60)
        second = row_at(page, 30)
        expect(second).to_contain_text("speaks")
        expect(first).to_contain_text("silent")
        assert second.bounding_box()["height"] >= 44
        for row, azimuth_deg in ((first, 60), (second, 30)):
            page.click("#sphere", position=on_the_map(page, azimuth_deg, 10))
            expect(row.locator("button")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#echoes")).to_contain_text(re.compile(r"(11\.9|12\.0)\d ms"))
        page.click("#sphere", position=on_the_map(page, 150, -40))
        expect(second.locator("button")).to_have_attribute("aria-pressed", "true")
        second.locator("button").dblclick()
        expect(page.locator("#echoes-of")).to_have_text("of Source 2")
        expect(page.locator("#echoes-caption")).to_have_text("as last heard")
        expect(page.locator("#echoes")).to_contain_text(re.compile(r"(11\.9|12\.0)\d ms"))
        expect(second).to_contain_text("speaks")
        expect(second.locator("button")).to_be_focused()
        expect(second.locator("button")).to_have_attribute("aria-pressed", "true")
        assert is_painted(page, "turns", "vivid")
        assert sum(address.endswith("/events") for address in page.addresses) == 1
        page.keyboard.press("Escape")
        expect(second.locator("button")).to_have_attribute("aria-pressed", "false")

        page.set_viewport_size({"width": 320, "height": 640})
        clipped = "[...document.querySelectorAll('html, section, table')].some(e => e.scrollWidth > e.clientWidth + 1)"
        time.sleep(0.2)
        assert not page.evaluate(clipped)


def test_a_frozen_page_has_each_ones_echogram_and_shows_a_dead_service(page, neighbours):
    glow = "document.getElementById('sphere').toDataURL().length"
    with serving(page, *neighbours):
        expect(row_at(page, 30)).to_contain_text("speaks")
        expect(row_at(page, 60)).to_contain_text("speaks")
        expect(page.locator("#height-hint")).to_be_hidden()
        page.click("#freeze")
        expect(page.locator("#state")).to_have_text("Frozen")
        expect(page.locator("#freeze")).to_have_text("Resume")
        row_at(page, 30).click()
        expect(page.locator("#gtvv-of")).to_contain_text("of Source 2")
        assert is_painted(page, "gtvv", "curve")
        frozen_at = page.inner_text("#time")
        with_energy = page.evaluate(glow)
        page.uncheck("#energy")
        eventually(lambda: page.evaluate(glow) < with_energy / 1.5)
    expect(page.locator("#state")).to_contain_text("Frozen. Stale")
    assert page.inner_text("#time") == frozen_at
    page.click("#freeze")
    expect(page.locator("#time")).not_to_have_text(frozen_at)


def test_a_room_is_set_up_from_the_page(page, neighbours, tmp_path):
    state = tmp_path / "state.toml"
    with serving(page, *neighbours, "--control", free_port(socket.SOCK_DGRAM), "--state", state):
        row_at(page, 60).click()
        for name, answer in ((HOSTILE, f"Source 1 is now named {HOSTILE}."), ("x" * 65, re.compile("1 to 64"))):
            page.fill("#seat-name", name)
            page.keyboard.press("Enter")
            expect(page.locator("#answer")).to_have_text(answer)
            expect(row_at(page, 60).locator("button")).to_have_text(HOSTILE)
        assert not page.query_selector("img")
        row_at(page, 30).click()
        page.click("text='Ignore'")
        expect(row_at(page, 30)).to_contain_text("ignored")
        page.click("#sphere", position=on_the_map(page, -120, 40))
        expect(page.locator("#target")).to_contain_text("-120°")
        page.fill("#seat-name", "Door")
        page.keyboard.press("Enter")
        expect(row_at(page, -120)).to_contain_text("Door")
        row_at(page, 60).click()
        expect(page.locator("#target")).to_have_text(HOSTILE)
        page.dblclick("#front")
        expect(row_at(page, 0)).to_contain_text(HOSTILE)
        eventually(lambda: state.exists() and re.search(r"yaw_deg = -(59|60)", state.read_text()))
        page.click("text=Listen again")
        expect(row_at(page, -30)).to_contain_text("speaks")


def test_a_viewer_too_many_is_told_why_and_gets_the_next_place(page, neighbours):
    page.addresses.append("data:")  # so that it is not opened yet
    with serving(page, *neighbours):
        viewers = [http.client.HTTPConnection("127.0.0.1", page.port) for _ in range(MAX_CLIENTS)]
        streams = [viewer.request("GET", "/events") or viewer.getresponse() for viewer in viewers]
        page.goto(f"http://127.0.0.1:{page.port}/")
        expect(page.locator("#state")).to_contain_text("8 viewers already")
        streams[0].close(), viewers[0].close()
        expect(page.locator("#state")).to_have_text("Live")


def test_a_crowded_replay_is_legible_and_says_what_it_is(page, tmp_path):
    echoes = tuple(Reflection(i, 17.0 * i - 170, -30.0, 1.0 + i, 0.3, 0.9) for i in range(20))
    places = {1: (0.0, 1.9), 5: (90.0, 1.6), 9: (-150.0, 1.0), 1001: (180.0, 2.0)}
    sources = tuple(
        Source(i, azimuth, 0.0, 1.0, 1.0, metres, echoes, name=f"Seat {i}") for i, (azimuth, metres) in places.items()
    )
    normals = {0: (1, 0, 0), 90: (0, 1, 0), 180: (-1, 0, 0), -90: (0, -1, 0)}
    walls = tuple(Wall(i, normal, azimuth, 0.0, 2.2, 1.0) for i, (azimuth, normal) in enumerate(normals.items()))
    (path := tmp_path / "a.jsonl").write_bytes(
        b"".join(to_line(Frame(i, 0.016 * i, sources, walls)) for i in range(400))
    )
    with serving(page, "replay", path):
        expect(page.locator("#state")).to_have_text("Replay")
        expect(page.locator("#sources tr")).to_have_count(4)
        expect(page.locator("#state")).to_have_text("Replay ended")
    for panel in ("sphere", "gtvv", "levels", "change", "decay"):
        expect(page.locator(f"#{panel}-panel .replay-hint")).to_be_visible()
    colours = page.eval_on_selector_all("#sources button", "all => all.map(e => getComputedStyle(e).color)")
    for one, other in itertools.combinations([[*map(int, re.findall(r"\d+", colour))] for colour in colours], 2):
        assert max(abs(a - b) for a, b in zip(one, other, strict=True)) > 40
    assert "1001" in [words for words, *_ in texts_on(page, "sphere")]
    labels = texts_on(page, "plan")
    assert {"front 2.20 m", "left 2.20 m", "back 2.20 m", "right 2.20 m", "Seat 1001"} <= {
        words for words, *_ in labels
    }
    for (_, x, y, width), (_, other_x, other_y, other_width) in itertools.combinations(labels, 2):
        assert abs(y - other_y) >= 12 or x + width <= other_x or other_x + other_width <= x
    expect(page.locator("#more-echoes")).to_contain_text("more")
    page.locator("#echoes tr").last.scroll_into_view_if_needed()
    expect(page.locator("#more-echoes")).to_have_text("")
