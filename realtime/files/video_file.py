"""Video files and the codecs that libsndfile lacks, through PyAV."""

import io
import logging
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.errors import option
from gtvv.core.input.stream import Declared, StreamInfo

from .reader import Undecodable, without_first
from .slate import Slate, from_timecode
from .spatial_box import read_spatial_boxes

log = logging.getLogger(__name__)

_TAKEN = "WAV, or else W64, CAF, FLAC, Ogg, Opus, WavPack, MP4, MOV, WebM or MKV"
# Playlists and the like would open other files, or the network.
_GUARDS = {"protocol_whitelist": "none", "format_whitelist": "mov,matroska,wv,ogg,aac,flac,caf,wav,w64,mxf,avi,mpegts"}
# Before PyAV 19, a tag that is not UTF-8 is an error unless it is told otherwise.
_LENIENCE: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
_YOUTUBE_COLUMNS = (2, 1, 4, 0)
_LOSSLESS = ("pcm_", "wavpack", "flac", "alac")


def _as_floats(frame: Any) -> np.ndarray:
    samples = frame.to_ndarray()
    samples = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
    if samples.dtype.kind != "f":
        half = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half - (samples.dtype.kind == "u")
    return np.ascontiguousarray(samples, np.float32)


def _channels(stream: Any) -> int:
    return int(stream.codec_context.layout.nb_channels)


def _declared(stream: Any, boxes: dict[int, Declared]) -> Declared | None:
    if stream.index in boxes:
        return boxes[stream.index]
    if stream.codec_context.layout.name.startswith("ambisonic"):
        return Declared("its codec says so", convention="ambix")
    is_youtube = "Google" in stream.metadata.get("handler_name", "") and stream.codec_context.name == "aac"
    if is_youtube and _channels(stream) == 6:
        return Declared("YouTube stores Ambisonics as 5.1", columns=_YOUTUBE_COLUMNS)
    return None


def _slate(container: Any, rate_hz: int) -> Slate:
    tags = {key.lower(): text for part in (container, *container.streams) for key, text in part.metadata.items()}
    picture_rate = next((video.base_rate for video in container.streams.video), None)
    # PyAV has a rational type of its own, which cannot be rounded.
    frames_per_second = Fraction(picture_rate.numerator, picture_rate.denominator) if picture_rate else None
    return from_timecode(tags.get("timecode", ""), frames_per_second, rate_hz)


class VideoFile:
    """A Reader of one audio track, counted from 1. Unless told, it takes one marked as Ambisonic, or the widest."""

    track_names: tuple[str, ...] = ()

    def __init__(self, path: Path, track: int | None, refusal: str) -> None:
        self._path = path
        self._bytes = io.FileIO(path)
        try:
            boxes = read_spatial_boxes(self._bytes)
            with self._open() as container:
                stream = self._choose([*container.streams.audio], boxes, track)
                self._index = stream.index
                declared = _declared(stream, boxes)
                codec = stream.codec_context
                self.info = StreamInfo(str(path), codec.rate, _channels(stream), declared=declared)
                self.samples = round((container.duration or 0) / av.time_base * codec.rate)
                self.slate = _slate(container, codec.rate)
                is_lossy = not codec.name.startswith(_LOSSLESS)
                # A damaged header can claim billions of channels. The caller refuses such a file.
                names = [each.name for each in codec.layout.channels] if self.info.channels <= MAX_CHANNELS else []
                self.lfe_column = names.index("LFE") if is_lossy and "LFE" in names else None
        except BaseException as error:
            self._bytes.close()
            if isinstance(error, av.FFmpegError | OSError):
                raise InputError(f"{refusal}; it is not a video either, so export it as {_TAKEN}") from error
            raise

    def blocks(self, first_sample: int) -> Iterator[np.ndarray]:
        """See Reader. It decodes from the start, which is exact and far quicker than the analysis."""
        return without_first(first_sample, self._decode())

    def close(self) -> None:
        """Close the file."""
        self._bytes.close()

    def _open(self) -> Any:
        self._bytes.seek(0)
        return av.open(self._bytes, "r", container_options=_GUARDS, **_LENIENCE)

    def _choose(self, streams: list[Any], boxes: dict[int, Declared], track: int | None) -> Any:
        usable = [
            stream for stream in streams if stream.codec_context and _channels(stream) and stream.codec_context.rate
        ]
        if not usable:
            raise InputError(f"{self._path} has no audio track that can be decoded: export it as WAV")
        listing = "; ".join(f"{streams.index(s) + 1}: {_channels(s)} channels, {s.codec_context.name}" for s in usable)
        if track and not (track <= len(streams) and streams[track - 1] in usable):
            raise InputError(f"{self._path} has no audio track {track}: give " + option("track") + f" one of {listing}")
        stream = streams[track - 1] if track else max(usable, key=lambda s: (bool(_declared(s, boxes)), _channels(s)))
        if len(streams) > 1:
            number = streams.index(stream) + 1
            log.info(
                "%s: using audio track %d of (%s); %s", self._path, number, listing, option("track") + " takes another"
            )
        return stream

    def _decode(self) -> Iterator[np.ndarray]:
        try:
            with self._open() as container:
                for frame in container.decode(container.streams[self._index]):
                    if (frame.rate, frame.layout.nb_channels) != (self.info.rate_hz, self.info.channels):
                        raise Undecodable("its rate or channels change")
                    if frame.samples:
                        yield _as_floats(frame)
        except av.FFmpegError as error:
            raise Undecodable(error.strerror) from error
