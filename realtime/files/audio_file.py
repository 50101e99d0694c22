"""The files that libsndfile reads."""

import io
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from gtvv.core import InputError
from gtvv.core.input.stream import Declared, StreamInfo

from .headers import Header, read_header
from .reader import Undecodable, without_first

log = logging.getLogger(__name__)

_BLOCK_SAMPLES = 4096
_OGG_PAGE_S = 1.1  # libsndfile stumbles over the last page of some valid Opus files.


class OtherCodec(Exception):
    """libsndfile does not know the file."""


def _name(path: Path) -> str | bytes:
    """Return the path as libsndfile needs it.

    It takes a lone - for standard input, and soundfile cannot encode every name.
    """
    return os.path.abspath(path) if os.name == "nt" else os.fsencode(os.path.abspath(path))


class _Stretch(io.RawIOBase):
    """Part of a file, as if that were all of it."""

    def __init__(self, file: io.FileIO, offset: int, length: int | None) -> None:
        self._file = file
        self._offset = offset
        self._end = file.seek(0, os.SEEK_END) if length is None else offset + length
        file.seek(offset)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(memoryview(buffer)[: max(self._end - self._file.tell(), 0)]) or 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        base = {os.SEEK_SET: self._offset, os.SEEK_CUR: self._file.tell(), os.SEEK_END: self._end}[whence]
        return self._file.seek(base + offset) - self._offset


class AudioFile:
    """A Reader. Raises InputError or OtherCodec.

    Without `heed_header`, a declaration that cannot be honoured is passed over, since a flag replaces it.
    """

    def __init__(self, path: Path, heed_header: bool = True) -> None:
        self._path = path
        try:
            self._bytes = io.FileIO(path)
        except OSError as error:
            raise InputError(f"cannot open {path}: {error.strerror}; check the path and its permissions") from error
        try:
            header = self._read_header(heed_header)
            self._file = self._open(header)
        except BaseException:
            self._bytes.close()
            raise
        declared = header.declared
        if not declared and path.suffix.lower() == ".amb":
            declared = Declared("its name ends in .amb", convention="fuma")
        self.info = StreamInfo(str(path), self._file.samplerate, self._file.channels, declared=declared)
        self.samples = self._file.frames
        self.track_names = header.track_names
        self.lfe_column = header.lfe_column
        self.slate = header.slate
        self._is_fresh = True

    def blocks(self, first_sample: int) -> Iterator[np.ndarray]:
        """See Reader. A pipe can be read only once."""
        is_fresh = self._is_fresh
        self._is_fresh = False
        if self._bytes.seekable():
            return self._read(None if is_fresh and not first_sample else first_sample)
        return without_first(first_sample, self._read(None)) if is_fresh else iter(())

    def close(self) -> None:
        """Close the file."""
        self._file.close()
        self._bytes.close()

    def _read(self, first_sample: int | None) -> Iterator[np.ndarray]:
        at = first_sample or 0
        try:
            if first_sample is not None:
                self._file.seek(first_sample)
            while len(block := self._next_block()):
                at += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            if not (self._file.subtype == "OPUS" and at and self.samples - at < _OGG_PAGE_S * self.info.rate_hz):
                raise Undecodable(error.error_string) from error

    def _next_block(self) -> np.ndarray:
        if self._file.subtype != "PCM_16":
            return np.asarray(self._file.read(_BLOCK_SAMPLES, "float32", always_2d=True))
        # libsndfile's own conversion to floats is slow.
        block = self._file.read(_BLOCK_SAMPLES, "int16", always_2d=True).astype(np.float32)
        block *= 2.0**-15
        return np.asarray(block)

    def _read_header(self, heed_header: bool) -> Header:
        if not self._bytes.seekable():
            return Header()
        if not self._bytes.read(1):
            raise InputError(f"{self._path} is empty: record or copy it again")
        try:
            return read_header(self._bytes)
        except InputError as error:
            if heed_header:
                raise InputError(f"cannot read {self._path}: " + error.advice) from error
            return Header()
        finally:
            self._bytes.seek(0)

    def _open(self, header: Header) -> soundfile.SoundFile:
        try:
            if not (raw := header.raw):
                # On Windows, libsndfile may have another C library than Python, and so other descriptors.
                return soundfile.SoundFile(
                    _name(self._path) if self._bytes.seekable() else os.dup(self._bytes.fileno())
                )
            if raw.length is None:
                log.warning("the header of %s was never finished, so all that follows it is read as audio", self._path)
            samples = _Stretch(self._bytes, raw.offset, raw.length)
            return soundfile.SoundFile(samples, "r", raw.rate_hz, raw.channels, raw.subtype, "LITTLE", "RAW")
        except soundfile.LibsndfileError as error:
            reason = f"cannot read {self._path} as audio ({error.error_string.rstrip('.')})"
            if self._bytes.seekable():
                raise OtherCodec(reason) from error
            raise InputError(f"{reason}; pipe WAV or raw PCM to `gtvv run --stdin` instead") from error
