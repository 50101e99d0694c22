"""Numerical libraries' own threads."""

import os


def hold_pools_to_one_thread() -> None:
    """Limit the thread pools, before NumPy loads. Idle pool threads spin, and no job is large enough to share out."""
    for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(pool, "1")
