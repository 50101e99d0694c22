"""Compile, or load from the cache, every kernel that a method can reach."""

import inspect
import os
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from llvmlite import binding

from .analyzer import Analyzer
from .arrangement import Change
from .constants import BINS, RATE_HZ, WINDOW
from .microphone.encoding import Encoding
from .microphone.size import best_fits
from .numerics.cache import DONE_SUFFIX
from .numerics.jit import CACHE_FOLDER, compile_for
from .numerics.records import Spectra, Spectrum
from .packed.frame import PackedFrame
from .packed.json_text import sources_as_json
from .packed.osc import source_elements
from .take.first_pass import FirstPass

_STEMS = "stems"
_LIGHTEST_METHOD = "tramp"  # which reaches all that the methods share


def warm_up(method: str, stems: bool = False) -> None:
    """Run a second of made-up sound through `method`. Kernels are the same for every order and rate."""
    rate_hz = 2 * RATE_HZ
    noise = np.random.default_rng(0).standard_normal(rate_hz) * (np.arange(rate_hz) % 4000 < 1500)
    front, left = np.array([[1, 0, 1, 2**0.5], [1, 3**0.5, 0, 0]])
    scene = np.outer(noise, front) + 0.5 * np.outer(np.roll(noise, 150), left)
    encoding, seats = Encoding(np.eye(9, 4), np.ones((3, BINS), complex)), [("a", 0, 0)] * (method == "default")
    analyzer = Analyzer(2, rate_hz, method, encoding=encoding, stems=stems, seat=seats)
    source_elements(analyzer.feed(scene)[0][-1])
    sources_as_json(PackedFrame(0, 0.0, b"", 0, (), ()))
    analyzer.echogram()
    analyzer.skip(2 * rate_hz)
    if method == "default":
        FirstPass(Analyzer(1, RATE_HZ))
        desk = Analyzer(1, RATE_HZ).desk((0.0, 0.0, 0.0))
        for change in (("seat", ("a", 0.0, 0.0)), ("seat/remove", ("a",)), ("rotate", (9.0, 0.0, 0.0)), ("forget", ())):
            desk.apply(Change(*change))
    Analyzer(1, RATE_HZ, method, array="tetra").feed(scene[:WINDOW])
    Analyzer(1, RATE_HZ, method, stems=stems, reference=5).feed(scene[:WINDOW, [0, 1, 2, 3, 0]])
    best_fits(table := np.zeros((1, 2), np.float32), table[:0], np.ones(0), np.ones(0))


def _marker(name: str) -> Path:
    """Named by all that numba's own index depends on, since installs and machines may share the folder."""
    assert CACHE_FOLDER
    install = f"{__file__} {Path(__file__).stat().st_mtime} {sys.version} {binding.get_host_cpu_name()}"
    return CACHE_FOLDER / f"{name}.{zlib.crc32(os.fsencode(install)):08x}{DONE_SUFFIX}"


def _is_left(job: str) -> bool:
    return not all(_marker(name).exists() for name in job.split())


def rounds_left(methods: Sequence[str], stems: bool) -> list[list[str]]:
    """What the cache still lacks. Processes can compile a round's jobs side by side, and the longest comes first.

    The second round builds on the first, and leaves the caller nothing: one that compiles keeps 50 MB for good.
    """
    if not CACHE_FOLDER:
        return []
    shared = " ".join({_LIGHTEST_METHOD if method == "default" else method: 0 for method in methods})
    first, second = [shared], [f"{shared} {_STEMS}"] * stems
    if "default" in methods:
        from .hop import STAGES

        first += [stage.__name__ for stage in STAGES]
        second.append("default")
    return [left for jobs in (first, second) if (left := list(filter(_is_left, jobs)))]


def do_job(job: str) -> None:
    """Cache one job of `rounds_left`."""
    from .hop import STAGES, Analysis, Boxed

    examples = {Boxed: Analysis.array(1), Spectra: Spectrum.array(4), int: 0, bool: False, float: 0.0}
    stages, names = {stage.__name__: stage for stage in STAGES}, job.split()
    for name in names:
        if stage := stages.get(name):
            compile_for(stage, *(examples[each.annotation] for each in inspect.signature(stage).parameters.values()))
        elif name != _STEMS:
            warm_up(name, _STEMS in names)
    for name in names:
        _marker(name).touch()
