"""The chunks of a broadcast WAV: `bext`, by EBU Tech 3285, and iXML."""

import re
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from gtvv.realtime.files.slate import Slate
from gtvv.realtime.wav_file import chunk

TRACK_MARK = b"gtvv analyze --split"  # These are written as the originator.
ADM_MARK = b"gtvv analyze --adm"
# The fields are description, originator, its reference, date and time, time reference and version.
_BEXT = struct.Struct("<256s32s32s18sQH254x")
_SLATE_TAGS = ("PROJECT", "SCENE", "TAKE", "TAPE", "CIRCLED")
_NO_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Parent:
    """The take that a file is made of."""

    file_name: str
    mark: str
    slate: Slate


def add(parent: Element, tag: str, text: object = None, /, **attributes: str) -> Element:
    """Add a child element, and return it."""
    child = SubElement(parent, tag, attributes)
    child.text = None if text is None else str(text)
    return child


def as_xml(root: Element) -> bytes:
    """A document in UTF-8, of an even length, since not every reader skips a chunk's padding."""
    text = _NO_XML.sub("\ufffd", tostring(root, "unicode"))
    document = f'<?xml version="1.0" encoding="UTF-8"?>\n{text}'.encode()
    return document + b"\n" * (len(document) % 2)


def _ixml(parent: Parent, rate_hz: int, names: Sequence[str]) -> bytes:
    slate = parent.slate
    root = Element("BWFXML")
    add(root, "IXML_VERSION", "2.10")
    speed = Element("SPEED")
    for tag, note in slate.notes.items():
        add(root if tag in _SLATE_TAGS else speed, tag, note)
    root.append(speed)
    add(speed, "FILE_SAMPLE_RATE", rate_hz)
    add(speed, "TIMESTAMP_SAMPLE_RATE", rate_hz)
    for half, value in zip(("HI", "LO"), divmod(slate.start_sample, 2**32), strict=True):
        add(speed, f"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_{half}", value)
    history = add(root, "HISTORY")
    add(history, "PARENT_FILENAME", parent.file_name)
    add(history, "PARENT_UID", parent.mark)
    add(tracks := add(root, "TRACK_LIST"), "TRACK_COUNT", len(names))
    for number, name in enumerate(names, 1):
        track = add(tracks, "TRACK")
        for tag, text in (("CHANNEL_INDEX", number), ("INTERLEAVE_INDEX", number), ("NAME", name)):
            add(track, tag, text)
    return as_xml(root)


def _checksum(chunks: bytes) -> bytes:
    return b"%d %08x" % (len(chunks), zlib.crc32(chunks))


def broadcast_chunks(parent: Parent, rate_hz: int, names: Sequence[str], adm: bytes = b"") -> bytes:
    """The chunks for a file with tracks of those `names`. `adm` has that format's chunks, if it is an ADM file."""
    rest = chunk(b"iXML", _ixml(parent, rate_hz, names)) + adm
    description = (f"The people of {parent.file_name}" if adm else names[0]).encode("ascii", "replace")[:255]
    when = parent.slate.date_and_time, parent.slate.start_sample % 2**64
    return chunk(b"bext", _BEXT.pack(description, ADM_MARK if adm else TRACK_MARK, _checksum(rest), *when, 1)) + rest


def is_untouched(path: Path, start: bytes, mark: bytes) -> bool | None:
    """Whether a file that begins with `start` has no chunk changed or added. None if it never bore the mark."""
    if mark + b"\0" not in start:
        return None
    try:
        bext_at = start.index(b"bext") + 8
        _, originator, checksum, *_ = _BEXT.unpack_from(start, bext_at)
        with path.open("rb") as file:
            file.seek(bext_at + _BEXT.size)
            is_alike = _checksum(file.read(int(checksum.split()[0]))) == checksum.rstrip(b"\0")
            name, data_bytes = struct.unpack("<4sI", file.read(8))
            data_bytes = data_bytes if start.startswith(b"RIFF") else int.from_bytes(start[28:36], "little")
            is_last = name == b"data" and file.tell() + data_bytes + data_bytes % 2 == path.stat().st_size
    except (struct.error, ValueError, IndexError, MemoryError, OverflowError):
        return False
    return originator.rstrip(b"\0") == mark and is_alike and is_last
