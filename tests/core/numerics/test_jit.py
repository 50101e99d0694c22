import gc
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Annotated

import numba
import numpy as np
import pytest

from gtvv.core import warmup
from gtvv.core.hop import STAGES
from gtvv.core.numerics import jit
from gtvv.core.numerics.records import Record, Spectrum
from gtvv.core.numerics.stages import Addresses, Stages
from gtvv.tools import compiling


def test_the_key_follows_any_source_however_deep(tmp_path):
    (source := tmp_path / "new" / "stage.py").parent.mkdir()
    keys = set()
    for text in ("GAIN = 1", "GAIN = 2", "GAIN = 1"):
        source.write_text(text)
        keys.add(jit.cache_key(tmp_path))
    assert len(keys) == 2


@pytest.mark.parametrize("library", ["numba", "rocket-fft"])
def test_the_key_follows_the_libraries(tmp_path, monkeypatch, library):
    before, installed = jit.cache_key(tmp_path), jit.version
    monkeypatch.setattr(jit, "version", lambda name: "0.0.1" if name == library else installed(name))
    assert jit.cache_key(tmp_path) != before


def test_only_stale_caches_of_ours_are_removed(tmp_path):
    current, stale, recent, foreign = folders = [tmp_path / name for name in ("a" * 12, "b" * 12, "c" * 12, "notes")]
    for folder in folders:
        (folder / "inside").mkdir(parents=True)
    for folder in (current, stale, foreign):
        os.utime(folder, (0, 0))
    jit.remove_stale_caches(current)
    assert sorted(tmp_path.iterdir()) == [current, recent, foreign]


class Table(Record):
    count: int
    cells: Annotated[np.ndarray, "f4", 3, 5]
    rows: Annotated[Sequence[Spectrum], 2]


def shuffle(boxed, plain, turned):
    table = boxed[0]
    for i in range(3):
        row = table.cells[i]
        for j in range(5):
            row[j] = plain[i, j] + turned[j, i] + plain[-1, -2]
            table.rows[i % 2].im[np.uint64(j)] += table.cells[i, j]
    table.cells[0] = 7
    table.cells[1][1:] = table.cells[2, 4]
    table.count = len(table.cells[1]) + table.rows[1].re.size


@pytest.mark.skipif(not jit.IS_TESTED, reason="this numba is used as it is")
def test_kernels_index_as_numpy_does(rng):
    plain, (ours, numpys) = rng.integers(0, 99, (3, 5)), (Table.array(1), Table.array(1))
    jit.lean_njit(shuffle, False, False, **jit._OPTIONS)(ours, plain, plain.T)
    shuffle(numpys, plain, plain.T)
    assert ours.tobytes() == numpys.tobytes()


def reinterpret(values, out):
    pairs, bits = values[1:].view(np.complex64), values[0].view(np.int32)
    out[0], out[1], out[2] = pairs.size, pairs.shape[0] * 10 + pairs.shape[1], pairs.strides[0] + pairs.strides[1]
    out[3], out[4], out[5] = pairs[1, 2].imag, bits[len(bits) - 1], values[2, 1] ** 2


@pytest.mark.skipif(not jit.IS_TESTED, reason="this numba is used as it is")
def test_views_and_squares_are_numpys(rng):
    values, (ours, numpys) = rng.standard_normal((3, 8), np.float32), np.zeros((2, 6))
    jit.lean_njit(reinterpret, False, False, **jit._OPTIONS)(values, ours)
    reinterpret(values, numpys)
    np.testing.assert_array_equal(ours, numpys)


def test_compiling_shows_progress(caplog, monkeypatch):
    monkeypatch.setattr(compiling, "_QUIET_S", 0)
    thresholds = gc.get_threshold()
    with caplog.at_level("INFO", "gtvv"), compiling.showing_progress():
        numba.njit(lambda: 1)()
    assert "compiling" in caplog.text
    assert gc.get_threshold() == thresholds


def clip(values):
    for i in range(len(values)):
        values[i] = min(max(values[i], -1), 2, 3.5 - i)


@pytest.mark.skipif(not jit.IS_TESTED, reason="this numba is used as it is")
def test_min_and_max_are_pythons_and_numba_is_left_as_it_was():
    ours, pythons = (np.array([5, -3, np.nan, 1, 0], np.float32) for _ in range(2))
    before = numba.types.functions.BaseFunction.get_call_type, repr(numba.from_dtype(Table.dtype))
    jit.lean_njit(clip, False, False, **jit._OPTIONS)(ours)
    clip(pythons)
    np.testing.assert_array_equal(ours, pythons)
    assert (numba.types.functions.BaseFunction.get_call_type, repr(numba.from_dtype(Table.dtype))) == before


class Counter(Record):
    count: int
    addresses: Addresses


def test_a_stage_runs_once_it_is_linked_and_takes_only_its_own_types(monkeypatch):
    monkeypatch.setattr(jit, "CACHE_FOLDER", None)
    stages, boxed = Stages(), Counter.array(1)

    @stages.add
    def advance(counter: Counter, is_long: bool):
        counter.count += 10 if is_long else 1

    run = numba.njit(lambda boxed, is_long: advance(boxed[0], is_long))
    run(boxed, True)
    stages.link(boxed[0].addresses)
    run(boxed, True), run(boxed, False)
    assert boxed[0].count == 11
    with pytest.raises(numba.TypingError):
        run(boxed, 0.5)


def test_other_processes_fill_an_empty_cache(tmp_path):
    program = """
from gtvv.core import warmup
from gtvv.tools import compiling
assert len(warmup.jobs_left(["default"], False)) > 4
with compiling.showing_progress() as progress:
    compiling.share_out(progress, ["default"], False)
assert warmup.jobs_left(["default"], False) == []
assert warmup.jobs_left(["default"], True) == ["default stems"]
with compiling.telling_of_kernels(print):
    warmup.warm_up("default")
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b""


def test_what_another_processor_cached_is_compiled_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(warmup, "CACHE_FOLDER", tmp_path)
    monkeypatch.setattr(STAGES, "are_left_out", False)  # so that it is put back
    warmup.do_job("tramp")
    assert warmup.jobs_left(["tramp"], False) == []
    monkeypatch.setattr(warmup.binding, "get_host_cpu_name", lambda: "another")
    assert warmup.jobs_left(["tramp"], False) == ["tramp"]


@pytest.mark.parametrize("python", ["no such program", "false"])
def test_a_worker_that_fails_leaves_the_work_to_its_parent(tmp_path, monkeypatch, python):
    monkeypatch.setattr(warmup, "CACHE_FOLDER", tmp_path)
    monkeypatch.setattr(sys, "executable", python)
    compiling.compile_kernels("default")
    assert warmup.jobs_left(["default"], False)
    assert [*STAGES.callbacks] == STAGES.names
