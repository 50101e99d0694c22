"""How far off a source's direction may be: a fitted function of the noise, the microphone's misfit and the movement."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..fitted.network import Network, evaluate
from ..microphone.flatness import grazing, is_flat, least_error_rad
from ..microphone.response import Microphone
from ..numerics.jit import kernel
from ..numerics.records import Record
from ..numerics.vectors import hypot, length
from .seat import Seat

RADIUS_68 = 1.51  # This is in standard deviations along one axis.
_UNSEEN_ROOMS_FACTOR = 1.4  # The fit alone covers too few of the errors in rooms that it did not see.
# Unequal capsules turn a direction this far at first order. No feature shows it, and a measured room's truth shares it.
_MISMATCH_RAD = math.radians(0.75)
_USUAL_MISFIT = 0.015  # Capsules' tolerances leave up to this, and the fitted model covers those.
_MISFIT_TO_RAD = 1.8
_MAX_MISFIT = 0.15  # A greater misfit is noise or reverberation, which the fitted model covers.
_TONE_BINS = 4.0
_EXACT_MISFIT = 0.004
_TONE_RAD = math.radians(60)
_CLOSE_SAMPLES = 32.0  # Echoes this early are hard to part from the direct sound.


class Features(Record):
    """What the error depends on. Sizes are logarithms."""

    low_order: float
    aliasing: float
    direct_misfit: float
    noise: float
    effective_bins: float
    bandwidth: float  # A tone has none, and standing waves decide its direction.
    treble: float
    echoes: float
    close_echoes: float
    staleness: float
    sway: float
    movement: float
    lag: float
    speed: float
    quick_doubt: float
    is_flat: float
    grazing: float
    on_a_surface: float


class UncertaintyModel(Record):
    """The model, and the features of the source last described."""

    network: Network
    features: Annotated[Sequence[Features], 1]


@kernel
def describe(seat: Seat, microphone: Microphone, features: Features) -> None:
    """Fill `features`."""
    gtvv = seat.gtvv
    motion = seat.motion
    echoes = seat.echoes
    close = 1e-4
    for k in range(echoes.count):
        close += echoes.atoms[k].gain ** 2 / (1 + (echoes.atoms[k].delay_samples / _CLOSE_SAMPLES) ** 4)
    features.low_order = 1 / microphone.order
    features.aliasing = microphone.aliased_share
    features.direct_misfit = math.log(gtvv.direct_misfit + 1e-5)
    features.noise = math.log(echoes.noise_rad + 1e-4)
    features.effective_bins = math.log1p(gtvv.effective_bins)
    features.bandwidth = math.log1p(gtvv.bandwidth_bins)
    features.treble = gtvv.mean_omega
    features.echoes = math.log(gtvv.cross_term_share + 0.01)
    features.close_echoes = math.log(close)
    features.staleness = gtvv.staleness
    features.sway = math.log(echoes.mean_square_rate + 1e-5)
    features.movement = motion.movement
    features.lag = math.log(motion.lag_rad + 0.002)
    features.speed = math.log(length(motion.velocity) + 0.01)
    features.on_a_surface = echoes.close.is_found
    features.is_flat = is_flat(microphone.flatness)
    features.grazing = grazing(microphone.flatness, seat.beam.steering.direction)
    features.quick_doubt = math.log(motion.position_variance + 1e-6)


@kernel
def _is_a_tone_in_a_room(seat: Seat) -> bool:
    """Return whether a few bins are all that is heard of a seat, and are no exact plane wave.

    Standing waves then decide its direction.
    """
    is_narrow = seat.presence.is_steady and seat.loud_bins < _TONE_BINS
    return is_narrow and seat.gtvv.direct_misfit > _EXACT_MISFIT


@kernel
def misfit_error_rad(seat: Seat, microphone: Microphone) -> float:
    """Return how far a general array's direction may be off because the array is not quite as it was stated.

    The part of the direct sound that fits no plane wave shows how wrong the model is. As much may pass for a turn.
    """
    is_general = microphone.own_rows == 0
    misfit = max(min(seat.gtvv.direct_misfit, _MAX_MISFIT) - _USUAL_MISFIT, 0.0)
    return is_general * _MISFIT_TO_RAD * math.sqrt(misfit) / (microphone.order + 1)


@kernel
def uncertainty_rad(seat: Seat, microphone: Microphone, uncertainty_model: UncertaintyModel) -> float:
    """Return the angle that holds the true direction 68% of the time.

    A jump, which no fit has seen, shows in the motion.
    """
    describe(seat, microphone, uncertainty_model.features[0])
    fitted_rad = math.radians(math.exp(evaluate(uncertainty_model.network, uncertainty_model.features)))  # type: ignore[arg-type]
    fitted_rad = hypot(_UNSEEN_ROOMS_FACTOR * fitted_rad, _MISMATCH_RAD / microphone.order)
    fitted_rad = hypot(fitted_rad, least_error_rad(microphone.flatness, seat.beam.steering.direction))
    fitted_rad = max(fitted_rad, _TONE_RAD if _is_a_tone_in_a_room(seat) else 0.0)
    return min(max(fitted_rad, RADIUS_68 * math.sqrt(seat.motion.added_variance)), math.pi)
