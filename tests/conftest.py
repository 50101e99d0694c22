import json
import os
import subprocess

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

import support
from gtvv.core.numerics import jit
from gtvv.tools import compiling
from gtvv.tools.cli import main

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip each test that needs a kernel or another process")


def pytest_sessionstart(session):
    """Fill the cache once, so that workers and child processes start quickly."""
    if not (session.config.option.quick or hasattr(session.config, "workerinput")):
        for method in ("default", "paper"):
            compiling.compile_kernels(method, stems=True)


def pytest_collection_modifyitems(items):
    """The longest goes first, so that no worker is left alone with it."""
    items.sort(key=lambda item: item.path.name != "test_bounds.py")


@pytest.fixture(autouse=True)
def quick_tier(request, monkeypatch):
    if request.config.option.quick:
        for owner, name in ((jit, "_make_dispatcher"), (subprocess.Popen, "__init__"), (compiling, "share_out")):
            monkeypatch.setattr(owner, name, lambda *_, **__: pytest.skip("not in the quick tier"))


@pytest.fixture
def full_tier(request):
    """For a test inside a library that would swallow the quick tier's skip."""
    if request.config.option.quick:
        pytest.skip("not in the quick tier")


@pytest.fixture
def rng():
    return np.random.default_rng(2110)


@pytest.fixture
def receiver():
    with support.Receiver() as opened:
        yield opened


@pytest.fixture
def wav(tmp_path):
    """Two seconds of a first-order talker at azimuth 60, elevation 20."""
    return support.save(tmp_path / "talker.wav", support.plane_wave(1))


@pytest.fixture
def last_source(capfd):
    """Analyse in this process, and give the last frame's source and the log."""

    def analyze(*arguments):
        code = main(["analyze", *map(str, arguments), "--json"])
        output, log = capfd.readouterr()
        assert code == 0, log
        return json.loads(output.splitlines()[-1])["sources"][0], log

    return analyze


@pytest.fixture
def page(full_tier):
    from browser import KEEP_TEXT, expect, playwright

    browser_path = support.need("chromium")
    problems = []
    expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"])
        opened = browser.new_page()
        opened.port = support.free_port()
        opened.addresses = []
        opened.add_init_script(KEEP_TEXT)
        opened.on("pageerror", lambda error: problems.append(error))
        opened.on("request", lambda request: opened.addresses.append(request.url))
        yield opened
    assert not problems
    assert all(address.startswith((f"http://127.0.0.1:{opened.port}/", "data:")) for address in opened.addresses)


@pytest.fixture
def neighbours(tmp_path):
    scene = support.in_turns(3, (60, 10, (-60, -40, 5, 0.5)), (30, 10, (150, -40, 12, 0.5)), turn_s=2.5)
    return "run", "--file", support.save(tmp_path / "a.wav", scene), "--loop"
