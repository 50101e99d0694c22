"""Setting up a room on the monitor, and what the page says of itself."""

import re
import socket
import time

import numpy as np
import pytest
from scipy import signal

from browser import PHONE, expect, is_painted, on_the_map, row_at, serving, texts_on
from gtvv.core import Frame, Source
from gtvv.realtime.frame_json import to_line
from gtvv.tools.lab.simulation import signals
from support import RATE, eventually, free_port, in_turns, save, sn3d

PLACES = (
    "[...document.querySelectorAll('#actions button, #undo, #reset')].map(e => e.getBoundingClientRect().top + scrollY)"
)


@pytest.fixture
def control(tmp_path):
    return "--control", free_port(socket.SOCK_DGRAM), "--state", tmp_path / "state.toml"


@pytest.fixture
def one_turn(tmp_path):
    """Someone speaks once, and is then silent."""
    scene = in_turns(3, (60, 10, (-60, -40, 5, 0.5)))
    hiss = 1e-4 * np.random.default_rng(0).standard_normal((30 * RATE, 16))
    return "run", "--file", save(tmp_path / "once.wav", np.vstack([scene, hiss]))


def choose(page, azimuth_deg):
    row_at(page, azimuth_deg).click()
    expect(row_at(page, azimuth_deg).locator("button")).to_have_attribute("aria-pressed", "true")


def name_it(page, name, answer):
    page.fill("#seat-name", name)
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text(answer)


def ignore(page, azimuth_deg, elevation_deg, radius_deg):
    page.click("#sphere", position=on_the_map(page, azimuth_deg, elevation_deg))
    expect(page.locator("#target")).to_contain_text(re.compile(f"azimuth ({azimuth_deg}|{azimuth_deg + 1})°"))
    page.fill("#radius", str(radius_deg))
    page.click("text='Ignore'")
    expect(page.locator("#zones")).to_contain_text(f"within {radius_deg}°")


def colour_at(page, azimuth_deg):
    return row_at(page, azimuth_deg).locator("button").evaluate("e => getComputedStyle(e).color")


def test_a_turn_is_shown_made_once_undone_and_reset_after_a_restart(page, neighbours, control, tmp_path):
    turned = re.compile("Front turned by (59|60|61)°")
    with serving(page, *neighbours, *control):
        choose(page, 60)
        page.focus("#front")
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        expect(page.locator("#turned")).to_have_text(turned)
        expect(page.locator("#front")).to_be_disabled()
        page.click("#undo")
        expect(page.locator("#turned")).to_have_text("Front not turned")
        expect(page.locator("#answer")).to_contain_text("Undone")
        expect(row_at(page, 60)).to_be_visible()
        page.click("#front")
        state = tmp_path / "state.toml"
        eventually(lambda: state.exists() and re.search(r"yaw_deg = -(59|60)", state.read_text()))
    expect(page.locator("#state")).to_contain_text("Stale")
    with serving(page, *neighbours, *control):
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#turned")).to_have_text(turned)
        expect(page.locator("#undo")).to_be_disabled()
        page.click("#reset")
        expect(row_at(page, 60)).to_be_visible()
        expect(page.locator("#reset")).to_be_disabled()


@pytest.mark.parametrize("size", [{"width": 1280, "height": 720}, PHONE])
def test_controls_stay_put_and_one_place_is_listened_to_at_a_time(page, one_turn, control, size):
    page.set_viewport_size(size)
    with serving(page, *one_turn, *control):
        expect(page.locator("#controls")).to_be_visible()
        places = page.evaluate(PLACES)
        ignore(page, -100, 0, 10)
        ignore(page, -110, 0, 50)
        first = page.locator("#zones button").first
        first.scroll_into_view_if_needed()
        box = first.bounding_box()
        for _ in range(2):
            page.mouse.click(box["x"] + 10, box["y"] + 10)
            expect(page.locator("#zones")).not_to_contain_text("within 10°")
            time.sleep(0.6)
        expect(page.locator("#zones")).to_contain_text("within 50°")
        expect(page.locator("#turned")).to_have_text("Front not turned")
        assert page.evaluate(PLACES) == places
        page.click("#undo")
        expect(page.locator("#zones tr").first).to_contain_text("within 10°")


