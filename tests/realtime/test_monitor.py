import contextlib
import http.client
import json
import re
import socket
import time

import pytest

from gtvv.core import Analyzer, Frame
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.address import Address
from gtvv.realtime.monitor.server import MAX_CLIENTS, MonitorSink
from gtvv.realtime.status import Status
from support import (
    GTVV,
    RATE,
    assert_refused,
    eventually,
    free_port,
    gtvv,
    heard_by,
    need,
    plane_wave,
    room_scene,
    running,
    save,
)

PAINTED = """id => {
    const canvas = document.getElementById(id);
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((red, i) => i % 4 === 0 && pixels[i + 1] > pixels[i + 2] + 60).length > 20;
}"""


@pytest.fixture
def monitor():
    port = free_port()
    with contextlib.closing(MonitorSink(Address("127.0.0.1", port))) as sink:
        yield sink, port


def get(port, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    response.link = connection
    return response


def test_only_its_own_pages_may_read_it(monitor):
    _, port = monitor
    assert get(port, Host=f"localhost:{port}", Origin=f"http://localhost:{port}").status == 200
    for headers in ({"Host": "rebound.invalid"}, {"Host": "["}, {"Origin": "http://other.invalid"}, {"Origin": "null"}):
        assert get(port, "/events", **headers).status == 403
    assert get(port, method="POST").status == 405
    assert get(port, "/../server.py").status == 404


def test_clients_are_capped_and_their_places_come_back(monitor):
    _, port = monitor
    viewers = [get(port, "/events") for _ in range(MAX_CLIENTS)]
    assert get(port, "/events").status == 503
    viewers[0].close(), viewers[0].link.close()
    eventually(lambda: get(port, "/events").status == 200)


def test_a_slow_client_misses_frames_and_holds_up_nobody(monitor):
    sink, port = monitor
    slow, quick = get(port, "/events"), get(port, "/events")
    for i in range(300):
        sink.status(Status(input="x" * 20_000, frames=i))
        assert f'"frames":{i},'.encode() in quick.readline() + quick.readline()
    received = 1
    while b'"frames":299,' not in slow.readline() + slow.readline():
        received += 1
    assert received < 150


def test_nothing_is_computed_without_a_client(monitor):
    sink, _ = monitor
    sink.attach(object())  # any use of it would raise
    sink.status(Status("running"))
    sink.send(Frame(0, 0, ()))
    assert not sink._snapshot


def test_a_taken_port_is_refused(wav):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_refused(gtvv("run", "--file", wav, "--osc", "none", "--web", taken.getsockname()[1]), "--web")


def test_the_page_in_a_browser(tmp_path):
    browser_path, playwright = need("chromium"), pytest.importorskip("playwright.sync_api")
    (scene, truth), port, hostile = room_scene(1), free_port(), "<img src=x onerror=alert(1)>"
    command = (
        *GTVV,
        "run",
        "--file",
        save(tmp_path / f"{hostile}.wav", (4 * scene).clip(-1, 1)),
        "--loop",
        "--osc",
        "none",
    )
    command += ("--web", port, "--name", hostile)
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"]).new_page()
        problems, addresses = [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: addresses.append(request.url))
        playwright.expect.set_options(timeout=30_000)
        with running(*command):
            eventually(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0)
            page.goto(f"http://127.0.0.1:{port}/")
            playwright.expect(page.locator("#state")).to_have_text("Live")
            playwright.expect(page.locator("#warnings")).to_contain_text("clipping")
            playwright.expect(page.locator("#sources td").nth(4)).to_contain_text(f"{int(truth.distance_m)}.")
            assert hostile in page.inner_text("#input")
            assert page.inner_text("#name") == hostile
            assert not page.query_selector("img")
            for canvas in ("sphere", "gtvv", "levels"):
                eventually(lambda canvas=canvas: page.evaluate(PAINTED, canvas))
            page.set_viewport_size({"width": 360, "height": 700})
            time.sleep(0.2)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
        playwright.expect(page.locator("#state")).to_contain_text("Stale")
        with running(*command):
            playwright.expect(page.locator("#state")).to_have_text("Live")
    assert not problems
    assert all(address.startswith((f"http://127.0.0.1:{port}/", "data:")) for address in addresses)


def test_a_lines_twins_in_a_browser(tmp_path):
    browser_path, playwright = need("chromium"), pytest.importorskip("playwright.sync_api")
    scene, port, problems = save(tmp_path / "a.wav", heard_by(PRESETS["ps3eye"], 30, 0)), free_port(), []
    command = (*GTVV, "run", "--file", scene, "--array", "ps3eye", "--loop", "--osc", "none", "--web", port)
    with playwright.sync_playwright() as driver, running(*command):
        page = driver.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"]).new_page()
        page.on("pageerror", lambda error: problems.append(error))
        eventually(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0)
        page.goto(f"http://127.0.0.1:{port}/")
        playwright.expect(page.locator("#sources td").nth(1)).to_contain_text(re.compile("^(29|30)"), timeout=30_000)
        playwright.expect(page.locator("#line-hint")).to_be_visible()
        twin = page.evaluate("import('./plan.js').then(m => m.twinOf({azimuth_deg: 30, elevation_deg: 0}, [0, 1, 0]))")
    assert twin["azimuth_deg"] == pytest.approx(150)
    assert not problems


def test_the_controls_in_a_browser(tmp_path):
    browser_path, playwright = need("chromium"), pytest.importorskip("playwright.sync_api")
    scene = plane_wave(3, seconds=4, echoes=[(0, -50, 5, 0.5)]) + plane_wave(3, -110, 0, 4, [(150, 0, 12, 0.5)], seed=2)
    port, expect = free_port(), playwright.expect
    glow = "document.getElementById('sphere').toDataURL().length"
    command = (*GTVV, "run", "--file", save(tmp_path / "a.wav", scene), "--loop", "--osc", "none", "--web", port)
    with playwright.sync_playwright() as driver, running(*command):
        page = driver.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"]).new_page()
        problems = []
        page.on("pageerror", lambda error: problems.append(error))
        expect.set_options(timeout=30_000)
        eventually(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0)
        page.goto(f"http://127.0.0.1:{port}/")
        for azimuth, delay in ((r"^-1[01]\d\.", r"(11\.9|12\.0)\d ms"), (r"^(59|60)\.", r"(4\.9|5\.0)\d ms")):
            row = page.locator("#sources tr", has=page.locator("td:nth-child(2)", has_text=re.compile(azimuth)))
            row.locator("button").click()
            expect(row.locator("button")).to_have_attribute("aria-pressed", "true")
            expect(page.locator("#echoes")).to_contain_text(re.compile(delay))
        expect(page.locator("#height-hint")).to_be_hidden()

        page.click("#freeze")
        expect(page.locator("#state")).to_have_text("Frozen")
        time.sleep(0.2)
        frozen_at, with_energy = page.inner_text("#time"), page.evaluate(glow)
        page.uncheck("#energy")
        eventually(lambda: page.evaluate(glow) < with_energy / 1.5)
        time.sleep(0.5)
        assert page.inner_text("#time") == frozen_at
        page.click("#freeze")
        expect(page.locator("#time")).not_to_have_text(frozen_at)

        page.set_viewport_size({"width": 320, "height": 640})
        clipped = "[...document.querySelectorAll('html, section, table')].some(e => e.scrollWidth > e.clientWidth + 1)"
        time.sleep(0.2)
        assert not page.evaluate(clipped)
    assert not problems


def test_a_viewer_gets_peaks_energy_and_the_need_for_a_height(monitor):
    sink, port = monitor
    viewer = get(port, "/events?source=1")
    sink.attach(analyzer := Analyzer(1, RATE))
    sink.send(analyzer.process(plane_wave(1))[-1])
    viewer.readline(), viewer.readline()
    sink.status(Status("running"))
    snapshot = json.loads(viewer.readline()[5:])
    assert (snapshot["needs_height"], len(snapshot["peaks"]), len(snapshot["energy"])) == (True, 4, 24)
    assert snapshot["chosen_gtvvs"] == {"1": snapshot["gtvv"]}
