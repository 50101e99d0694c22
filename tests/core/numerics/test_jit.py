import gc
import sys

import numba
import pytest

from gtvv.core import warmup
from gtvv.tools import compiling


def test_compiling_shows_progress(caplog, monkeypatch):
    monkeypatch.setattr(compiling, "_QUIET_S", 0)
    thresholds = gc.get_threshold()
    with caplog.at_level("INFO", "gtvv"), compiling.showing_progress():
        numba.njit(lambda: 1)()
    assert "compiling" in caplog.text
    assert gc.get_threshold() == thresholds


def test_what_another_processor_cached_is_compiled_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(warmup, "CACHE_FOLDER", tmp_path)
    warmup.do_job("tramp")
    assert warmup.rounds_left(["tramp"], False) == []
    monkeypatch.setattr(warmup.binding, "get_host_cpu_name", lambda: "another")
    assert warmup.rounds_left(["tramp"], False) == [["tramp"]]


@pytest.mark.parametrize("python", ["no such program", "false"])
def test_a_worker_that_fails_leaves_the_work_to_its_parent(tmp_path, monkeypatch, python):
    monkeypatch.setattr(warmup, "CACHE_FOLDER", tmp_path)
    monkeypatch.setattr(sys, "executable", python)
    compiling.compile_kernels("default")
    assert warmup.rounds_left(["default"], False)
