"""What the tests of the monitor in a browser share."""

import contextlib
import re
import socket

import pytest

from support import GTVV, eventually, running

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
HOSTILE = "<img src=x onerror=alert(1)>"
PHONE = {"width": 360, "height": 700}
COUNT_PIXELS = """([id, test]) => {
    const canvas = document.getElementById(id), isCounted = {
        warm: (r, g, b) => g > b + 60,
        curve: (r, g, b) => r === 185 && g === 196,
        vivid: (...c) => Math.max(...c) > 240,
    }[test];
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((_, i) => i % 4 === 0 && isCounted(...pixels.slice(i, i + 3))).length;
}"""
# Keeps what each canvas last had written on it, as [words, left, middle, width].
KEEP_TEXT = """{
    const prototype = CanvasRenderingContext2D.prototype, { fillText, scale } = prototype;
    prototype.scale = function (...values) { this.canvas.texts = []; scale.apply(this, values); };
    prototype.fillText = function (words, x, y, most) {
        this.canvas.texts.push([String(words), x, y, this.measureText(words).width]);
        fillText.call(this, words, x, y, most);
    };
}"""


@contextlib.contextmanager
def serving(page, *arguments):
    with running(*GTVV, *arguments, "--osc", "none", "--web", page.port) as child:
        eventually(lambda: socket.socket().connect_ex(("127.0.0.1", page.port)) == 0)
        if not page.addresses:
            page.goto(f"http://127.0.0.1:{page.port}/")
        yield child


def row_at(page, azimuth):
    near = "|".join(str(azimuth + off or "-?0") for off in (-1, 0, 1))
    return page.locator("#sources tr", has=page.locator("td:nth-child(3)", has_text=re.compile(rf"^({near})\.")))


def on_the_map(page, azimuth_deg, elevation_deg):
    box = page.locator("#sphere").bounding_box()
    x = (180 - azimuth_deg) / 360 * (box["width"] - 62)
    y = (90 - elevation_deg) / 180 * (box["height"] - 72)
    return {"x": 42 + x, "y": 14 + y}


def is_painted(page, canvas, test):
    return page.evaluate(COUNT_PIXELS, [canvas, test]) > 20


def texts_on(page, canvas):
    return page.evaluate("id => document.getElementById(id).texts", canvas)