def test_a_name_is_never_lost_and_keeps_its_colour(page, neighbours, control, tmp_path):
    with serving(page, *neighbours, *control):
        choose(page, 30)
        name_it(page, "  ", "Type a name first.")
        name_it(page, "Christopher", "Source 2 is now named Christopher.")
        expect(row_at(page, 30)).to_contain_text("Christopher")
        assert row_at(page, 30).locator("button").evaluate("e => e.scrollWidth <= e.clientWidth")
        choose(page, 60)
        name_it(page, "christopher ", "Someone is named Christopher already")
        page.click("#sphere", position=on_the_map(page, 81, 10))
        expect(page.locator("#target")).to_contain_text(re.compile(r"A name goes to Source 1, 2\d° away"))
        name_it(page, "Anna", "Source 1 is now named Anna.")
        expect(row_at(page, 60)).to_contain_text("Anna")
        page.click("#undo")
        expect(row_at(page, 60)).to_contain_text("Source 1")
        choose(page, 30)
        page.click("#unname")
        expect(row_at(page, 30)).to_contain_text("Source 2")
        page.click("#undo")
        expect(row_at(page, 30)).to_contain_text("Christopher")
        colour = colour_at(page, 30)
        time.sleep(2.5)  # The state is written within 2 s.
    name_it(page, "Chris", "The service does not answer.")
    alone = save(tmp_path / "b.wav", in_turns(3, (30, 10)))
    with serving(page, "run", "--file", alone, "--loop", *control):
        expect(page.locator("#answer")).to_have_text("")
        expect(row_at(page, 30).locator("td").nth(1)).to_have_text("1")
        assert colour_at(page, 30) == colour


def test_someone_silent_has_echoes_on_a_new_page_and_they_turn_with_the_front(page, one_turn, control):
    rows_in_colour = """() => {
        const canvas = document.getElementById("history");
        const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        const vivid = [...pixels.keys()].filter((i) => i % 4 === 2 && pixels[i] > 240);
        return vivid.map((i) => Math.floor(i / 4 / canvas.width));
    }"""
    with serving(page, *one_turn, *control):
        expect(row_at(page, 60)).to_contain_text("speaks")
        expect(page.locator("#echoes-caption")).to_have_text("as last heard")
        before = np.median(page.evaluate(rows_in_colour))
        choose(page, 60)
        page.click("#front")
        turned = re.compile(r"-1(18|19|20|21)\.\d°")
        expect(page.locator("#echoes")).to_contain_text(turned)
        height = page.locator("#history").bounding_box()["height"] - 28
        assert np.median(page.evaluate(rows_in_colour)) - before == pytest.approx(height / 6, abs=2)
        page.reload()
        choose(page, 0)
        expect(page.locator("#echoes")).to_contain_text(turned)
        assert is_painted(page, "gtvv", "curve")


def test_a_new_run_clears_the_page_and_other_sounds_are_no_voices(page, neighbours, tmp_path):
    sources = (Source(7, -90.0, 0.0, 1.0, 1.0, None, (), voice=False),)
    frames = (Frame(i, 0.016 * i, sources, rt60_s=0.62) for i in range(600))
    (path := tmp_path / "a.jsonl").write_bytes(b"".join(map(to_line, frames)))
    with serving(page, *neighbours):
        expect(row_at(page, 30)).to_contain_text("voice")
    with serving(page, "replay", path):
        expect(row_at(page, -90)).to_contain_text(re.compile("sound.*sounds"))
        expect(page.locator("#sources tr")).to_have_count(1)
        expect(page.locator("#rt60")).to_have_text("time 0.62 s")
        assert [words for words, *_ in texts_on(page, "turns") if "Source" in words] == ["Source 7"]


def test_each_panel_explains_itself_and_the_decay_is_drawn(page, tmp_path, rng):
    times_s = np.arange(RATE // 2) / RATE
    response = 0.015 * signals.diffuse_noise((len(times_s), 4), rng) * 10 ** (-3 * times_s / 0.5)[:, None]
    response[0] += sn3d(40, 10, 1)
    scene = signal.fftconvolve(0.02 * signals.synthetic_talker(30, rng)[:, None], response, axes=0)
    with serving(page, "run", "--file", save(tmp_path / "a.wav", scene)):
        for panel in page.locator("section").all():
            expect(panel.locator("h2 small").first).not_to_be_empty()
            panel.locator(".help").click()
            expect(panel.locator("[popover] p").first).to_be_visible()
            page.keyboard.press("Escape")
        for panel in ("echoes", "gtvv", "change"):
            assert page.eval_on_selector(f"#{panel}-panel", "e => e.offsetTop + e.offsetHeight") <= 720
        expect(page.locator("#rt60")).to_have_text(re.compile(r"time 0\.[45]\d s"))
        eventually(lambda: any(re.match(r"1000 Hz: 0\.[45]", words) for words, *_ in texts_on(page, "decay")))
        assert is_painted(page, "decay", "warm")
