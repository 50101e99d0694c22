"""Compile, or load from the cache, every kernel that a method can reach."""

import os
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from llvmlite import binding

from .analyzer import Analyzer
from .constants import BINS, RATE_HZ
from .input.encoding import Encoding
from .input.meters import ChannelMeters
from .numerics.jit import CACHE_FOLDER
from .packed.frame import PackedFrame
from .packed.osc import source_elements

_STEMS = "stems"


def warm_up(method: str, stems: bool = False) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    rate_hz = 2 * RATE_HZ
    noise = np.random.default_rng(0).standard_normal(rate_hz) * (np.arange(rate_hz) % 4000 < 1500)
    front, left = np.array([[1, 0, 0, 3**0.5], [1, 3**0.5, 0, 0]])
    scene = np.outer(noise, front) + 0.5 * np.outer(np.roll(noise, 150), left)
    analyzer = Analyzer(2, rate_hz, method, encoding=Encoding(np.eye(9, 4), np.ones((3, BINS), complex)), stems=stems)
    frame = analyzer.feed(scene)[0][-1]
    source_elements(frame)
    assert isinstance(frame, PackedFrame)
    frame.sources_json()
    analyzer.echogram()
    analyzer.skip(2 * rate_hz)
    ChannelMeters(np.arange(4), np.ones(4, int), 2, np.arange(4)).add(np.zeros((4, BINS), np.float32), 0, BINS)


def _marker(name: str) -> Path:
    """Named by all that numba's own index depends on, since installs and machines may share the folder."""
    assert CACHE_FOLDER
    install = f"{__file__} {Path(__file__).stat().st_mtime} {sys.version} {binding.get_host_cpu_name()}"
    return CACHE_FOLDER / f"{name}.{zlib.crc32(os.fsencode(install)):08x}.done"


def jobs_left(methods: Sequence[str], stems: bool) -> list[str]:
    """What the cache still lacks, in pieces that processes can compile side by side. The longest comes first."""
    if not CACHE_FOLDER:
        return []
    names = [*methods, *([_STEMS] if stems else [])]
    jobs = [] if all(_marker(name).exists() for name in names) else [" ".join(names)]
    if "default" in methods:
        from .hop import STAGES

        jobs += [name for name in STAGES.names if not _marker(name).exists()]
    return jobs


def do_job(job: str) -> None:
    """Cache one of `jobs_left`. This process is of no use for an analysis afterwards."""
    from .hop import STAGES

    STAGES.are_left_out, names = True, job.split()
    for name in names:
        if name in STAGES.names:
            STAGES.address_of(name)
        elif name != _STEMS:
            warm_up(name, _STEMS in names)
    for name in names:
        _marker(name).touch()
