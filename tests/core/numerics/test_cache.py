import os
import subprocess
import sys

import pytest

from gtvv.core.numerics import cache


def test_the_key_follows_any_source_however_deep(tmp_path):
    (source := tmp_path / "new" / "stage.py").parent.mkdir()
    keys = set()
    for text in ("GAIN = 1", "GAIN = 2", "GAIN = 1"):
        source.write_text(text)
        keys.add(cache.cache_key(tmp_path))
    assert len(keys) == 2


@pytest.mark.parametrize("library", ["numba", "rocket-fft"])
def test_the_key_follows_the_libraries(tmp_path, monkeypatch, library):
    before, installed = cache.cache_key(tmp_path), cache.version
    monkeypatch.setattr(cache, "version", lambda name: "0.0.1" if name == library else installed(name))
    assert cache.cache_key(tmp_path) != before


def test_only_stale_caches_of_ours_are_removed(tmp_path):
    current, stale, recent, foreign = folders = [tmp_path / name for name in ("a" * 12, "b" * 12, "c" * 12, "notes")]
    for folder in folders:
        (folder / "inside").mkdir(parents=True)
    for folder in (current, stale, foreign):
        os.utime(folder, (0, 0))
    cache.remove_stale_caches(current)
    assert sorted(tmp_path.iterdir()) == [current, recent, foreign]


@pytest.mark.parametrize("suffix", [".nbc", ".nbi"])
@pytest.mark.parametrize(
    "damage", [lambda raw: b"", lambda raw: raw[:-99], lambda raw: raw[:300] + bytes(len(raw) - 300)]
)
def test_a_damaged_file_is_compiled_anew(tmp_path, suffix, damage):
    program = """
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.tools.compiling import telling_of_kernels
with telling_of_kernels(lambda name: print("compiled")):
    print(n3d_harmonics([1, 0, 0], 1)[0])
"""

    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return set(subprocess.check_output([sys.executable, "-c", program], env=environment).split())

    start()
    (path,) = tmp_path.rglob(f"*{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert start() == {b"compiled", b"1.0"}
    assert start() == {b"1.0"}
