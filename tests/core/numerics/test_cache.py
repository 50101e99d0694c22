import os
import shutil
import subprocess
import sys

import numba
import pytest

from gtvv.core.numerics import cache, fingerprint
from support import ROOT

FINGERPRINTS = """
from gtvv.core.pipeline import hop
from gtvv.core.numerics.fingerprint import fingerprint
print(*(fingerprint(stage.__wrapped__) for stage in (hop.improve_echoes, hop.assess_source)))
"""


@pytest.mark.parametrize(
    ("name", "old", "new", "changes"),
    [
        ("pipeline/hop.py", "import", "import", [False, False]),
        ("pipeline/hop.py", "@kernel\n", "# A comment.\n\n\n@kernel\n", [False, False]),
        ("pipeline/hop.py", '"""Improve', '"""Better', [False, False]),
        ("numerics/records.py", '"""Set every', '"""Clear each', [False, False]),
        ("analyzer.py", "class Analyzer", "UNUSED = 1\nclass Analyzer", [False, False]),
        ("pipeline/hop.py", "seat.gtvv.is_modelled = False", "seat.gtvv.is_modelled = True", [True, False]),
        ("fitted/network.py", "float(total)", "abs(total)", [False, True]),
        ("sources/uncertainty.py", "RADIUS_68 = ", "RADIUS_68 = 2 * ", [False, True]),
        ("room/ranging.py", "    survey_count: int", "    spare: int\n    survey_count: int", [True, True]),
    ],
)
def test_a_kernel_is_compiled_again_only_for_what_it_depends_on(tmp_path, name, old, new, changes):
    def fingerprints():
        return subprocess.check_output([sys.executable, "-B", "-c", FINGERPRINTS], cwd=tmp_path).split()

    shutil.copytree(ROOT / "core", tmp_path / "gtvv/core", ignore=shutil.ignore_patterns("__pycache__"))
    before = fingerprints()
    source = tmp_path / "gtvv/core" / name
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    assert [first != second for first, second in zip(before, fingerprints(), strict=True)] == changes


@pytest.mark.parametrize("change", ["numba", "rocket-fft", "CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK"])
def test_the_key_follows_the_libraries_and_the_processor(monkeypatch, change):
    before = fingerprint.toolchain()
    installed = fingerprint.version
    monkeypatch.setattr(fingerprint, "version", lambda name: "0.0.1" if name == change else installed(name))
    if change.isupper():
        monkeypatch.setattr(numba.config, change, "another")
    assert fingerprint.toolchain.__wrapped__() != before


def test_only_stale_entries_of_ours_are_removed(tmp_path):
    folders = [tmp_path / name for name in (f"a-{'a' * 16}", "b" * 12, f"c-{'c' * 16}", "notes")]
    used, stale, recent, foreign = folders
    for folder in folders:
        (folder / "inside").mkdir(parents=True)
    for folder in (used, stale, foreign):
        os.utime(folder, (0, 0))
    cache.heal(used)
    cache.remove_stale_entries(tmp_path)
    assert sorted(tmp_path.iterdir()) == [used, recent, foreign]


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
