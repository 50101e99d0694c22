"""A take, in one file of any kind or in a file for each track."""

import contextlib
import logging
import math
import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.errors import option
from gtvv.core.input.stream import StreamInfo

from .audio_file import AudioFile, OtherCodec
from .reader import Reader, Undecodable
from .recorder_notes import from_track_names

log = logging.getLogger(__name__)

_LFE_TEST_S = 3.0
_LFE_TREBLE_SHARE = 1e-3  # A filtered channel has less than this share of the treble of the channel that has most.


@dataclass(frozen=True)
class Excerpt:
    """The part of a file that is wanted."""

    track: int | None = None
    start_s: float = 0.0
    duration_s: float | None = None


def _open(path: Path, track: int | None, heed_header: bool) -> Reader:
    try:
        file = AudioFile(path, heed_header)
    except OtherCodec as refusal:
        try:
            from .video_file import VideoFile
        except ImportError as error:
            cure = "for video and other codecs, run pip install '.[video]' in gtvv's source folder"
            raise InputError(f"{refusal}; {cure}") from error
        return VideoFile(path, track, str(refusal))
    if track not in (None, 1):
        file.close()
        raise InputError(
            f"{path} has one audio track: drop " + option("track") + ", and pick its channels with " + option("inputs")
        )
    return file


def _in_track_order(paths: Sequence[Path]) -> Sequence[Path]:
    """Return the files in the order of their numbers. A shell's wildcard puts track 10 before track 2."""
    names = [str(path) for path in paths]
    if len({re.sub(r"\d+", "", name) for name in names}) > 1:
        return paths
    counted = sorted(paths, key=lambda path: [int(digits) for digits in re.findall(r"\d+", str(path))])
    by_letters = (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name)))
    if counted == list(paths) or names not in by_letters:
        return paths
    log.info("the files are taken in the order of their numbers, from %s to %s", counted[0], counted[-1])
    return counted


class _Joined:
    """A Reader of several files side by side."""

    lfe_column: int | None = None

    def __init__(self, files: Sequence[Reader]) -> None:
        self._files = files
        first = files[0].info
        self.slate = files[0].slate
        for file in files:
            if file.info.rate_hz != first.rate_hz:
                rates = f"{file.info.name} is at {file.info.rate_hz} Hz and {first.name} at {first.rate_hz} Hz"
                raise InputError(f"{rates}: join only the files of one take")
        self.samples = min(file.samples for file in files)
        if (spread := max(file.samples for file in files) - self.samples) > 0:
            log.warning("the files differ in length by %.3f s: check that they are of one take", spread / first.rate_hz)
        self.track_names = tuple(name for file in files for name in self._names(file))
        declared = from_track_names(self.track_names)
        name = f"{first.name} and {len(files) - 1} more"
        self.info = StreamInfo(name, first.rate_hz, len(self.track_names), declared=declared)

    def blocks(self, first_sample: int) -> Iterator[np.ndarray]:
        streams = [file.blocks(first_sample) for file in self._files]
        held = [np.zeros((0, 0), np.float32)] * len(streams)
        while True:
            held = [block if len(block) else next(stream, block) for block, stream in zip(held, streams, strict=True)]
            if not (count := min(map(len, held))):
                return
            yield np.hstack([block[:count] for block in held])
            held = [block[count:] for block in held]

    def close(self) -> None:
        for file in self._files:
            file.close()

    @staticmethod
    def _names(file: Reader) -> Sequence[str]:
        if len(file.track_names) == file.info.channels:
            return file.track_names
        return [Path(file.info.name).stem] if file.info.channels == 1 else [""] * file.info.channels


class Recording:
    """An open take. Raises InputError if the files cannot be read as audio, or do not hold the excerpt."""

    def __init__(self, paths: Sequence[Path], excerpt: Excerpt | None = None, heed_header: bool = True) -> None:
        excerpt = excerpt or Excerpt()
        if not 1 <= len(paths) <= MAX_CHANNELS or len(set(paths)) < len(paths):
            raise InputError(f"a take has 1 to {MAX_CHANNELS} files: name each of them once")
        if not (
            0 <= excerpt.start_s < math.inf and 0 < (1 if excerpt.duration_s is None else excerpt.duration_s) < math.inf
        ):
            raise InputError("the start must be 0 s or later, and the duration more than 0 s")
        with contextlib.ExitStack() as opened:
            files = []
            for path in _in_track_order(paths):
                files.append(file := _open(path, excerpt.track, heed_header))
                opened.callback(file.close)
            self._reader: Reader = _Joined(files) if len(files) > 1 else files[0]
            info = self._reader.info
            self.info = info
            self.path = paths[0]
            self.slate = self._reader.slate
            if info.channels > MAX_CHANNELS:
                raise InputError(f"{info.name} has {info.channels} channels: extract at most {MAX_CHANNELS} of them")
            self.first_sample = round(excerpt.start_s * info.rate_hz)
            if self.first_sample >= self._reader.samples > 0:
                raise InputError(
                    f"{info.name} lasts {self._reader.samples / info.rate_hz:.1f} s: give an earlier start"
                )
            self._wanted_samples = round(excerpt.duration_s * info.rate_hz) if excerpt.duration_s else 2**63
            # The excerpt's length, as far as the header tells.
            self.samples = min(max(self._reader.samples - self.first_sample, 0), self._wanted_samples)
            opened.pop_all()

    def blocks(self, loop: bool = False) -> Iterator[np.ndarray]:
        """Float32 (samples, channels) blocks, from the start again and again with `loop`."""
        count = yield from self._once(self._watching_lfe(self._reader.blocks(self.first_sample)))
        if loop and not count:
            raise InputError(f"{self.info.name} holds no samples, so there is nothing to loop: record or copy it again")
        while loop and count:
            count = yield from self._once(self._reader.blocks(self.first_sample), is_repeat=True)

    def close(self) -> None:
        """Close the files."""
        self._reader.close()

    def _once(self, blocks: Iterator[np.ndarray], is_repeat: bool = False) -> Generator[np.ndarray, None, int]:
        count = 0
        try:
            for block in blocks:
                yield block[: self._wanted_samples - count]
                if (count := count + len(block)) >= self._wanted_samples:
                    break
        except Undecodable as error:
            if not count:
                raise InputError(f"cannot decode {self.info.name} ({error}): export it again") from error
            if not is_repeat:
                end_s = (self.first_sample + count) / self.info.rate_hz
                log.warning("%s is damaged after %.1f s, and is read that far", self.info.name, end_s)
        return count

    def _watching_lfe(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass the blocks on, and warn if a channel went through an LFE filter, which depends on the encoder's
        settings.
        """
        lfe = self._reader.lfe_column
        declared = self.info.declared
        if lfe is not None and lfe in ((declared and declared.columns) or range(self.info.channels)):
            treble = np.zeros(self.info.channels)
            heard_s = 0.0
            for block in blocks:
                treble += (np.diff(block, 3, axis=0) ** 2).sum(axis=0)
                heard_s += block.any() * len(block) / self.info.rate_hz
                yield block
                if heard_s > _LFE_TEST_S:
                    break
            if treble[lfe] < _LFE_TREBLE_SHARE * treble.max():
                cure = "use the original, or an export that is not 5.1; for a file from YouTube, try "
                cure += option("inputs", "3,2,5,1")
                cause = f"channel {lfe + 1} seems to have gone through the LFE filter, so directions will be wrong"
                log.warning("%s: %s: %s", self.info.name, cause, cure)
        yield from blocks
