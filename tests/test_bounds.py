import os
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.timeout(1200)
def test_kernels_stay_in_bounds_and_one_that_did_not_would_be_caught(tmp_path):
    """It starts from an empty cache, so it also shows that the workers leave nothing to their parent."""

    def run(*arguments):
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)

    done = run(ROOT / "tests" / "bounds_mix.py")
    assert done.returncode == 0, done.stderr
    assert (
        run("-c", "from gtvv.core.pipeline.compile_jobs import rounds_left; print(rounds_left(['default']))").stdout
        == "[]\n"
    )
    assert "IndexError" in run(ROOT / "tests" / "bounds_mix.py", "--spoil").stderr
