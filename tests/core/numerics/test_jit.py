import os

import pytest

from gtvv.core.numerics import jit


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
