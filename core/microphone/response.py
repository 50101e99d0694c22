"""How a direction becomes channels: a(direction, f) = T(f) y(direction).

The *field* is the sound at the microphone's place as spherical harmonics, and T turns it into channels. T is
D(f) (I + S(f)): a gain for each order, and the *aliasing*, by which spaced capsules fold higher orders into the
channels. A general array has no I, so that all of its T is aliasing. A field holds a row for each harmonic that T uses.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, MAX_HARMONICS, MAX_ORDER
from ..numerics.bands import BAND_BINS, BANDS, BandSpectrum
from ..numerics.harmonics import fill_harmonics, n3d_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Harmonics, Record, Spectra, Spectrum, Vector, replace, wipe
from ..numerics.spectra import add_filtered
from .flatness import Flatness

MAX_TERMS = 2048
_ZERO = np.float32(0)
_TINY = np.float32(1e-12)

ByOrderAndBin = Annotated[np.ndarray, "f4", MAX_ORDER + 1, BINS]


class Term(Record):
    """An entry of S that is not zero: `gain` times one of the filters."""

    channel: int
    harmonic: int
    row: int  # The harmonic's row in a field.
    filter: int
    gain: np.float32


class Filter(Record):
    """The response that all terms from one order of the field to one order of the channels share."""

    response: Spectrum
    in_bands: BandSpectrum
    channel_order: int
    field_order: int
    weight: float  # The sum of its terms' squared gains.


class Microphone(Record):
    """T, and what follows from it on average over directions."""

    order: int
    channels: int
    field_order: int  # The highest order that reaches the channels.
    search_order: int  # The highest order that echoes are looked for in.
    own_rows: int  # The size of I, which is 0 for a general array.
    rows: int
    search_rows: int
    harmonic_of: Annotated[np.ndarray, "i8", MAX_HARMONICS]  # The harmonic that each row holds.
    flatness: Flatness
    order_of: Annotated[np.ndarray, "i8", MAX_HARMONICS]  # The order of each channel.
    aliased_share: float  # The share of the channels' power that is aliasing, over all bins.
    term_count: int
    filter_count: int
    trims: ByOrderAndBin  # D, up to a factor for each bin.
    gains: ByOrderAndBin  # D, scaled so that the aliasing adds nothing to `norm`.
    band_gains: Annotated[np.ndarray, "f4", MAX_ORDER + 1, BANDS]
    power: ByOrderAndBin  # |T y|^2, for one harmonic of each order of the field.
    norm: Bins  # |a|^2, which is the effective number of channels.
    steepness: Bins  # |da / d angle|^2
    scratch: Spectrum
    terms: Annotated[Sequence[Term], MAX_TERMS]
    filters: Annotated[Sequence[Filter], MAX_TERMS]


def set_up(microphone: Microphone, order: int) -> None:
    """Start as an ideal microphone."""
    microphone.order = order
    microphone.field_order = order
    microphone.search_order = order
    microphone.channels = (order + 1) ** 2
    microphone.own_rows = (order + 1) ** 2
    microphone.order_of[:] = np.sqrt(np.arange(MAX_HARMONICS))
    microphone.trims[: order + 1] = 1
    list_rows(microphone)
    refresh(microphone)


def list_rows(microphone: Microphone) -> None:
    """Give each harmonic that T uses a row. Call it after the terms are set."""
    terms = np.asarray(microphone.terms[: microphone.term_count])
    used = np.union1d(np.arange(microphone.own_rows), terms["harmonic"])
    microphone.rows = len(used)
    microphone.search_rows = int((used < (microphone.search_order + 1) ** 2).sum())
    microphone.harmonic_of[: len(used)] = used
    terms["row"] = np.searchsorted(used, terms["harmonic"])


def waves_at(microphone: Microphone, directions: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Return the plane-wave response a, as (channels, bins, directions)."""
    terms = np.asarray(microphone.terms[: microphone.term_count])
    channels = microphone.channels
    filters = np.asarray(microphone.filters[: microphone.filter_count])["response"]
    aliasing = terms["gain"][:, None] * (filters["re"][:, bins] + 1j * filters["im"][:, bins])[terms["filter"]]
    transfer = np.zeros((channels, MAX_HARMONICS, len(bins)), np.complex64)
    transfer[range(microphone.own_rows), range(microphone.own_rows)] = 1
    np.add.at(transfer, (terms["channel"], terms["harmonic"]), aliasing)
    transfer *= microphone.gains[microphone.order_of[:channels]][:, None, bins]
    return transfer.transpose(0, 2, 1) @ n3d_harmonics(directions, MAX_ORDER).T


