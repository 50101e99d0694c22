"""Writing bytes from a kernel. Each function takes the place to write at, and returns the next."""

import numpy as np

from ..numerics.jit import kernel


def constant(data: bytes) -> np.ndarray:
    """As kernels can read it."""
    return np.frombuffer(data, np.uint8)


@kernel
def put(out: np.ndarray, at: int, data: np.ndarray) -> int:
    """A constant."""
    for i in range(len(data)):
        out[at + i] = data[i]
    return at + len(data)
