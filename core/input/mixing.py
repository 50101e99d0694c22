"""An encoding as kernels use it: a matrix, and then a filter for each channel or a sparse matrix for each bin."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_CHANNELS, MAX_HARMONICS
from ..microphone.encoding import Encoding, channel_orders
from ..microphone.general import MOST_CHANNELS
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectra, Spectrum, replace, wipe
from ..numerics.spectra import add_filtered, multiply


class _Entry(Record):
    row: int
    column: int
    response: Spectrum


class Mixer(Record):
    """An input is one of the block's columns that the encoding uses."""

    channels: int
    inputs: int
    columns: Annotated[np.ndarray, "i8", MAX_CHANNELS]  # of each input
    matrix: Annotated[np.ndarray, "f4", MAX_HARMONICS, MAX_CHANNELS]
    entry_count: int
    is_diagonal: bool
    entries: Annotated[Sequence[_Entry], MOST_CHANNELS**2]
    unmixed: Spectra


def set_up(mixer: Mixer, order: int, encoding: Encoding, columns: np.ndarray) -> None:
    """For an analysis at `order`, of inputs that are these `columns`. The encoding need not use them all."""
    matrix = np.pad(encoding.matrix[: encoding.channel_count(order)], ((0, 0), (0, columns.max() + 1)))
    mixer.channels, mixer.inputs, mixer.columns[: len(columns)] = len(matrix), len(columns), columns
    mixer.matrix[: len(matrix), : len(columns)], mixer.entry_count, mixer.is_diagonal = matrix[:, columns], 0, False
    if encoding.bin_matrices is not None:
        rows, columns = np.nonzero(encoding.bin_matrices.any(axis=2))
        responses = encoding.bin_matrices[rows, columns]
    elif encoding.radial_filters is not None:
        rows = columns = np.arange(len(matrix))
        responses = encoding.radial_filters[channel_orders(order)]
    else:
        return
    mixer.entry_count, mixer.is_diagonal = len(rows), encoding.is_ambisonic
    entries = np.asarray(mixer.entries[: len(rows)])
    entries["row"], entries["column"] = rows, columns
    entries["response"]["re"], entries["response"]["im"] = responses.real, responses.imag


@kernel
def filter_bins(mixer: Mixer, spectra: Spectra) -> None:
    """The step after the matrix, in place."""
    if mixer.is_diagonal:
        for c in range(mixer.channels):
            multiply(spectra[c], mixer.entries[c].response)
    elif mixer.entry_count:
        for c in range(mixer.channels):
            replace(mixer.unmixed[c], spectra[c])
            wipe(spectra[c])
        for i in range(mixer.entry_count):
            entry = mixer.entries[i]
            add_filtered(np.float32(1), np.float32(1), entry.response, mixer.unmixed[entry.column], spectra[entry.row])