@kernel
def refresh(microphone: Microphone) -> None:
    """Recompute the gains, powers and norms after a change of `trims` or S."""
    power = microphone.power
    norm = microphone.norm
    scale = microphone.scratch.re
    for f in range(BINS):
        norm[f] = 0
        scale[f] = 0
        microphone.steepness[f] = 0
    for n in range(microphone.field_order + 1):
        count = np.float32(2 * n + 1)
        own = np.float32(microphone.own_rows > 0)
        for f in range(BINS):
            power[n, f] = own * microphone.trims[n, f] ** 2
            norm[f] += count * power[n, f]
            scale[f] += count * power[n, f]
    for i in range(microphone.filter_count):
        aliasing = microphone.filters[i]
        trim = microphone.trims[aliasing.channel_order]
        line = aliasing.response
        weight = np.float32(aliasing.weight)
        target = power[aliasing.field_order]
        share = np.float32(1 / (2 * aliasing.field_order + 1))
        for f in range(BINS):
            added = weight * trim[f] * trim[f] * (line.re[f] * line.re[f] + line.im[f] * line.im[f])
            target[f] += share * added
            scale[f] += added
        for band in range(BANDS):
            middle = band * BAND_BINS + BAND_BINS // 2
            aliasing.in_bands.re[band] = line.re[middle]
            aliasing.in_bands.im[band] = line.im[middle]
    kept = _ZERO
    for f in range(BINS):
        kept += norm[f] / (scale[f] + _TINY)
        norm[f] = norm[f] if microphone.own_rows else max(scale[f], np.float32(1))
        scale[f] = norm[f] / (scale[f] + _TINY) if microphone.own_rows else np.float32(1)
    microphone.aliased_share = 1 - float(kept) / BINS
    for n in range(microphone.field_order + 1):
        slope = np.float32((2 * n + 1) * n * (n + 1) / 2)
        for f in range(BINS):
            power[n, f] *= scale[f]
            microphone.gains[n, f] = microphone.trims[n, f] * np.sqrt(scale[f])
            microphone.steepness[f] += slope * power[n, f]
        for band in range(BANDS):
            microphone.band_gains[n, band] = microphone.gains[n, band * BAND_BINS + BAND_BINS // 2]


@kernel
def wave_in_bands(microphone: Microphone, direction: Vector, y: Harmonics, wave: Sequence[BandSpectrum]) -> None:
    """Fill `wave` with the plane-wave response a in the middle of each band. `y` is scratch memory."""
    fill_harmonics(microphone.field_order, direction, y)
    for c in range(microphone.channels):
        for i in range(BANDS):
            wave[c].re[i] = y[c] if microphone.own_rows else _ZERO
            wave[c].im[i] = _ZERO
    for k in range(microphone.term_count):
        term = microphone.terms[k]
        gain = term.gain * y[term.harmonic]
        line = wave[term.channel]
        aliasing = microphone.filters[term.filter].in_bands
        for i in range(BANDS):
            line.re[i] += gain * aliasing.re[i]
            line.im[i] += gain * aliasing.im[i]
    for c in range(microphone.channels):
        gains = microphone.band_gains[microphone.order_of[c]]
        for i in range(BANDS):
            wave[c].re[i] *= gains[i]
            wave[c].im[i] *= gains[i]


@kernel
def _apply_gain(gain: Bins, line: Spectrum) -> None:
    for f in range(BINS):
        line.re[f] = gain[f] * line.re[f]
        line.im[f] = gain[f] * line.im[f]


@kernel
def apply_gain(microphone: Microphone, c: int, line: Spectrum) -> None:
    """line = D line, for channel `c`. That is all of T where there is no aliasing."""
    _apply_gain(microphone.gains[microphone.order_of[c]], line)


@kernel
def from_field(microphone: Microphone, field: Spectra, spectra: Spectra) -> None:
    """spectra = T field: the channels that a field gives. The terms must be in the order of their channels."""
    i = 0
    for c in range(microphone.channels):
        if microphone.own_rows:
            replace(spectra[c], field[c])
        else:
            wipe(spectra[c])
        while i < microphone.term_count and microphone.terms[i].channel == c:
            term = microphone.terms[i]
            i = i + 1
            add_filtered(
                term.gain, np.float32(1), microphone.filters[term.filter].response, field[term.row], spectra[c]
            )
        apply_gain(microphone, c, spectra[c])


@kernel
def to_field(microphone: Microphone, spectra: Spectra, rows: int, field: Spectra) -> Spectra:
    """The first `rows` of T^H b, given D b. Its product with y is the correlation with a.

    That is `spectra` itself where no aliasing reaches those rows, and otherwise `field`.
    """
    reached = 0
    for i in range(microphone.term_count):
        reached += microphone.terms[i].row < rows
    if not reached and rows <= microphone.own_rows:
        return spectra
    for h in range(rows):
        if h < microphone.own_rows:
            replace(field[h], spectra[h])
        else:
            wipe(field[h])
    for i in range(microphone.term_count):
        term = microphone.terms[i]
        if term.row < rows:
            aliasing = microphone.filters[term.filter].response
            add_filtered(term.gain, np.float32(-1), aliasing, spectra[term.channel], field[term.row])
    return field


@kernel
def correlate_channel(microphone: Microphone, c: int, i: int, line: Spectrum, signal: Spectrum, out: Harmonics) -> int:
    """Add channel `c`'s part of `correlate`. Its terms start at index `i`. Return where the next channel's start."""
    product = microphone.scratch
    gain = microphone.gains[microphone.order_of[c]]
    total = _ZERO
    if not microphone.term_count:
        for f in range(BINS):
            total += gain[f] * (line.re[f] * signal.re[f] + line.im[f] * signal.im[f])
    else:
        for f in range(BINS):
            real = gain[f] * (line.re[f] * signal.re[f] + line.im[f] * signal.im[f])
            product.re[f] = real
            product.im[f] = gain[f] * (line.im[f] * signal.re[f] - line.re[f] * signal.im[f])
            total += real
    if microphone.own_rows:
        out[c] += total
    while i < microphone.term_count and microphone.terms[i].channel == c:
        term = microphone.terms[i]
        total = _ZERO
        aliasing = microphone.filters[term.filter].response
        for f in range(BINS):
            total += aliasing.re[f] * product.re[f] + aliasing.im[f] * product.im[f]
        out[term.harmonic] += term.gain * total
        i += 1
    return i


@kernel
def correlate(microphone: Microphone, spectra: Spectra, signal: Spectrum, out: Harmonics) -> None:
    """out = the sum over bins of Re(T^H spectra signal*)."""
    term = 0
    for h in range(MAX_HARMONICS):
        out[h] = 0
    for c in range(microphone.channels):
        term = correlate_channel(microphone, c, term, spectra[c], signal, out)
