"""The work of filling the kernel cache, cut into jobs that processes can do side by side.

A job that is done leaves a receipt in the cache, which lists the kernels that it reached. The receipt counts for as
long as each of those kernels has the fingerprint that it had then, and its files are sound.
"""

import contextlib
import importlib
import inspect
from collections.abc import Sequence
from pathlib import Path

import orjson

from ..numerics import cache, jit, shipped
from ..numerics.fingerprint import digest
from ..numerics.records import Spectra, Spectrum
from .warmup import warm_up, warm_up_take

_LIGHTEST_METHOD = "tramp"  # Its job reaches the stems, and all else that the methods share.
_RESPONSES = "responses"
_TAKE = "take"


def rounds_left(methods: Sequence[str]) -> list[list[str]]:
    """The jobs that the cache still lacks for those methods, in rounds, with the longest of each round first.

    The second round builds on the first. It leaves the caller nothing to compile, whichever options it is given later,
    since a process that compiles keeps 50 MB for good.
    """
    if not (jit.CACHE_FOLDER and jit.IS_COMPILING):
        return []
    first_round = [_LIGHTEST_METHOD]
    second_round = [method for method in methods if method != _LIGHTEST_METHOD]
    if "default" in methods:
        from .hop import STAGES

        first_round += [stage.__name__ for stage in STAGES]
        second_round = [_TAKE, *second_round, _RESPONSES]
    rounds = ([job for job in jobs if not _is_done(job)] for jobs in (first_round, second_round))
    return [jobs for jobs in rounds if jobs]


def do_job(job: str) -> None:
    """Cache the kernels of one job of `rounds_left`, and leave its receipt."""
    from ..room.survey import Room
    from .hop import STAGES, Analysis, Boxed
    from .response_room import compile_response_kernels

    stages = {stage.__name__: stage for stage in STAGES}
    if job in stages:
        examples = {
            Boxed: Analysis.array(1),
            Sequence[Room]: Analysis.array(1)["room"],
            Spectra: Spectrum.array(4),
            int: 0,
            bool: False,
            float: 0.0,
        }
        parameters = inspect.signature(stages[job]).parameters.values()
        jit.compile_for(stages[job], *(examples[parameter.annotation] for parameter in parameters))
    elif job == _RESPONSES:
        compile_response_kernels()
    elif job == _TAKE:
        warm_up_take()
    else:
        warm_up(job, stems=True)
    _leave_receipt(job)


def _leave_receipt(job: str) -> None:
    assert jit.CACHE_FOLDER
    kernels = [(function.__module__, function.__name__, jit.cache_entry(function).name) for function in jit.DISPATCHERS]
    (jit.CACHE_FOLDER / f"done.{job}-{digest(kernels)}").write_bytes(orjson.dumps(kernels))
    cache.remove_stale_entries(jit.CACHE_FOLDER)


def _is_done(job: str) -> bool:
    assert jit.CACHE_FOLDER
    folders = (shipped.FOLDER, jit.CACHE_FOLDER)
    return any(_receipt_holds(receipt) for folder in folders for receipt in folder.glob(f"done.{job}-*"))


def _receipt_holds(receipt: Path) -> bool:
    # A receipt may be damaged, or be another version's and name a kernel that this one lacks.
    with contextlib.suppress(OSError, ValueError, ImportError, AttributeError):
        for module_name, kernel_name, entry_name in orjson.loads(receipt.read_bytes()):
            function = inspect.unwrap(getattr(importlib.import_module(module_name), kernel_name))
            entry = jit.cache_entry(function)
            if entry.name != entry_name or not (jit.shipped_entry(function) or cache.heal(entry)):
                return False
        cache.mark_as_used(receipt)
        return True
    return False
