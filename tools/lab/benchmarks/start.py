"""The time from the command to its end, on half a second of audio."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from gtvv.core.constants import RATE_HZ

from ...reports.display import print_table
from .common import scene


def _seconds(cache: str, *arguments: object) -> float:
    began_s = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *map(str, arguments)], env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began_s


def report(seconds: float, only_order: int | None) -> None:
    """Print the cold and warm starts beside the import of the dependencies."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "short.wav"), scene(1, seconds).audio[: RATE_HZ // 2, :25], RATE_HZ)
        analyze = ("-m", "gtvv.tools", "analyze", path, "--json")
        times_s = {
            "cold: empty cache": _seconds(folder, *analyze),
            "warm": min(_seconds(folder, *analyze) for _ in range(3)),
            "import numba, numpy, scipy.fft": min(
                _seconds(folder, "-c", "import numba, numpy, scipy.fft") for _ in range(3)
            ),
        }
    *_, imports_s = times_s.values()
    rows = ((name, f"{time_s:.2f}", f"{time_s / imports_s:.1f}") for name, time_s in times_s.items())
    print_table("Start-up", ("", "seconds", "over the import"), rows)
