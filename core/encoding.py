"""The released home of the encodings that `Analyzer(encoding=)` takes."""

from .microphone.encoding import (
    MAX_FUMA_ORDER,
    Encoding,
    ambix_to_n3d,
    channel_orders,
    from_convention,
    fuma_to_ambix,
    highest_order,
)

__all__ = [
    "MAX_FUMA_ORDER",
    "Encoding",
    "ambix_to_n3d",
    "channel_orders",
    "from_convention",
    "fuma_to_ambix",
    "highest_order",
]
