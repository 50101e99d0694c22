"""From a stream and the settings to an analyser."""

import argparse
import math
from typing import TYPE_CHECKING

from gtvv.core import InputError
from gtvv.core.constants import MAX_ORDER
from gtvv.realtime.sources.base import StreamInfo

if TYPE_CHECKING:
    from gtvv.core import Analyzer


def make_analyzer(info: StreamInfo, args: argparse.Namespace) -> "Analyzer":
    """Raises InputError if the stream cannot be what the settings say."""
    order = args.order or min(max(math.isqrt(info.channels) - 1, 1), MAX_ORDER)
    if info.channels < (order + 1) ** 2:
        raise InputError(f"{info.name} has {info.channels} channels, but order {order} needs {(order + 1) ** 2}")
    if not (args.order or info.is_device or math.isqrt(info.channels) ** 2 == info.channels):
        raise InputError(f"{info.name} has {info.channels} channels, which is no Ambisonic order: give --order")
    from gtvv.core import Analyzer

    return Analyzer(order, info.rate_hz, args.method, max_sources=args.max_sources, mic_height_m=args.mic_height)
