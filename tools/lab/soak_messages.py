"""What the soak's two processes send each other."""

from dataclasses import dataclass

PARTS = 150  # A minute is sent in this many parts, each a whole number of hops.


@dataclass(frozen=True)
class Plan:
    """The day between the trials. With no `order`, a ring hears it."""

    minutes: int
    order: int | None
    seed: int


@dataclass(frozen=True)
class Feed:
    """What the service is fed. The reference is the last of the channels."""

    preset: str | None
    channels: int


@dataclass(frozen=True)
class Accuracy:
    """The accuracy in one trial."""

    diarization_error: float
    doa_error_deg: float
    real_share: float  # The share of the reported echoes that are real.
