"""WAV files that are whole after every write, or raw samples on standard output.

No library fits: soundfile offers neither chunks of one's own, a header update nor a WAV that turns into RF64 when it
must, and the EBU's writer needs NumPy 1.
"""

import io
import itertools
import logging
import os
import re
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

log = logging.getLogger(__name__)

STANDARD_OUTPUT = Path("-")
_UNKNOWN = 0xFFFFFFFF
_MAX_RIFF_BYTES = 2**31 - 1  # Some readers take the sizes for signed.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_FLOAT_GUID = bytes.fromhex("0300000000001000800000aa00389b71")
_STEMS_HEADER = re.compile(
    rb"R(?:IFF|F64).{4}WAVE(?:JUNK.{32}|ds64.{12}(?P<large_size>.{8}).{12})"
    rb"fmt .{4}\xfe\xff.{18}\0{4}" + re.escape(_FLOAT_GUID) + rb"(?:fact.{8})?"
    rb"(?:LIST.{4}INFOISFT.{4}(?P<note>[^\0]+)\0\0?)?data(?P<size>.{4})",
    re.DOTALL,
)
_SILENCE_STEP_SAMPLES = 16_384


def chunk(name: bytes, body: bytes) -> bytes:
    """Return a RIFF chunk, with its size, and padded to an even length."""
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)


