"""An encoding as kernels use it: a matrix, and then a filter for each channel or a sparse matrix for each bin."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_CHANNELS, MAX_HARMONICS
from ..microphone.encoding import Encoding, channel_orders
from ..microphone.general import MAX_MIXTURES
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectra, Spectrum, replace, wipe
from ..numerics.spectra import add_filtered, multiply


class _Entry(Record):
    row: int
    column: int
    response: Spectrum


class Mixer(Record):
    """An encoding's matrix and filters. An input is one of the block's columns that the encoding uses."""

    channels: int
    inputs: int
    columns: Annotated[np.ndarray, "i8", MAX_CHANNELS]  # Each input's column in the block.
    matrix: Annotated[np.ndarray, "f4", MAX_HARMONICS, MAX_CHANNELS]
    entry_count: int
    is_diagonal: bool
    entries: Annotated[Sequence[_Entry], MAX_MIXTURES**2]
    unmixed: Spectra


def set_up(mixer: Mixer, order: int, encoding: Encoding, columns: np.ndarray) -> None:
    """Load an encoding for an analysis at `order`, of the inputs in `columns`. The encoding need not use them all."""
    matrix = np.pad(encoding.matrix[: encoding.channel_count(order)], ((0, 0), (0, columns.max() + 1)))
    mixer.channels = len(matrix)
    mixer.inputs = len(columns)
    mixer.columns[: len(columns)] = columns
    mixer.matrix[: len(matrix), : len(columns)] = matrix[:, columns]
    mixer.entry_count = 0
    mixer.is_diagonal = False
    if encoding.bin_matrices is not None:
        rows, columns = np.nonzero(encoding.bin_matrices.any(axis=2))
        responses = encoding.bin_matrices[rows, columns]
    elif encoding.radial_filters is not None:
        rows = np.arange(len(matrix))
        columns = rows
        responses = encoding.radial_filters[channel_orders(order)]
    else:
        return
    mixer.entry_count = len(rows)
    mixer.is_diagonal = encoding.is_ambisonic
    entries = np.asarray(mixer.entries[: len(rows)])
    entries["row"] = rows
    entries["column"] = columns
    entries["response"]["re"] = responses.real
    entries["response"]["im"] = responses.imag


@kernel
def filter_bins(mixer: Mixer, spectra: Spectra) -> None:
    """Apply the filters that follow the matrix, in place."""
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
