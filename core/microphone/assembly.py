"""Chooses the model of the microphone that an encoding calls for."""

import numpy as np

from ..constants import BIN_HZ, BINS
from . import general, response, spheres, tetrahedron
from .capsules import CapsuleArray
from .encoding import Encoding, channel_orders, highest_order
from .presets import TETRAHEDRON
from .response import Microphone
from .tetrahedron import Tetrahedron


def _set_up_general(microphone: Microphone, encoding: Encoding) -> None:
    """Model a general array: each entry of T is a term with a filter of its own."""
    transfer = general.channel_transfer(encoding)
    shape = encoding.shape
    channels, harmonics = np.nonzero(transfer.any(axis=2))
    microphone.channels = len(transfer)
    microphone.own_rows = 0
    microphone.order_of[:] = 0
    microphone.search_order = highest_order(transfer.shape[1])
    microphone.field_order = microphone.search_order
    count = len(channels)
    microphone.term_count = count
    microphone.filter_count = count
    microphone.flatness.side[:] = shape.side
    microphone.flatness.axis[:] = shape.axis
    terms = np.asarray(microphone.terms[:count])
    filters = np.asarray(microphone.filters[:count])
    terms["channel"] = channels
    terms["harmonic"] = harmonics
    terms["filter"] = range(count)
    terms["gain"] = 1
    filters["field_order"] = channel_orders(microphone.field_order)[harmonics]
    filters["weight"] = 1
    responses = transfer[channels, harmonics]
    filters["response"]["re"] = responses.real
    filters["response"]["im"] = responses.imag


def set_up(microphone: Microphone, model: Tetrahedron, order: int, encoding: Encoding) -> float:
    """Set up the model from what is known before any sound. Return the frequency in Hz up to which it holds."""
    response.set_up(microphone, order)
    array = encoding.array
    top_hz = encoding.top_hz
    model.radial_correction.re[:] = 1
    if not encoding.is_ambisonic:
        _set_up_general(microphone, encoding)
    elif isinstance(array, CapsuleArray):
        if encoding.radial_filters is not None:
            kept = encoding.radial_filters[: order + 1] * array.mode_strengths(order, np.arange(BINS) * BIN_HZ)
            microphone.trims[: order + 1] = kept.real
        top_hz = max(spheres.modelled_top_hz(array), top_hz)
        if tetrahedron.suits(array):
            model.is_raw = True
            tetrahedron.set_up(model, microphone, array, encoding.to_room)
        elif array.radius_m:
            spheres.set_up(microphone, array, encoding.to_room)
    elif order == 1:
        tetrahedron.set_up(model, microphone, TETRAHEDRON, encoding.to_room)
    response.list_rows(microphone)
    response.refresh(microphone)
    return top_hz
