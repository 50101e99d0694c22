"""What a file's header says that libsndfile does not pass on. Any bytes give an answer, in bounded time and memory."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.input.encoding import highest_order

from .base import Declared
from .recorder_notes import read_notes

MAX_CHUNKS = 1024
MAX_CHUNK_BYTES = 1 << 20  # of a metadata chunk; the rest of a longer one is not searched
_AMB_GUID_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")
_AMBIX_UUIDS = (bytes.fromhex("1ad318c300e55576be2d0dca2460bc89"), b"IEM.AT/AMBIX/XML")
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {(1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32", (3, 4): "FLOAT", (3, 8): "DOUBLE"}
_CAF_LITTLE_ENDIAN = 2


@dataclass(frozen=True)
class RawLayout:
    """Where the samples of an unfinished WAV are, and what they are."""

    offset: int
    channels: int
    rate_hz: int
    subtype: str


@dataclass(frozen=True)
class Header:
    """`unfinished` is set when the sizes in the header cannot be trusted."""

    declared: Declared | None = None
    unfinished: RawLayout | None = None


def read_header(file: BinaryIO) -> Header:
    """Raises InputError for a declaration that cannot be honoured."""
    size = file.seek(0, os.SEEK_END)
    start = _read(file, 0, 64)
    if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE":
        return _read_wav(file, size)
    if start[:4] == b"caff":
        return Header(_read_caf(file, size))
    if start[:4] == b"OggS" and start[28:36] == b"OpusHead" and start[46:47] == b"\3":
        raise InputError("it is Opus of mapping family 3, which libsndfile cannot demix: decode it with opusdec first")
    return Header()


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(min(count, MAX_CHUNK_BYTES))


def _is_chunk(head: bytes, room: int) -> bool:
    return len(head) == 8 and all(32 <= c < 127 for c in head[:4]) and int.from_bytes(head[4:], "little") <= room


def _read_wav(file: BinaryIO, size: int) -> Header:
    chunks: dict[bytes, bytes] = {}
    at, unfinished = 12, None
    for _ in range(MAX_CHUNKS):
        if at + 8 > size:
            break
        name, length = struct.unpack("<4sI", _read(file, at, 8))
        at += 8
        if name == b"data":
            if length == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
                length = int.from_bytes(chunks[b"ds64"][8:16], "little")
            if not _ends_properly(file, at + length, size):
                unfinished = _raw_layout(chunks.get(b"fmt ", b""), at)
                break
        elif name in (b"fmt ", b"ds64", b"bext", b"iXML", b"LIST") and name not in chunks:
            chunks[name] = _read(file, at, length)
        at += length + length % 2
    if chunks.get(b"fmt ", b"")[28:40] == _AMB_GUID_TAIL:
        return Header(Declared("its header has the B-format GUID", convention="fuma"), unfinished)
    return Header(read_notes(chunks.get(b"bext", b"") + chunks.get(b"LIST", b""), chunks.get(b"iXML", b"")), unfinished)


def _ends_properly(file: BinaryIO, end: int, size: int) -> bool:
    """Whether the samples are followed by nothing, by another chunk or by a tag, and not by more samples."""
    if end > size:
        return False
    if size - end <= 8 or int.from_bytes(_read(file, 4, 4), "little") + 8 == size:
        return True
    heads = [_read(file, at, 8) for at in (end, end + 1)]
    return any(_is_chunk(head, size - end) or head[:3] in (b"ID3", b"TAG") for head in heads)


def _raw_layout(fmt: bytes, offset: int) -> RawLayout | None:
    if len(fmt) < 16:
        return None
    code, channels, rate_hz, _, stride = struct.unpack_from("<HHIIH", fmt)
    code = int.from_bytes(fmt[24:26], "little") if code == _EXTENSIBLE else code
    subtype = _SUBTYPES.get((code, stride // channels)) if channels else None
    return RawLayout(offset, channels, rate_hz, subtype) if subtype and 0 < rate_hz < 2**31 else None


def _caf_chunks(file: BinaryIO, size: int) -> Iterator[tuple[bytes, int, int]]:
    at = 8
    for _ in range(MAX_CHUNKS):
        if at + 12 > size:
            return
        name, length = struct.unpack(">4sq", _read(file, at, 12))
        if length < 0:
            return
        yield name, at + 12, length
        at += 12 + length


def _read_caf(file: BinaryIO, size: int) -> Declared | None:
    byte_order, channels = ">", 0
    for name, at, length in _caf_chunks(file, size):
        if name == b"desc" and len(description := _read(file, at, 32)) == 32:
            flags, _, _, channels = struct.unpack_from(">4I", description, 12)
            byte_order = "<" if flags & _CAF_LITTLE_ENDIAN else ">"
        elif name == b"uuid" and _read(file, at, 16) in _AMBIX_UUIDS:
            matrix = _adaptor_matrix(_read(file, at, length)[16:], byte_order, channels)
            return Declared("it has the matrix of extended AmbiX", matrix=matrix)
    return None


def _adaptor_matrix(body: bytes, byte_order: str, channels: int) -> np.ndarray:
    cure = "export it again, or give --format to ignore the matrix"
    rows, columns = struct.unpack(byte_order + "II", body[:8].ljust(8, b"\0"))
    if (
        not (4 <= rows <= MAX_CHANNELS and 1 <= columns <= min(channels, MAX_CHANNELS))
        or (highest_order(rows) + 1) ** 2 != rows
    ):
        raise InputError(
            f"its AmbiX matrix of {rows} x {columns} does not fit an order and {channels} channels: {cure}"
        )
    if len(body) < 8 + 4 * rows * columns:
        raise InputError(f"its AmbiX matrix is cut short: {cure}")
    matrix = np.frombuffer(body, byte_order + "f4", rows * columns, 8).reshape(rows, columns)
    if not np.isfinite(matrix).all() or not 1e-6 < abs(matrix[:4]).max() <= abs(matrix).max() < 1e3:
        raise InputError(f"its AmbiX matrix holds no usable gains: {cure}")
    return matrix.astype(float)
