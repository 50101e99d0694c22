"""What a file's header says that libsndfile does not pass on. Any bytes give an answer, in bounded time and memory."""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.errors import option
from gtvv.core.input.stream import Declared
from gtvv.core.microphone.encoding import highest_order

from .adm_tracks import bed_of
from .recorder_notes import read_notes, track_names
from .slate import Slate, from_chunks

MAX_CHUNKS = 1024
MAX_CHUNK_BYTES = 1 << 20  # The rest of a longer metadata chunk is not searched.
_AMB_GUID_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")
_AMBIX_UUIDS = (bytes.fromhex("1ad318c300e55576be2d0dca2460bc89"), b"IEM.AT/AMBIX/XML")
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {(1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32", (3, 4): "FLOAT", (3, 8): "DOUBLE"}
_CAF_LITTLE_ENDIAN = 2
_NOTES = (b"bext", b"LIST", b"iXML")
_ENDLESS_BYTES = 0x7FFF0000  # A program that writes to a pipe claims about 2 or 4 GB, or nothing.
# Where Ogg keeps each channel of a WAV that its encoder took for surround.
_OGG_COLUMNS = {5: (0, 2, 1, 3, 4), 6: (0, 2, 1, 5, 3, 4), 7: (0, 2, 1, 6, 5, 3, 4), 8: (0, 2, 1, 7, 5, 6, 3, 4)}


@dataclass(frozen=True)
class RawLayout:
    """Where the samples of a WAV are, and what they are. With no `length` in bytes, they go on to the end."""

    offset: int
    channels: int
    rate_hz: int
    subtype: str
    length: int | None = None


@dataclass(frozen=True)
class Header:
    """What the header says. `raw` is set where libsndfile would refuse the samples or cut them short."""

    declared: Declared | None = None
    raw: RawLayout | None = None
    track_names: tuple[str, ...] = ()
    lfe_column: int | None = None
    slate: Slate = field(default_factory=Slate)


def read_header(file: BinaryIO) -> Header:
    """Read the header of any file. Raises InputError for a declaration that cannot be honoured."""
    size = file.seek(0, os.SEEK_END)
    start = _read(file, 0, 64)
    if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE":
        return _read_wav(file, size)
    if start[:4] == b"caff":
        return Header(_read_caf(file, size))
    if start[:4] == b"OggS":
        return _read_ogg(_read(file, 0, 4096))
    return Header()


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(min(count, MAX_CHUNK_BYTES))


def _is_chunk(head: bytes, room: int) -> bool:
    return len(head) == 8 and all(32 <= c < 127 for c in head[:4]) and int.from_bytes(head[4:], "little") <= room


def _read_ogg(start: bytes) -> Header:
    packet = start[27 + start[26] :] if len(start) > 64 else b""
    is_opus = packet.startswith(b"OpusHead")
    is_vorbis = packet.startswith(b"\1vorbis")
    if is_opus and packet[18:19] == b"\3":
        raise InputError("it is Opus of mapping family 3, which cannot be demixed here: export it as WAV or family 2")
    is_surround = len(packet) > 18 and (is_vorbis or (is_opus and packet[18] == 1))
    columns = _OGG_COLUMNS.get(packet[9 if is_opus else 11]) if is_surround else None
    if not columns or b"libsndfile" in start:  # libsndfile stores the channels as they come.
        return Header()
    declared = Declared("Ogg stores them in surround order", columns=columns)
    return Header(declared, lfe_column=columns[3] if len(columns) > 5 else None)


def _wav_header(chunks: dict[bytes, bytes], raw: RawLayout | None) -> Header:
    fmt = chunks.get(b"fmt ", b"")
    text = b"\0".join(chunks.get(name, b"") for name in _NOTES).decode("latin-1")
    slate = from_chunks(chunks.get(b"bext", b""), chunks.get(b"iXML", b""))
    if chunks.get(b"chna", b"").strip(b"\0"):
        return Header(bed_of(chunks[b"chna"], int.from_bytes(fmt[2:4], "little")), raw, slate=slate)
    if fmt[28:40] == _AMB_GUID_TAIL:
        return Header(Declared("its header has the B-format GUID", convention="fuma"), raw, slate=slate)
    return Header(read_notes(text, int.from_bytes(fmt[2:4], "little")), raw, track_names(text), slate=slate)


def read_streamed_wav(read: Callable[[int], bytes]) -> Header | None:
    """Read up to the first sample, if it is a WAV. `read` gives fewer bytes than asked only at the end."""
    start = read(12)
    chunks = dict[bytes, bytes]()
    for _ in range(MAX_CHUNKS if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:] == b"WAVE" else 0):
        if len(head := read(8)) < 8:
            break
        name, length = struct.unpack("<4sI", head)
        if name == b"data":
            is_known = 0 < length < _ENDLESS_BYTES
            return _wav_header(chunks, _raw_layout(chunks.get(b"fmt ", b""), 0, length if is_known else None))
        if length > 16 * MAX_CHUNK_BYTES:
            break
        body = read(length + length % 2)
        if name in (b"fmt ", b"chna", *_NOTES):
            chunks.setdefault(name, body[:MAX_CHUNK_BYTES])
    return None


def _read_wav(file: BinaryIO, size: int) -> Header:
    chunks: dict[bytes, bytes] = {}
    at = 12
    raw = None
    for _ in range(MAX_CHUNKS):
        if at + 8 > size:
            break
        name, length = struct.unpack("<4sI", _read(file, at, 8))
        at += 8
        if name == b"data":
            if length == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
                length = int.from_bytes(chunks[b"ds64"][8:16], "little")
            if not _ends_properly(file, at + length, size):
                raw = _raw_layout(chunks.get(b"fmt ", b""), at, None)
                break
            if _read(file, 0, 4) == b"BW64":
                raw = _raw_layout(chunks.get(b"fmt ", b""), at, length)
        elif name in (b"fmt ", b"ds64", b"chna", *_NOTES) and name not in chunks:
            chunks[name] = _read(file, at, length)
        at += length + length % 2
    return _wav_header(chunks, raw)


def _ends_properly(file: BinaryIO, end: int, size: int) -> bool:
    """Whether the samples are followed by nothing, by another chunk or by a tag, and not by more samples."""
    if end > size:
        return False
    if size - end <= 8 or int.from_bytes(_read(file, 4, 4), "little") + 8 == size:
        return True
    heads = [_read(file, at, 8) for at in (end, end + 1)]
    return any(_is_chunk(head, size - end) or head[:3] in (b"ID3", b"TAG") for head in heads)


def _raw_layout(fmt: bytes, offset: int, length: int | None) -> RawLayout | None:
    if len(fmt) < 16:
        return None
    code, channels, rate_hz, _, stride = struct.unpack_from("<HHIIH", fmt)
    code = int.from_bytes(fmt[24:26], "little") if code == _EXTENSIBLE else code
    subtype = _SUBTYPES.get((code, stride // channels)) if channels else None
    return RawLayout(offset, channels, rate_hz, subtype, length) if subtype and 0 < rate_hz < 2**31 else None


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
    byte_order = ">"
    channels = 0
    for name, at, length in _caf_chunks(file, size):
        if name == b"desc" and len(description := _read(file, at, 32)) == 32:
            flags, _, _, channels = struct.unpack_from(">4I", description, 12)
            byte_order = "<" if flags & _CAF_LITTLE_ENDIAN else ">"
        elif name == b"uuid" and _read(file, at, 16) in _AMBIX_UUIDS:
            matrix = _adaptor_matrix(_read(file, at, length)[16:], byte_order, channels)
            return Declared("it has the matrix of extended AmbiX", matrix=matrix)
    return None


def _adaptor_matrix(body: bytes, byte_order: str, channels: int) -> np.ndarray:
    cure = "export it again, or give " + option("format") + " to ignore the matrix"
    rows, columns = struct.unpack(byte_order + "II", body[:8].ljust(8, b"\0"))
    if (
        not (4 <= rows <= MAX_CHANNELS and 1 <= columns <= min(channels, MAX_CHANNELS))
        or (highest_order(rows) + 1) ** 2 != rows
    ):
        raise InputError(
            f"its AmbiX matrix of {rows} x {columns} does not fit an order and {channels} channels: " + cure
        )
    if len(body) < 8 + 4 * rows * columns:
        raise InputError("its AmbiX matrix is cut short: " + cure)
    matrix = np.frombuffer(body, byte_order + "f4", rows * columns, 8).reshape(rows, columns)
    if not np.isfinite(matrix).all() or not 1e-6 < abs(matrix[:4]).max() <= abs(matrix).max() < 1e3:
        raise InputError("its AmbiX matrix holds no usable gains: " + cure)
    return matrix.astype(float)
