"""JACK's process callback, which runs no Python: it takes no GIL and allocates nothing.

Run as a program, this prints the callback as LLVM code. The capture process loads that without numba, and stays small.
"""

import contextlib
import gzip
import os
import subprocess
import sys
import zlib
from typing import Any

import numba
import numpy as np
from numba import carray, types

from gtvv.core.numerics import cache, jit

from ..return_ring import DONE, END, FIRST, HEADER_FIELDS, IS_FREEWHEELING
from ..ring import NOTICE_BYTES
from .jack_state import (
    AT_PORTS,
    AT_RETURN_HEADER,
    AT_RETURN_SAMPLES,
    AT_RING_POSITION,
    AT_RING_SAMPLES,
    AT_STATE,
    STATE,
)

_PATIENCE_NAPS = 15_000

_inlined = numba.njit(inline="always", error_model="numpy")

_port_buffer = types.ExternalFunction("jack_port_get_buffer", types.voidptr(types.voidptr, types.uint32))
_time_us = types.ExternalFunction("jack_get_time", types.uint64())
_send = types.ExternalFunction("gtvv_send", types.int32(types.intp, types.voidptr, types.intp, types.int32))
_sleep = types.ExternalFunction("gtvv_sleep", types.void(types.uint32))


@_inlined
def _capture(count: int, pointers: Any, state: Any) -> None:
    """Do as `RingWriter.write` does."""
    ring = carray(pointers[AT_RING_SAMPLES], (state.ring_samples, state.inputs), np.float32)
    start = state.written
    state.written += count
    state.arrived_s = 1e-6 * _time_us() + state.clock_offset_s
    carray(pointers[AT_RING_POSITION], 1, np.int64)[0] = state.written
    for column in range(state.inputs):
        port = carray(_port_buffer(pointers[AT_PORTS + column], count), count, np.float32)
        row = start % state.ring_samples
        for n in range(count):
            ring[row, column] = port[n]
            row = row + 1 if row + 1 < state.ring_samples else 0
    if state.written * state.notice_rate_hz // state.rate_hz > start * state.notice_rate_hz // state.rate_hz:
        _send(state.socket, pointers[AT_STATE], NOTICE_BYTES, 0)


@_inlined
def _await_worker(header: np.ndarray, state: Any, position: int) -> None:
    """A freewheeling server has no clock to keep, so it waits until the worker has got to `position`."""
    naps = 0
    while state.is_fed and header[IS_FREEWHEELING] and state.stuck_at != header[DONE] < position:
        _sleep(state.nap)
        naps += 1
        if naps == _PATIENCE_NAPS:
            state.stuck_at = header[DONE]


@_inlined
def _play(count: int, pointers: Any, state: Any, header: np.ndarray, start: int) -> None:
    """Fill the stems' ports from the place `start` of the return ring, with zeros for what is not there."""
    ring = carray(pointers[AT_RETURN_SAMPLES], (state.ring_samples, state.stems), np.float32)
    end = header[END] if state.is_fed else 0
    first = max(header[FIRST], end - state.ring_samples)
    for stem in range(state.stems):
        port = carray(_port_buffer(pointers[AT_PORTS + state.inputs + stem], count), count, np.float32)
        for n in range(count):
            port[n] = ring[(start + n) % state.ring_samples, stem] if first <= start + n < end else 0


def _process(count: int, pointers: Any) -> int:
    state = carray(pointers[AT_STATE], 1, STATE)[0]
    header = carray(pointers[AT_RETURN_HEADER], HEADER_FIELDS, np.int64)
    start = state.written - max(count, state.least_lead_samples)
    if state.is_fed:
        _capture(count, pointers, state)
        _await_worker(header, state, start + count)
    _play(count, pointers, state, header, start)
    return 0


def _compiled() -> str:
    """The callback's symbol on the first line, and then its code."""
    signature = types.int32(types.uint32, types.CPointer(types.voidptr))
    callback = numba.cfunc(signature, error_model="numpy")(_process)
    return f"{callback.native_name}\n{callback.inspect_llvm()}"


def callback_code() -> str:
    """The result of `_compiled`, from the cache or from another process, since one that compiles keeps 50 MB."""
    entry = jit.cache_entry(_process) if jit.CACHE_FOLDER else None
    if entry:
        with contextlib.suppress(OSError, EOFError, zlib.error):
            if code := gzip.decompress(entry.read_bytes()):  # Its checksum shows damage.
                cache.mark_as_used(entry)
                return code.decode()
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | {"NUMBA_DISABLE_JIT": "0"},
    )
    if done.returncode:
        raise OSError(f"cannot compile the JACK callback: {done.stderr.decode(errors='replace').strip()[-200:]}")
    if entry:
        with contextlib.suppress(OSError):
            entry.write_bytes(gzip.compress(done.stdout))
    return done.stdout.decode()


if __name__ == "__main__":
    sys.stdout.buffer.write(_compiled().encode())
