"""How input channels become N3D Ambisonics in the room's frame."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..constants import RATE_HZ
from .shape import Shape

MAX_FUMA_ORDER = 3
# For each FuMa channel, W X Y Z R S T U V K L M N O P Q: its ACN index and the square of its gain to SN3D.
_FUMA_ACN = (0, 3, 1, 2, 6, 7, 5, 8, 4, 12, 13, 11, 14, 10, 15, 9)
_FUMA_POWER = (2, 1, 1, 1, 1, 3 / 4, 3 / 4, 3 / 4, 3 / 4, 1, 32 / 45, 32 / 45, 5 / 9, 5 / 9, 5 / 8, 5 / 8)


class Array(Protocol):
    """What must be known of an array."""

    @property
    def name(self) -> str:
        """The name that messages use."""

    @property
    def capsule_count(self) -> int:
        """The number of its raw channels."""

    @property
    def shape(self) -> Shape:
        """Which directions it hears alike."""

    @property
    def reach_m(self) -> float:
        """The distance from its middle to its farthest capsule."""

    @property
    def is_all_omni(self) -> bool:
        """Whether all capsules are omnis, and so differ in level only by the shadow of a baffle."""

    def plane_waves(self, directions: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Each capsule's response, as (capsules, directions, frequencies)."""

    def refitted(self, kept: Sequence[int], size: float = 1.0) -> "Array":
        """Return the array with only these capsules, counted from 0, and `size` times as large."""

    def highest_order(self) -> int:
        """Return the highest order that it can be analysed at."""

    def encoding(self, order: int) -> "Encoding":
        """Return its encoding at `order`. Raises InputError if the array can give no direction."""


@dataclass(frozen=True, eq=False)
class Encoding:
    """A mixing matrix, then optionally a filter for each order or, for a general array, a matrix for each bin."""

    matrix: np.ndarray  # Its shape is (Ambisonic channels, input channels).
    radial_filters: np.ndarray | None = None  # They are complex, as (order + 1, BINS).
    top_hz: float = RATE_HZ / 2  # Above this the channels are no longer plain Ambisonics.
    kind: str = "ambix"  # What the input is taken for: a convention, "capsules" or "matrix".
    array: Array | None = None  # The array whose capsules the input is, if the input is raw.
    rotation: np.ndarray | None = None  # It turns the microphone's axes into the room's.
    bin_matrices: np.ndarray | None = None  # For a general array: complex, as (channels, channels, BINS).
    columns: tuple[int, ...] | None = None  # Where the microphone's channels are in a larger input.
    numbers: tuple[int, ...] | None = None  # The capsules' numbers, from 1, if the user has left some out.

    @property
    def is_ambisonic(self) -> bool:
        """Whether the channels that it gives are spherical harmonics."""
        return self.bin_matrices is None

    @property
    def to_room(self) -> np.ndarray:
        """The 3 x 3 rotation of the microphone."""
        return np.eye(3) if self.rotation is None else self.rotation

    @property
    def capsule_columns(self) -> list[int]:
        """Where each of the microphone's own channels is in the input."""
        return list(self.columns or range(self.matrix.shape[1]))

    @property
    def shape(self) -> Shape:
        """The array's shape, in the room's frame."""
        return self.array.shape.turned(self.to_room) if self.array else Shape()

    def used_columns(self, order: int) -> np.ndarray:
        """Return the input's columns that an analysis at `order` reads. Capsules come in their own order."""
        if self.array:
            return np.array(self.capsule_columns)
        return np.flatnonzero(self.matrix[: self.channel_count(order)].any(axis=0))

    def channel_count(self, order: int) -> int:
        """How many channels an analysis at `order` has."""
        return (order + 1) ** 2 if self.is_ambisonic else len(self.matrix)

    def picking(self, columns: Sequence[int]) -> "Encoding":
        """Return this encoding for a larger input, whose `columns` are this encoding's channels in turn."""
        used = list(columns[: self.matrix.shape[1]])
        matrix = np.zeros((len(self.matrix), max(used) + 1))
        matrix[:, used] = self.matrix
        return dataclasses.replace(self, matrix=matrix, columns=tuple(used[i] for i in self.capsule_columns))


def channel_orders(order: int) -> np.ndarray:
    """The order that each ACN channel belongs to."""
    return np.sqrt(np.arange((order + 1) ** 2)).astype(np.int64)


def highest_order(channels: int) -> int:
    """The highest order of which `channels` holds a full set."""
    return math.isqrt(channels) - 1


def ambix_to_n3d(order: int) -> np.ndarray:
    """The matrix from ACN/SN3D to ACN/N3D."""
    return np.diag(np.sqrt(2.0 * channel_orders(order) + 1))


def fuma_to_ambix(order: int) -> np.ndarray:
    """The matrix from Furse-Malham to ACN/SN3D, for orders up to 3."""
    channels = (order + 1) ** 2
    matrix = np.zeros((channels, channels))
    matrix[_FUMA_ACN[:channels], range(channels)] = np.sqrt(_FUMA_POWER[:channels])
    return matrix


def from_convention(convention: str, order: int) -> Encoding:
    """The encoding of `ambix`, `n3d` or `fuma` input."""
    matrix = np.eye((order + 1) ** 2) if convention == "n3d" else ambix_to_n3d(order)
    return Encoding(matrix @ fuma_to_ambix(order) if convention == "fuma" else matrix, kind=convention)
