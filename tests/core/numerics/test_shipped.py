"""The kernels that a wheel brings. CI builds a whole wheel, and these use one small kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from gtvv.core.numerics import shipped

SCRIPT = """
import os, pathlib, sys
from gtvv.core.numerics import shipped
shipped.FOLDER = pathlib.Path(sys.argv[1])
exec(sys.argv[2])
shipped.use_shipped_kernels()
from gtvv.core.numerics import jit, lanes
assert lanes.row_of(4) == 10
(dispatcher,) = jit.DISPATCHERS.values()
print(os.environ.get("NUMBA_CPU_NAME"), "loaded" if dispatcher.stats.cache_hits else "compiled")
assert "IS_BUILDING" in os.environ or lanes.row_of(lanes.np.int32(4)) == 10  # The wheel lacks this variant.
"""


def start(wheel, cache, first="", **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)} | environment
    done = subprocess.run([sys.executable, "-c", SCRIPT, wheel, first], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def wheel(tmp_path):
    if not (shipped.FAMILY and shipped.fits_this_processor(shipped.FAMILY)):
        pytest.skip("no wheel is built for this processor")
    folder = tmp_path / "compiled"
    start(folder, tmp_path / "build", IS_BUILDING="1", **shipped.FAMILY.environment)
    return shutil.move(tmp_path / "build/gtvv", folder)


def test_they_load_with_no_cache_and_are_never_written_to(wheel):
    before = {path: path.read_bytes() for path in wheel.glob("*/*")}
    assert start(wheel, "/dev/null/cache") == [shipped.FAMILY.name, "loaded"]
    assert {path: path.read_bytes() for path in wheel.glob("*/*")} == before


def test_damaged_code_is_compiled_again(wheel, tmp_path):
    (code,) = wheel.glob("*/*.nbc")
    code.write_bytes(code.read_bytes()[::-1])
    assert start(wheel, tmp_path / "cache") == [shipped.FAMILY.name, "compiled"]


@pytest.mark.parametrize("first", ["import numba", "shipped.FAMILY = shipped.Family('x86-64-v9', ('telepathy',))"])
def test_a_host_program_and_an_older_processor_keep_their_own_code(wheel, tmp_path, first):
    assert start(wheel, tmp_path / "cache", first) == ["None", "compiled"]
