"""A small fitted function: one layer of rectifiers between named features and one value."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..numerics.jit import kernel
from ..numerics.records import Record
from . import load

MAX_FEATURES = 48
UNITS = 32
_ByFeature = Annotated[np.ndarray, "f4", MAX_FEATURES]
_ByUnit = Annotated[np.ndarray, "f4", UNITS]


class Network(Record):
    """The weights. Features are held within the range that the fit saw, so that nothing is extrapolated."""

    lowest: _ByFeature
    highest: _ByFeature
    weights: Annotated[np.ndarray, "f4", MAX_FEATURES, UNITS]
    biases: _ByUnit
    outputs: _ByUnit
    offset: float
    sums: _ByUnit


def set_up(network: Network, name: str, features: Sequence[str]) -> None:
    """Load the table `name`, for the features with those names."""
    table = load(name)
    for i, feature in enumerate(features):
        if row := table["features"].get(feature):  # A new feature counts for nothing until the next fit.
            (network.lowest[i], network.highest[i]) = row["range"]
            network.weights[i] = row["weights"]
    network.biases[:] = table["biases"]
    network.outputs[:] = table["outputs"]
    network.offset = table["offset"]


@kernel
def evaluate(network: Network, features: np.ndarray) -> float:
    """Return the network's value for `features`: an array of float64, or of one record of such fields."""
    values = features.view(np.float64)
    sums = network.sums
    for j in range(UNITS):
        sums[j] = network.biases[j]
    for i in range(len(values)):
        value = min(max(np.float32(values[i]), network.lowest[i]), network.highest[i])
        for j in range(UNITS):
            sums[j] += value * network.weights[i, j]
    total = np.float32(0)
    for j in range(UNITS):
        total += network.outputs[j] * max(sums[j], np.float32(0))
    return network.offset + float(total)
