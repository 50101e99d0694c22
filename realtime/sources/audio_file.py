"""Audio files, read in blocks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from gtvv.core import InputError

from .base import StreamInfo

_BLOCK_SAMPLES = 8192


class AudioFile:
    """An open file. Raises InputError if it cannot be read as audio."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = soundfile.SoundFile(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot open {path}: {error.strerror}; check the path and its permissions") from error
        except soundfile.LibsndfileError as error:
            raise InputError(f"cannot read {path} as audio ({error.error_string}): convert it to WAV") from error
        self.info = StreamInfo(str(path), self._file.samplerate, self._file.channels)
        self.samples = self._file.frames

    def blocks(self, loop: bool = False) -> Iterator[np.ndarray]:
        """Float32 (samples, channels) blocks, from the start again and again with `loop`."""
        while True:
            while len(block := self._file.read(_BLOCK_SAMPLES, "float32", always_2d=True)):
                yield block
            if not loop or not self.samples:
                return
            self._file.seek(0)

    def close(self) -> None:
        """Close the file."""
        self._file.close()
