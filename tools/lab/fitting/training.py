"""Fits a `Network` by Adam with weight decay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gtvv.core.fitted.network import UNITS

_STEPS = 12_000
_BATCH = 512
_RATE = 0.006
_COVERED = 0.68

# It gives the derivative of a loss by the output, given the targets.
Slope = Callable[[np.ndarray, np.ndarray], np.ndarray]


def odds_slope(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Makes the output the log odds of a target of 1."""
    return special.expit(outputs) - targets


def quantile_slope(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Makes the output the value that 68% of the targets lie under."""
    return (targets < outputs) - _COVERED


@dataclass(frozen=True)
class Fit:
    """A fitted network, as `Network` holds it."""

    ranges: np.ndarray  # Its shape is (2, features).
    weights: np.ndarray
    biases: np.ndarray
    outputs: np.ndarray
    offset: float

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """The value for each row."""
        return np.maximum(features.clip(*self.ranges) @ self.weights + self.biases, 0) @ self.outputs + self.offset

    def table(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the fit as a table for `core.fitted`."""
        rows = zip(names, self.ranges.T.round(4).tolist(), self.weights.round(4).tolist(), strict=True)
        return {
            "features": {name: {"range": span, "weights": weights} for name, span, weights in rows},
            "biases": self.biases.round(4).tolist(),
            "outputs": self.outputs.round(4).tolist(),
            "offset": round(self.offset, 4),
        }


def train(
    features: np.ndarray, targets: np.ndarray, shares: np.ndarray, slope: Slope, decay: float, steps: int = _STEPS
) -> Fit:
    """Fit a network. Rows are drawn in proportion to `shares`, and the result is the same on every run."""
    rng = np.random.default_rng(0)
    ranges = np.quantile(features, [0.001, 0.999], axis=0)
    rows = features.clip(*ranges)
    centre = rows.mean(axis=0)
    scale = rows.std(axis=0) + 1e-3
    rows = (rows - centre) / scale
    values = [rng.normal(0, 0.2, (len(centre), UNITS)), np.zeros(UNITS), rng.normal(0, 0.2, UNITS), np.zeros(1)]
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    weights, biases, outputs, offset = values
    for step, batch in enumerate(rng.choice(len(rows), (steps, _BATCH), p=shares / shares.sum())):
        hidden = np.maximum(rows[batch] @ weights + biases, 0)
        push = slope(hidden @ outputs + offset, targets[batch]) / _BATCH
        back = np.outer(push, outputs) * (hidden > 0)
        gradients = (
            rows[batch].T @ back + decay * weights,
            back.sum(axis=0),
            push @ hidden + decay * outputs,
            push.sum(),
        )
        for value, mean, square, gradient in zip(values, means, squares, gradients, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            value -= _RATE * (1 - step / steps) * mean / (np.sqrt(square) + 1e-8)
    return Fit(ranges, weights / scale[:, None], biases - centre / scale @ weights, outputs, float(offset[0]))
