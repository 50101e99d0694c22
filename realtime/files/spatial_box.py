"""The spatial-audio box (SA3D) of MP4 and MOV files. Any bytes give an answer, in bounded time and memory."""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.input.stream import Declared

_MAX_BOXES = 64  # No more boxes than this are read in one parent.
_DESCRIPTION_BYTES = 1 << 16
_FIELDS = struct.Struct(">BBIBBI")
_HEAD_LOCKED_FLAG = 0x80

Span = tuple[int, int]


def _boxes(file: BinaryIO, span: Span, wanted: bytes) -> Iterator[Span]:
    at, end = span
    for _ in range(_MAX_BOXES):
        file.seek(at)
        if at + 8 > end or len(head := file.read(16)) < 8:
            return
        size, name = struct.unpack_from(">I4s", head)
        header = 16 if size == 1 else 8
        size = int.from_bytes(head[8:], "big") if size == 1 else size or end - at
        if not header <= size <= end - at:
            return
        if name == wanted:
            yield at + header, at + size
        at += size


def _declaration(body: bytes) -> Declared | None:
    if len(body) < _FIELDS.size:
        return None
    version, kind, order, ordering, weights, channels = _FIELDS.unpack_from(body)
    if version or kind & ~_HEAD_LOCKED_FLAG or ordering or weights or not 4 <= (order + 1) ** 2 <= channels:
        return None  # The box describes nothing but AmbiX.
    if channels > MAX_CHANNELS or len(body) < _FIELDS.size + 4 * channels:
        return None
    columns = struct.unpack_from(f">{channels}I", body, _FIELDS.size)[: (order + 1) ** 2]
    if len(set(columns)) < len(columns) or max(columns) >= channels:
        raise InputError(f"its spatial-audio metadata maps channels {columns}, which cannot be: export it again")
    is_plain = columns == tuple(range(len(columns)))
    return Declared("its spatial-audio metadata says so", convention="ambix", columns=None if is_plain else columns)


def read_spatial_boxes(file: BinaryIO) -> dict[int, Declared]:
    """What each track that has one declares, by its index among all the tracks."""
    found = {}
    movie = next(_boxes(file, (0, file.seek(0, os.SEEK_END)), b"moov"), (0, 0))
    for index, span in enumerate([*_boxes(file, movie, b"trak")]):
        for name in (b"mdia", b"minf", b"stbl", b"stsd"):
            span = next(_boxes(file, span, name), (0, 0))
        file.seek(span[0])
        if declared := _declaration(file.read(min(span[1] - span[0], _DESCRIPTION_BYTES)).partition(b"SA3D")[2]):
            found[index] = declared
    return found
