"""Audio files, read in blocks."""

import contextlib
import io
import logging
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS

from .base import Declared, StreamInfo
from .headers import Header, read_header

log = logging.getLogger(__name__)

_BLOCK_SAMPLES = 4096
_PROBE_DEADLINE_S = 5


class _Tail(io.RawIOBase):
    """A file from `offset` on, as if that were all of it."""

    def __init__(self, file: io.FileIO, offset: int) -> None:
        self._file, self._offset = file, offset
        file.seek(offset)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset + self._offset * (whence == os.SEEK_SET), whence) - self._offset


def _ffmpeg_line(path: Path) -> str:
    """A command that decodes `path` into gtvv, with the channel count filled in if ffprobe knows it."""
    channels, name = "N", str(path) if path.is_absolute() or re.match(r"\w[^:]*$", str(path)) else f"./{path}"
    if ffprobe := shutil.which("ffprobe"):
        query = ["-protocol_whitelist", "file", "-select_streams", "a:0", "-show_entries", "stream=channels"]
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            command = [ffprobe, *query, "-of", "csv=p=0", name]
            answer = subprocess.run(
                command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_PROBE_DEADLINE_S
            ).stdout
            channels = found[0].decode() if (found := re.match(rb"[1-9]\d*", answer)) else channels
    return (
        f"ffmpeg -v error -i {shlex.quote(name)} -map 0:a:0 -ar 48000 -f f32le - | "
        f"gtvv run --stdin --rate 48000 --channels {channels} --sample-format f32"
    )


class AudioFile:
    """An open file. Raises InputError if it cannot be read as audio.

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
        if self.info.channels > MAX_CHANNELS:
            self.close()
            raise InputError(f"{path} has {self.info.channels} channels: extract at most {MAX_CHANNELS} of them")

    def blocks(self, loop: bool = False) -> Iterator[np.ndarray]:
        """Float32 (samples, channels) blocks, from the start again and again with `loop`."""
        while True:
            count = 0
            try:
                while len(block := self._file.read(_BLOCK_SAMPLES, "float32", always_2d=True)):
                    count += len(block)
                    yield block
                if not (loop and count and self._bytes.seekable()):
                    return
                self._file.seek(0)
            except soundfile.LibsndfileError as error:
                if not count:
                    raise InputError(f"cannot decode {self._path} ({error.error_string}): export it again") from error
                log.warning("%s is damaged after %.1f s, and is read that far", self._path, count / self.info.rate_hz)
                return

    def close(self) -> None:
        """Close the file."""
        self._file.close()
        self._bytes.close()

    def _read_header(self, heed_header: bool) -> Header:
        if not self._bytes.seekable():
            return Header()
        if not self._bytes.read(1):
            raise InputError(f"{self._path} is empty: record or copy it again")
        try:
            return read_header(self._bytes)
        except InputError as error:
            if heed_header:
                raise InputError(f"cannot read {self._path}: {error}") from error
            return Header()
        finally:
            self._bytes.seek(0)

    def _open(self, header: Header) -> soundfile.SoundFile:
        try:
            if not (raw := header.unfinished):
                # On Windows, libsndfile may have another C library than Python, and so other descriptors.
                return soundfile.SoundFile(self._path if self._bytes.seekable() else os.dup(self._bytes.fileno()))
            log.warning("the header of %s was never finished, so all that follows it is read as audio", self._path)
            samples = _Tail(self._bytes, raw.offset)
            return soundfile.SoundFile(samples, "r", raw.rate_hz, raw.channels, raw.subtype, "LITTLE", "RAW")
        except soundfile.LibsndfileError as error:
            reason, line = error.error_string.rstrip("."), _ffmpeg_line(self._path) if self._bytes.seekable() else ""
            cure = f"if ffmpeg can, use: {line}" if line else "pipe raw PCM to `gtvv run --stdin` instead"
            raise InputError(f"cannot read {self._path} as audio ({reason}); {cure}") from error