@dataclass(frozen=True)
class WavForm:
    """All of a header but its sizes. Samples have 4 bytes as floats, or 2 or 3 as integers."""

    rate_hz: int
    channels: int
    chunks: bytes = b""
    sample_bytes: int = 4
    # An extensible header says that the channels feed no loudspeakers. A BWF must be plain.
    is_extensible: bool = False

    @classmethod
    def of_stems(cls, rate_hz: int, channels: int, note: str = "") -> "WavForm":
        """The form that `--stems` writes."""
        info = chunk(b"LIST", b"INFO" + chunk(b"ISFT", note.encode() + b"\0")) if note else b""
        return cls(rate_hz, channels, info, sample_bytes=4, is_extensible=True)

    @property
    def stride(self) -> int:
        """The bytes of one sample of every channel."""
        return self.sample_bytes * self.channels

    def header(self, data_bytes: int | None) -> bytes:
        """Return the header, whose length does not depend on `data_bytes`. None gives that of a stream."""
        opening, size = self.sizes(data_bytes)
        return opening + self.chunks + b"data" + size

    def sizes(self, data_bytes: int | None) -> tuple[bytes, bytes]:
        """The header up to `chunks`, and its last four bytes. The JUNK chunk is room for the sizes of a large file.

        A large file is RF64, which libsndfile and the EBU's tools both read. libsndfile does not know BW64.
        """
        kind = b"RIFF"
        extension = chunk(b"JUNK", bytes(28))
        riff_size = _UNKNOWN
        data_size = _UNKNOWN
        sample_count = _UNKNOWN
        if data_bytes is not None:
            riff_bytes = len(self.header(None)) - 8 + data_bytes + data_bytes % 2
            if riff_bytes > _MAX_RIFF_BYTES:
                kind = b"RF64"
                extension = chunk(b"ds64", struct.pack("<QQQI", riff_bytes, data_bytes, data_bytes // self.stride, 0))
            else:
                riff_size = riff_bytes
                data_size = data_bytes
                sample_count = data_bytes // self.stride
        fact = chunk(b"fact", struct.pack("<I", sample_count)) if self.sample_bytes == 4 else b""
        opening = struct.pack("<4sI4s", kind, riff_size, b"WAVE") + extension + self._format() + fact
        return opening, struct.pack("<I", data_size)

    def encoded(self, samples: np.ndarray) -> bytes:
        """Return (samples, channels) as the file's bytes."""
        if self.sample_bytes == 4:
            return samples.astype("<f4", copy=False).tobytes()
        full_scale = 2 ** (8 * self.sample_bytes - 1)
        whole = np.rint(samples * full_scale).clip(-full_scale, full_scale - 1).astype("<i4", order="C")
        return whole.view(np.uint8).reshape(-1, 4)[:, : self.sample_bytes].tobytes()

    def _format(self) -> bytes:
        code = _EXTENSIBLE if self.is_extensible else _FLOAT if self.sample_bytes == 4 else _PCM
        rates = self.rate_hz, self.rate_hz * self.stride
        plain = struct.pack("<HHIIHH", code, self.channels, *rates, self.stride, 8 * self.sample_bytes)
        extensions = {
            _PCM: b"",
            _FLOAT: struct.pack("<H", 0),
            _EXTENSIBLE: struct.pack("<HHI", 22, 32, 0) + _FLOAT_GUID,
        }
        return chunk(b"fmt ", plain + extensions[code])


def note_in(start: bytes, file_bytes: int) -> bytes | None:
    """The note, which may be empty, of a file that begins with `start`. None unless it is stems as gtvv wrote them."""
    if not (header := _STEMS_HEADER.match(start)):
        return None
    data_bytes = int.from_bytes(header["large_size"] or header["size"], "little")
    return (header["note"] or b"") if header.end() + data_bytes == file_bytes else None


def next_free_name(path: Path) -> Path:
    """`path` if nothing is there, or else the first free one of NAME-1, NAME-2 and so on."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


def set_aside(path: Path) -> None:
    """Keep what is at `path`, or what it links to, under the next free number."""
    if path != STANDARD_OUTPUT and path.is_file() and path.stat().st_size:
        real = path.resolve() if path.is_symlink() else path
        log.info("the earlier %s is now %s", path, real.rename(next_free_name(real)))


class WavFile:
    """A WAV file that is being written. Its methods raise OSError, which names the path."""

    def __init__(self, path: Path, form: WavForm) -> None:
        self._form = form
        self._path = path
        is_raw = path == STANDARD_OUTPUT
        self._file = io.FileIO(sys.stdout.fileno(), "w", closefd=False) if is_raw else io.FileIO(path, "w")
        self._has_sizes = not is_raw and path.is_file()
        header = b"" if is_raw else form.header(0 if self._has_sizes else None)
        self._start = len(header)
        try:
            self._write(header)
        except BaseException:
            self.close()
            if self._has_sizes:
                path.unlink()  # No program could open half a header.
            raise

    def write(self, samples: np.ndarray) -> None:
        """Append (samples, channels)."""
        try:
            self._write(self._form.encoded(samples))
        finally:
            self._update_header()

    def write_silence(self, samples: int) -> None:
        """Append zeros. In a file they take no time, and on most disks no space."""
        if self._has_sizes:
            self._file.seek(self._form.stride * samples, os.SEEK_CUR)
            self._update_header()
        else:
            for at in range(0, samples, _SILENCE_STEP_SAMPLES):
                self._write(bytes(self._form.stride * min(_SILENCE_STEP_SAMPLES, samples - at)))

    def close(self) -> None:
        """Close the file, which is already whole."""
        self._file.close()

    def _write(self, data: bytes) -> None:
        left = memoryview(data)
        try:
            while left:
                left = left[self._file.write(left) or 0 :]
        except OSError as error:
            error.filename = str(self._path)
            raise

    def _update_header(self) -> None:
        """Make the header agree with the whole samples that are there."""
        if self._has_sizes:
            data_bytes = (self._file.tell() - self._start) // self._form.stride * self._form.stride
            opening, size = self._form.sizes(data_bytes)
            self._file.truncate(self._start + data_bytes + data_bytes % 2)
            for at, part in ((self._start - len(size), size), (0, opening)):
                self._file.seek(at)
                self._write(part)
            self._file.seek(self._start + data_bytes)


class Aligner:
    """Drops the stems' delay from their start, so that sample N of the result goes with sample N of the input."""

    def __init__(self, delay_samples: int | None) -> None:
        self._surplus = delay_samples or 0

    def trim(self, stems: np.ndarray) -> np.ndarray:
        """What is left of the next block."""
        count = min(self._surplus, len(stems))
        self._surplus -= count
        return stems[count:]
