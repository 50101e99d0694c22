import gc
import os
from collections.abc import Sequence
from typing import Annotated

import numba
import numpy as np
import pytest

from gtvv.core.numerics import jit
from gtvv.core.numerics.records import Record, Spectrum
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


def test_compiling_shows_progress(caplog, monkeypatch):
    monkeypatch.setattr(compiling, "_QUIET_S", 0)
    thresholds = gc.get_threshold()
    with caplog.at_level("INFO", "gtvv"), compiling.showing_progress():
        numba.njit(lambda: 1)()
    assert "compiling" in caplog.text
    assert gc.get_threshold() == thresholds
