"""Above the analysed band: a plain beam on the inputs themselves, from the direction alone."""

from typing import NamedTuple

import numpy as np

from ...input.mixing import Mixer
from ...microphone.encoding import Encoding, channel_orders, highest_order
from ...numerics.directions import spiral_grid
from ...numerics.jit import kernel
from ...numerics.records import Harmonics, Vector

_KNOT_BINS = 24  # Over these 375 Hz, the phase of a capsule at the next distance turns by 40 degrees.
_KNOT_REACH_M = 0.1
_DIRECTIONS = 1500  # The nearest of these is two degrees from a direction, on average.
_MAX_KNOTS = 64  # These reach 24 kHz, or for a large array to where a beam is finer than the grid.
_MAX_CAPSULES = 64  # A table for all of 256 capsules would take 200 MB.


class Treble(NamedTuple):
    """Raw capsules get their weights from a table, and Ambisonics from its harmonics."""

    grid: np.ndarray  # Its shape is (directions, 3). For Ambisonics it is empty.
    rows: np.ndarray  # The inputs that the beam uses.
    table: np.ndarray  # The capsules' complex weights, as (directions, rows, knots).
    matrix: np.ndarray  # It turns the inputs into N3D, as (channels, inputs).
    weights: np.ndarray  # The complex weights of the beam in hand, as (rows, knots).
    knot_bins: int


def design(encoding: Encoding, mixer: Mixer, first_hz: float, last_hz: float, bin_hz: float) -> Treble:
    """Return the plain beams for the bins from `first_hz` to `last_hz`."""
    matrix = mixer.matrix[: mixer.channels, : mixer.inputs].copy()
    if encoding.array is None:
        if encoding.radial_filters is not None:
            matrix *= encoding.radial_filters[channel_orders(highest_order(len(matrix))), -1:].real
        weights = np.zeros((mixer.inputs, 1), np.complex64)
        return Treble(np.zeros((0, 3)), np.arange(mixer.inputs), weights[None][:0].copy(), matrix, weights, _KNOT_BINS)
    knot_bins = round(_KNOT_BINS * _KNOT_REACH_M / max(encoding.array.reach_m, _KNOT_REACH_M))
    step_hz = knot_bins * bin_hz
    grid = spiral_grid(_DIRECTIONS)
    knots_hz = np.arange(first_hz, max(last_hz, first_hz) + step_hz, step_hz)[:_MAX_KNOTS]
    # Every fourth capsule of a grid would alias, so the choice is a random one that is always the same.
    chosen = np.sort(np.random.default_rng(0).permutation(encoding.array.capsule_count)[:_MAX_CAPSULES])
    rows = np.array([mixer.columns[: mixer.inputs].tolist().index(encoding.capsule_columns[i]) for i in chosen])
    table = np.zeros((len(grid), len(rows), len(knots_hz)), np.complex64)
    for part in np.array_split(np.arange(len(grid)), max(encoding.array.capsule_count // 4, 10)):
        waves = encoding.array.plane_waves(encoding.array.shape.fold(grid[part] @ encoding.to_room), knots_hz)[chosen]
        power = (abs(waves) ** 2).sum(axis=0)
        table[part] = (waves.conj() / (power + 1e-3 * power.max() + 1e-30)).transpose(1, 0, 2)
    return Treble(encoding.shape.fold(grid), rows, table, matrix, table[0].copy(), knot_bins)


@kernel
def nearest_to(treble: Treble, direction: Vector) -> int:
    """Return the index of the grid's direction that is nearest to `direction`."""
    grid = treble.grid
    nearest = 0
    closeness = -2.0
    for i in range(len(grid)):
        cosine = grid[i, 0] * direction[0] + grid[i, 1] * direction[1] + grid[i, 2] * direction[2]
        if cosine > closeness:
            nearest = i
            closeness = cosine
    return nearest


@kernel
def aim(treble: Treble, nearest: int, harmonics: Harmonics, channels: int) -> None:
    """Fill `weights`, for the direction with that place on the grid and those harmonics."""
    grid = treble.grid
    weights = treble.weights
    for row in range(len(weights)):
        if len(grid):
            for knot in range(weights.shape[1]):
                weights[row, knot] = treble.table[nearest, row, knot]
        else:
            total = 0.0
            for c in range(channels):
                total += harmonics[c] * treble.matrix[c, row]
            weights[row, 0] = total / channels


@kernel
def listen(treble: Treble, heard: np.ndarray, first_bin: int, out: np.ndarray) -> None:
    """Fill `out` from `first_bin` on, with weights that glide from knot to knot."""
    last = treble.weights.shape[1] - 1
    out[first_bin:] = 0
    for row in range(len(treble.rows)):
        weights = treble.weights[row]
        for knot in range(last + 1):
            start = first_bin + knot * treble.knot_bins
            end = start + treble.knot_bins if knot < last else len(out)
            line = heard[treble.rows[row], start:end]
            target = out[start:end]
            weight = weights[knot]
            step = (weights[min(knot + 1, last)] - weight) * np.float32(1 / treble.knot_bins)
            for f in range(len(line)):
                target[f] += (weight + step * np.float32(f)) * line[f]
