"""Compiling the kernels on several cores, with progress for whoever waits."""

import contextlib
import gc
import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gtvv.realtime.memory import give_back_freed_memory

log = logging.getLogger(__name__)

_QUIET_S = 4.0
_INTERVAL_S = 6.0
_OBJECTS_PER_COLLECTION = 20_000  # At Python's own threshold of 700, collecting takes a twelfth of the start.
_MAX_WORKERS = 4
_PROCESS_BYTES = 350e6


class Progress:
    """Logs how far the compiling has come. With a full cache, it logs nothing."""

    def __init__(self) -> None:
        self._done: set[str] = set()
        self._due_s = time.monotonic() + _QUIET_S
        self._has_spoken = False
        #: If there is a bar to advance by each kernel's share, nothing is logged.
        self.advance: Callable[[float], None] | None = None

    def note(self, kernel_name: str) -> None:
        from gtvv.core.numerics.jit import CACHE_FOLDER, KERNEL_NAMES

        is_new = kernel_name in KERNEL_NAMES - self._done
        self._done.add(kernel_name)
        if self.advance:
            self.advance(is_new / len(KERNEL_NAMES))
        elif time.monotonic() > self._due_s:
            self._due_s = time.monotonic() + _INTERVAL_S
            if self._has_spoken:
                words = f"{len(self._done & KERNEL_NAMES) / len(KERNEL_NAMES):.0%}"
            elif CACHE_FOLDER:
                words = "later starts with this method take a second"
            else:
                words = "set NUMBA_CACHE_DIR to a writable folder to keep the result"
            self._has_spoken = True
            log.info("compiling for this processor: %s", words)


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Spare the block most garbage collections: numba makes many objects, whether it compiles or loads."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextlib.contextmanager
def telling_of_kernels(tell: Callable[[str], None]) -> Iterator[None]:
    """Give `tell` the name of each kernel that is compiled in the block."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, compiled: Any) -> None:
            function = compiled.data["dispatcher"].py_func
            tell(f"{function.__module__}.{function.__name__}")

    with event.install_listener("numba:compile", Listener()):
        yield


def _worker_count() -> int:
    """Return how many workers there are cores and memory for. Even one needs less memory than compiling here would."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    return max(int(min(cores, _MAX_WORKERS, memory_bytes / _PROCESS_BYTES - 1)), 1)


def _do_round(jobs: Sequence[str], progress: Progress) -> None:
    """Run a round of jobs, each in a process of its own, since the compiler never gives memory back."""
    from concurrent.futures import ThreadPoolExecutor

    command = [sys.executable, "-P", "-m", f"{__package__}.compile_worker"]
    quiet = subprocess.DEVNULL
    workers: list[subprocess.Popen[str]] = []

    def work(job: str) -> None:
        with subprocess.Popen([*command, job], stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, text=True) as worker:
            workers.append(worker)
            for name in worker.stdout or ():
                progress.note(name.strip())

    with contextlib.suppress(OSError), ThreadPoolExecutor(_worker_count()) as threads:
        try:
            list(threads.map(work, jobs))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.kill()


def share_out(progress: Progress, methods: Sequence[str]) -> None:
    """Have other processes cache all the kernels of `methods`.

    Whatever they fail to do is done by this process when it needs it, which also shows the reason.
    """
    from gtvv.core.pipeline.compile_jobs import rounds_left

    if not (rounds := rounds_left(methods)):
        return
    from .reports import display

    with contextlib.ExitStack() as stack:
        if sys.stderr.isatty():
            progress.advance = stack.enter_context(display.progress("compiling for this processor, once", 1))
            stack.callback(setattr, progress, "advance", None)
        for jobs in rounds:
            _do_round(jobs, progress)


@contextlib.contextmanager
def showing_progress() -> Iterator[Progress]:
    """Log any compiling in the block."""
    progress = Progress()
    with seldom_collecting(), telling_of_kernels(progress.note):
        yield progress


def compile_kernels(method: str, **needs: bool) -> None:
    """Compile all the kernels of a method before audio starts, and load those that `warm_up` loads for the `needs`."""
    from gtvv.core.pipeline.warmup import warm_up

    with showing_progress() as progress:
        share_out(progress, [method])
        warm_up(method, **needs)
    give_back_freed_memory()
