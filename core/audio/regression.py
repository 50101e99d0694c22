"""For each bin, a weighted least-squares fit of every channel to some earlier frames, which are called taps.

With a reference's frames as the taps, this cancels a loudspeaker. With the channels' own, it takes out the late room.
Each frame counts by the inverse of its error's power, so the fit goes on learning while someone talks. All channels
share the taps' covariance, so their relations survive. The sums are solved anew rather than their inverse updated,
which in float32 would drift.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.jit import kernel
from ..numerics.lanes import (
    GROUP,
    WIDTH,
    Lane,
    Lanes,
    Reals,
    add_group,
    factorise,
    new_lanes,
    row_of,
    scale,
    solve,
    subtract_group,
)
from ..numerics.records import replace

_ONE = np.float32(1)


class Fit(NamedTuple):
    """The sums and filters of one lane. From `new_fits`, each array has further axes in front."""

    covariance: Any  # The taps' covariance, as a packed lower triangle.
    cross: Any  # (channels, taps)
    filters: Any  # (channels, taps)


def new_fits(*shape: int, channels: int, taps: int) -> Fit:
    """Return an array of empty fits. `taps` must be a multiple of GROUP."""
    return Fit(
        covariance=new_lanes(*shape, taps * (taps + 1) // 2),
        cross=new_lanes(*shape, channels, taps),
        filters=new_lanes(*shape, channels, taps),
    )


@kernel
def fit_at(fits: Fit, index: int) -> Fit:
    """Index the first axis of an array of fits."""
    return Fit(fits.covariance[index], fits.cross[index], fits.filters[index])


@kernel
def subtract_prediction(filters: Any, taps: Lanes, heard: Lanes, errors: Lanes) -> None:
    """Fill each channel's error with what was heard, less what its row of `filters` makes of the taps."""
    for c in range(len(heard)):
        replace(errors[c], heard[c])
        for i in range(0, len(taps), GROUP):
            subtract_group(errors[c], filters[c, i:], taps[i:])


@kernel
def stage(group: np.ndarray, place: int, taps: Lanes, heard: Lanes, variance: Reals, scratch: Reals) -> None:
    """Put a frame at a place in a group, which is (taps + channels, GROUP), with the weight 1 / `variance`."""
    for f in range(WIDTH):
        scratch[f] = _ONE / np.sqrt(variance[f])
    for i in range(len(taps)):
        scale(group[i, place], taps[i], scratch)
    for c in range(len(heard)):
        scale(group[len(taps) + c, place], heard[c], scratch)


@kernel
def add_covariance(covariance: Lanes, forgetting: np.float32, group: np.ndarray, rows: int) -> None:
    """Fade a packed lower triangle, and add the products of a group's first rows.

    Frames are added a group at a time, because the sums are larger than the processor's cache.
    """
    for i in range(rows):
        for j in range(i + 1):
            add_group(covariance[row_of(i) + j], forgetting, group[i], group[j])


@kernel
def learn(fit: Fit, forgetting: np.float32, group: np.ndarray) -> None:
    """Fade the sums, and add a group of frames from `stage`."""
    channels, taps = fit.cross.shape
    add_covariance(fit.covariance, forgetting, group, taps)
    for c in range(channels):
        for i in range(taps):
            add_group(fit.cross[c, i], forgetting, group[taps + c], group[i])


@kernel
def refit(fit: Fit, loading_share: float, factor: Lanes, scratch: Lane) -> None:
    """Renew the filters from the sums, with that share of the covariance's mean diagonal added to the diagonal.

    `factor` is scratch too, and as large as the covariance.
    """
    channels, taps = fit.cross.shape
    loading = scratch.re
    share = np.float32(loading_share / taps)
    for f in range(WIDTH):
        loading[f] = 1e-20
    for i in range(taps):
        for f in range(WIDTH):
            loading[f] += share * fit.covariance[row_of(i) + i].re[f]
    factorise(fit.covariance, taps, loading, factor)
    for c in range(channels):
        for i in range(taps):
            replace(fit.filters[c, i], fit.cross[c, i])
        solve(factor, taps, fit.filters[c])
