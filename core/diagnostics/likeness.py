"""Compares the capsules in the bass, where neighbours hear nearly the same and the others predict each one.

With G the capsules' covariance in diffuse sound and R the one that is heard, trace(G^-1 R) is small for any sound in
the air, a near talker's too. A wrong gain, polarity or sequence makes it large, and the right cure small again.
"""

from collections.abc import Iterable

import numpy as np

from ..constants import BIN_HZ
from ..microphone.encoding import Array
from ..numerics.directions import spiral_grid

_TOPS_HZ = 1000 / 1.25 ** np.arange(9)  # The band ends at the highest of these at which neighbours are alike.
_ALIKE_CORRELATION = 0.72  # Neighbours are alike from this correlation on. A tetrahedron's cardioids have 0.67.
_BAND_RATIO = 2.5
_LOWEST_HZ = 100.0
_MISMATCH_SHARE = 0.03  # A capsule's hiss and tolerances, as a share of its power.
_CLEAR_SAVING = 2.0  # Another sequence must save this much of the trace, which is a log-likelihood for each bin.
_AS_GOOD_SHARE = 0.95  # A sequence with this share of the best saving is as good.


def miswirings(count: int, swaps: Iterable[tuple[int, int]]) -> list[np.ndarray]:
    """Return the order of that many channels after each of those swaps, and after each likely shift."""
    rows = np.arange(count)
    swapped = [np.where(rows == one, other, np.where(rows == other, one, rows)) for one, other in swaps]
    return [*swapped, *(np.roll(rows, shift) for shift in (1, -1, 2, -2))]


class Likeness:
    """The model of the bass.

    `bins` is empty if no two capsules are alike. Covariances are real (capsules, capsules).
    """

    def __init__(self, array: Array) -> None:
        waves = array.plane_waves(array.shape.fold(spiral_grid(200)), np.append(_TOPS_HZ, _TOPS_HZ / _BAND_RATIO))
        diffuse = (waves.transpose(2, 0, 1) @ waves.conj().transpose(2, 1, 0)).real
        powers = diffuse.diagonal(axis1=1, axis2=2)
        correlations = diffuse / np.sqrt(powers[:, None] * powers[..., None] + 1e-60) - 2 * np.eye(len(waves))
        #: How alike each two capsules are.
        self.nearness = correlations[len(_TOPS_HZ) - 1]
        fits = np.median(correlations[: len(_TOPS_HZ)].max(axis=2), axis=1) > _ALIKE_CORRELATION
        top = int(fits.argmax())
        self.bins = (round(max(_TOPS_HZ[top] / _BAND_RATIO, _LOWEST_HZ) / BIN_HZ), round(_TOPS_HZ[top] / BIN_HZ))
        self.bins = self.bins if fits.any() else (0, 0)
        mean = diffuse[top] + diffuse[top + len(_TOPS_HZ)]
        self._diffuse = mean / mean.diagonal().mean() + _MISMATCH_SHARE * np.eye(len(mean))

    def compared(self, heard: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the `kept` capsules: the inverse of their covariance in diffuse sound, and `heard` on that scale."""
        heard = heard[np.ix_(kept, kept)]
        return np.linalg.inv(self._diffuse[np.ix_(kept, kept)]), heard / (np.median(heard.diagonal()) + 1e-60)

    def better_sequences(self, heard: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
        """Return up to two orders of the channels that fit better, since symmetry can leave two.

        Each gives the row that every capsule seems to be on, after a swap or a shift.
        """
        precision, heard = self.compared(heard, kept)
        product = precision @ heard

        def across(matrix: np.ndarray) -> np.ndarray:
            return np.asarray(matrix.diagonal() + matrix.diagonal()[:, None] - matrix - matrix.T)

        savings = 2 * across(product) - across(precision) * across(heard)
        swaps = zip(*np.unravel_index(np.triu(savings).argsort(axis=None)[-2:], savings.shape), strict=True)
        tried = miswirings(len(kept), sorted(swaps))
        saved = product.trace() - np.array([(precision * heard[np.ix_(each, each)]).sum() for each in tried])
        sequences = np.tile(np.arange(len(self._diffuse)), (len(tried), 1))
        sequences[:, kept] = kept[np.array(tried)]
        good = np.flatnonzero(saved > max(_CLEAR_SAVING, _AS_GOOD_SHARE * saved.max()))
        return [*sequences[good[np.argsort(-saved[good].round(3), kind="stable")][:2]]]
