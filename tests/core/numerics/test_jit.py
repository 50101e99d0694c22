import gc
import shutil
import sys

import numba
import numpy as np
import pytest
import soundfile

from gtvv.core.numerics import jit
from gtvv.core.pipeline import compile_jobs
from gtvv.core.room.survey import survey
from gtvv.tools import compiling
from support import frames_of, gtvv, plane_wave, save


def test_compiling_shows_progress(caplog, monkeypatch):
    monkeypatch.setattr(compiling, "_QUIET_S", 0)
    thresholds = gc.get_threshold()
    with caplog.at_level("INFO", "gtvv"), compiling.showing_progress():
        numba.njit(lambda: 1)()
    assert "compiling" in caplog.text
    assert gc.get_threshold() == thresholds


@pytest.fixture
def copied_cache(tmp_path, monkeypatch, full_tier):
    """The files are new, as after `cp -r`."""
    copy = shutil.copytree(jit.CACHE_FOLDER, tmp_path / "copy", copy_function=shutil.copyfile)
    monkeypatch.setattr(jit, "CACHE_FOLDER", copy)
    return copy


def test_a_copied_cache_is_complete_unless_it_is_another_processors(copied_cache, monkeypatch):
    assert compile_jobs.rounds_left(["default"]) == []
    monkeypatch.setattr(jit, "toolchain", lambda: "another")
    assert compile_jobs.rounds_left(["tramp"]) == [["tramp"]]


def test_a_kernel_that_is_gone_is_known_to_be_left(copied_cache):
    shutil.rmtree(jit.cache_entry(survey.__wrapped__))
    assert compile_jobs.rounds_left(["default"])[0] == ["survey"]


@pytest.mark.parametrize("python", ["no such program", "false"])
def test_a_worker_that_fails_leaves_the_work_to_its_parent(copied_cache, monkeypatch, python):
    for receipt in copied_cache.glob("done.*"):
        receipt.unlink()
    monkeypatch.setattr(sys, "executable", python)
    compiling.compile_kernels("default")
    assert compile_jobs.rounds_left(["default"])


def test_kernels_run_as_plain_python_and_give_the_same(tmp_path):
    take = save(tmp_path / "take.wav", plane_wave(1)[:6000])
    results = []
    for is_off in "01":
        stems = tmp_path / f"stems{is_off}.wav"
        done = gtvv("analyze", take, "--json", "--stems", stems, env={"NUMBA_DISABLE_JIT": is_off})
        (source,) = frames_of(done)[-1]["sources"]
        results.append((source["azimuth_deg"], source["level_db"], soundfile.read(stems)[0]))
    for compiled, plain in zip(*results, strict=True):
        assert abs(plain - compiled).max() < 1e-3 if np.ndim(plain) else plain == pytest.approx(compiled, abs=0.11)
    assert results[0][2].any()
