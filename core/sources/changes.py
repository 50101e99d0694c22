"""What a user's changes do to the seats. Directions are in the frame of the analysis."""

import math
from collections.abc import Sequence

import numpy as np

from ..constants import ACTIVE_HOPS, BINS
from ..microphone.flatness import apart_rad, fold
from ..numerics.jit import kernel
from ..numerics.records import Vector, wipe
from ..numerics.vectors import rotate, store
from .channels import holder_of
from .founding import HOME_RAD, free_slot, place_seat
from .identity import SAME_PLACE_RAD
from .seat import LISTED_HOPS, NEW_FRAMES, Seat, frames_heard, put_at
from .seats import Seats, locate


@kernel
def _slot_of(seats: Seats, number: int) -> int:
    for slot in range(seats.slots):
        if seats.known[slot].presence.is_known and seats.known[slot].presence.declared == number:
            return slot
    return -1


@kernel
def _was_heard(seat: Seat) -> bool:
    return seat.presence.id > 0 or frames_heard(seat) > NEW_FRAMES


@kernel
def _drop(seats: Seats, slot: int) -> None:
    wipe(seats.known[slot].presence)
    wipe(seats.known[slot].decay.profile)
    awake = 0
    for rank in range(seats.awake):
        seats.ranking[awake] = seats.ranking[rank]
        awake += seats.ranking[rank] != slot
    seats.awake = awake


@kernel
def _heard_near(seats: Seats, number: int, home: Vector) -> int:
    """Return the slot of the nearest seat that has been heard about there and has no other name, or -1."""
    best = -1
    nearest_rad = HOME_RAD
    for slot in range(seats.slots):
        seat = seats.known[slot]
        off_rad = apart_rad(seats.flatness, home, seat.beam.steering.direction)
        is_free = seat.presence.is_known and seat.presence.declared in (0, number) and _was_heard(seat)
        if is_free and off_rad < nearest_rad and (off_rad < SAME_PLACE_RAD or not seat.presence.is_steady):
            best = slot
            nearest_rad = off_rad
    return best


@kernel
def _spare_channel(seats: Seats) -> int:
    """Return a channel that nobody has, or else that of the nameless seat that has been silent longest."""
    best = 0
    longest_quiet_hops = -1.0
    for channel in range(1, seats.max_sources + 1):
        slot = holder_of(seats, channel)
        presence = seats.known[max(slot, 0)].presence
        quiet_hops = math.inf if slot < 0 else -1.0 if presence.declared else float(presence.quiet_hops)
        if quiet_hops > longest_quiet_hops:
            best = channel
            longest_quiet_hops = quiet_hops
    return best


@kernel
def _unname(seats: Seats, number: int) -> None:
    slot = _slot_of(seats, number)
    if slot >= 0:
        seats.known[slot].presence.declared = 0
        if not _was_heard(seats.known[slot]):
            _drop(seats, slot)


@kernel
def release(boxed: Sequence[Seats], number: int) -> None:
    """Take a seat's name away. If someone has been heard there, it goes on as any other."""
    _unname(boxed[0], number)


@kernel
def declare(boxed: Sequence[Seats], number: int, home: Vector, channel: int) -> int:
    """Give the name of that number, from 1, to the seat at `home` or to a new one, and return its channel.

    That is `channel`, or with 0 the one that the seat has, or else a spare one, which there must be.
    """
    seats = boxed[0]
    store(home, fold(seats.flatness, home))
    slot = _heard_near(seats, number, home)
    _unname(seats, number)
    if slot < 0:
        slot = free_slot(seats)
        slot = seats.ranking[seats.awake - 1] if slot < 0 else slot
        _drop(seats, slot)
        place_seat(seats, slot, home)
    presence = seats.known[slot].presence
    channel = channel or presence.channel or _spare_channel(seats)
    holder = holder_of(seats, channel)
    if holder >= 0 and holder != slot:
        seats.known[holder].presence.channel = 0
        seats.known[holder].presence.is_reported = False
    presence.declared = number
    presence.channel = channel
    store(presence.home, home)
    return channel


@kernel
def forget(boxed: Sequence[Seats]) -> None:
    """Drop the seats that have no name, and put the others back where they were declared."""
    seats = boxed[0]
    for slot in range(seats.slots):
        seat = seats.known[slot]
        presence = seats.known[slot].presence
        if presence.declared:
            wipe(presence.onsets)
            wipe(presence.steady)
            presence.is_steady = False
            presence.quiet_hops = max(presence.quiet_hops, LISTED_HOPS + ACTIVE_HOPS)
            put_at(seat, presence.home, seats.order, seats.channels)
            locate(seats, seat)
        else:
            _drop(seats, slot)


@kernel
def _move(seats: Seats, rotation: np.ndarray, direction: Vector) -> None:
    store(direction, fold(seats.flatness, rotate(rotation, direction)))


@kernel
def _fade(seat: Seat, channels: int, forgetting: np.float32) -> None:
    seat.gtvv.effective_bins *= float(forgetting)
    for c in range(channels):
        sums = seat.gtvv.cross[c]
        for f in range(BINS):
            sums.re[f] = forgetting * sums.re[f] + np.float32(1e-24)
            sums.im[f] = forgetting * sums.im[f] + np.float32(1e-24)


@kernel
def turn(boxed: Sequence[Seats], rotation: np.ndarray, forgetting: float) -> None:
    """Turn each seat and its echoes by a 3 x 3 matrix. Its sums cannot be turned, so only a share of them stays."""
    seats = boxed[0]
    seats.swing.is_open = False
    for slot in range(seats.slots):
        seat = seats.known[slot]
        echoes = seats.known[slot].echoes
        if not seat.presence.is_known:
            continue
        for direction in (
            seat.presence.home,
            seat.presence.trail,
            seat.beam.steering.direction,
            seat.motion.long,
            seat.motion.quick,
        ):
            _move(seats, rotation, direction)
        for vector in (seat.motion.velocity, seat.loud_echo, echoes.close.direction, echoes.close.source_direction):
            store(vector, rotate(rotation, vector))
        for k in range(echoes.count):
            _move(seats, rotation, echoes.atoms[k].direction)
            _move(seats, rotation, echoes.atoms[k].cluster_direction)
            store(echoes.atoms[k].verdict.correction, rotate(rotation, echoes.atoms[k].verdict.correction))
        seat.gtvv.is_modelled = False
        if forgetting < 1:
            _fade(seat, seats.channels, np.float32(forgetting))
        locate(seats, seat)
