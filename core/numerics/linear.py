"""Small linear systems, inside kernels."""

import numpy as np

from .jit import kernel


@kernel
def eliminate(matrix: np.ndarray, pivot: int) -> None:
    """A Gauss-Jordan step: clear the column `pivot` from every other row."""
    for i in range(matrix.shape[0]):
        if i != pivot:
            factor = matrix[i, pivot] / matrix[pivot, pivot]
            for j in range(matrix.shape[1]):
                matrix[i, j] -= factor * matrix[pivot, j]
