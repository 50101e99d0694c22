"""Compiling the kernels, with progress for whoever waits."""

import contextlib
import gc
import logging
import time
from collections.abc import Iterator
from typing import Any

log = logging.getLogger(__name__)

_QUIET_S, _INTERVAL_S = 2.0, 8.0
_OBJECTS_A_COLLECTION = 20_000  # at Python's own 700, collecting takes a twelfth of the compile


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Log how far any compiling in the block has come. With a full cache, that is nothing."""
    from numba.core import event

    from gtvv.core.numerics.jit import CACHE_FOLDER, KERNEL_NAMES

    done: set[str] = set()
    due_s, share = time.monotonic() + _QUIET_S, None
    later = (
        "later starts take a second" if CACHE_FOLDER else "set NUMBA_CACHE_DIR to a writable folder to keep the result"
    )

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            gc.set_threshold(_OBJECTS_A_COLLECTION)

        def on_end(self, compiled: Any) -> None:
            nonlocal due_s, share
            function = compiled.data["dispatcher"].py_func
            done.add(f"{function.__module__}.{function.__name__}")
            if time.monotonic() > due_s:
                is_first, share = share is None, len(done & KERNEL_NAMES) / len(KERNEL_NAMES)
                log.info("compiling for this processor: %s", later if is_first else f"{share:.0%}")
                due_s = time.monotonic() + _INTERVAL_S

    thresholds = gc.get_threshold()
    try:
        with event.install_listener("numba:compile", Listener()):
            yield
    finally:
        gc.set_threshold(*thresholds)


def compile_kernels(method: str, stems: bool = False) -> None:
    """Compile what these settings need, before audio starts."""
    from gtvv.core.warmup import warm_up

    with showing_progress():
        warm_up(method, stems)
