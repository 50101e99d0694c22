"""What a recording asks of each of its files."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from gtvv.core.input.stream import StreamInfo

from .slate import Slate


class Undecodable(Exception):
    """The decoder cannot go on."""


class Reader(Protocol):
    """An open file."""

    info: StreamInfo
    samples: int  # This is 0 if it is not known.
    track_names: tuple[str, ...]
    slate: Slate
    lfe_column: int | None  # A channel that the encoder may have taken for a subwoofer's.

    def blocks(self, first_sample: int) -> Iterator[np.ndarray]:
        """Yield float32 (samples, channels) from that sample on. Raises Undecodable."""

    def close(self) -> None:
        """Let go of the file."""


def without_first(count: int, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Drop the first `count` samples, for an input that cannot seek."""
    for block in blocks:
        if count < len(block):
            yield block[max(count, 0) :]
        count -= len(block)
