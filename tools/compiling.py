"""Compiling the kernels on several cores, with progress for whoever waits."""

import contextlib
import gc
import logging
import math
import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

log = logging.getLogger(__name__)

_QUIET_S, _INTERVAL_S = 4.0, 6.0
_OBJECTS_A_COLLECTION = 20_000  # at Python's own 700, collecting takes a twelfth of the start
_MOST_WORKERS, _PROCESS_BYTES = 4, 320e6


class Progress:
    """Logs how far the compiling has come. With a full cache, that is nothing."""

    def __init__(self) -> None:
        self._done: set[str] = set()
        self._due_s, self._has_spoken = time.monotonic() + _QUIET_S, False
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
                words = "later starts take a second"
            else:
                words = "set NUMBA_CACHE_DIR to a writable folder to keep the result"
            self._has_spoken = True
            log.info("compiling for this processor: %s", words)


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Spare the block most garbage collections: numba makes many objects, whether it compiles or loads."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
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
    """As many as there are cores, and memory, for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    return int(min(cores, _MOST_WORKERS, memory_bytes / _PROCESS_BYTES - 1))


def _keep_busy(worker: "subprocess.Popen[str]", jobs: deque[str], progress: Progress) -> None:
    assert worker.stdin and worker.stdout
    with contextlib.suppress(IndexError, OSError):  # no job is left, or the worker has died
        while worker.poll() is None:
            print(jobs.popleft(), file=worker.stdin, flush=True)
            while name := worker.stdout.readline().strip():
                progress.note(name)


def share_out(progress: Progress, methods: Sequence[str], stems: bool) -> None:
    """Have other processes cache the kernels of `methods`, and of the stems.

    Whatever they fail to do is done by this process when it needs it, which also shows the reason.
    """
    from gtvv.core.warmup import jobs_left

    if not (jobs := deque(jobs_left(methods, stems))):
        return
    from concurrent.futures import ThreadPoolExecutor

    from .reports import display

    command, pipe = [sys.executable, "-P", "-m", f"{__package__}.compile_worker"], subprocess.PIPE
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        if sys.stderr.isatty():
            progress.advance = stack.enter_context(display.progress("compiling for this processor, once", 1))
            stack.callback(setattr, progress, "advance", None)
        workers = [
            stack.enter_context(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)
            )
            for _ in range(min(_worker_count(), len(jobs)))
        ]
        threads = stack.enter_context(ThreadPoolExecutor(_MOST_WORKERS))
        for worker in workers:
            stack.callback(worker.kill)
        for turn in [threads.submit(_keep_busy, worker, jobs, progress) for worker in workers]:
            turn.result()


@contextlib.contextmanager
def showing_progress() -> Iterator[Progress]:
    """Log any compiling in the block."""
    progress = Progress()
    with seldom_collecting(), telling_of_kernels(progress.note):
        yield progress


def compile_kernels(method: str, stems: bool = False) -> None:
    """Compile and load what these settings need, before audio starts."""
    from gtvv.core.warmup import warm_up

    with showing_progress() as progress:
        share_out(progress, [method], stems)
        warm_up(method, stems)
