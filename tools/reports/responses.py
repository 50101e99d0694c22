"""Files that are impulse responses: each gives one frame, with its range and the walls."""

import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtvv.core import Frame, InputError
from gtvv.core.constants import MAX_RATE_HZ, MIN_RATE_HZ
from gtvv.core.diagnostics.room_advice import HEIGHT_NOT_USED
from gtvv.core.errors import option
from gtvv.core.input.blocks import without_absurd_samples
from gtvv.core.input.wiring import order_of
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.room.acoustics import Acoustics, response_acoustics
from gtvv.realtime.faults import WarnOnce

from ..compiling import share_out, showing_progress
from ..settings.inputs import encoding_for, open_file
from ..settings.record import Settings

if TYPE_CHECKING:
    from gtvv.core.pipeline.response_room import ResponseRoom
    from gtvv.realtime.files.recording import Recording

log = logging.getLogger(__name__)

_RESPONSE_S = 5.0  # The direct sound must come within this time.
_LONGEST_RESPONSE_S = 30.0
_SLICE_S = 0.02


class Reading(NamedTuple):
    """The result for one response."""

    encoding: Encoding
    frame: Frame
    acoustics: Acoustics


class Envelope:
    """Watches whether a short file rises once, at a stroke, and then only dies away."""

    def __init__(self, file: "Recording") -> None:
        self._is_short = 0 < file.samples < _LONGEST_RESPONSE_S * file.info.rate_hz
        self._slice = round(_SLICE_S * file.info.rate_hz)
        self._powers = list[np.ndarray]()
        self._left = file.samples

    def add(self, block: np.ndarray) -> None:
        """Take in the next block."""
        if self._is_short and self._left > 0:
            self._left -= len(block)
            self._powers.append(
                (np.diff(np.nan_to_num(block[:, :4]).astype(float), axis=0, prepend=0) ** 2).sum(axis=1)
            )

    def is_a_response(self) -> bool:
        """Return whether the blocks so far look like an impulse response."""
        if not (self._powers and (powers := np.concatenate(self._powers)).any()):
            return False
        slices = np.add.reduceat(powers, np.arange(0, len(powers), self._slice))
        top = int(powers.argmax()) // self._slice
        before = slices[: max(top - 3, 0)]
        after = np.convolve(slices[top:], np.ones(4))[3:]
        rises = after > 4 * np.minimum.accumulate(after) + 1e-3 * after[0]
        is_sharp = powers.max() > 20 * slices.max() / self._slice
        return bool(is_sharp and before.sum() < 0.02 * slices.sum() and not rises.any() and after[-1] < 0.1 * after[0])


def _read(file: "Recording", settings: Settings) -> Reading:
    from gtvv.core.audio.take.rest import omni_weights
    from gtvv.core.pipeline.impulse_response import read_response

    info = file.info
    count = 0
    if not MIN_RATE_HZ <= info.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{info.name} is at {info.rate_hz} Hz: resample it to {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
    encoding = encoding_for(info, settings)
    envelope = Envelope(file)
    blocks = []
    for block in file.blocks():
        blocks.append(block[:, : encoding.matrix.shape[1]])
        envelope.add(block)
        if (count := count + len(block)) >= _RESPONSE_S * info.rate_hz:
            break
    samples = without_absurd_samples(np.concatenate(blocks or [np.zeros((0, 0), np.float32)]))
    frame = read_response(samples, info.rate_hz, encoding)
    acoustics = Acoustics()
    if frame.sources:
        omni = samples @ omni_weights(encoding, (samples**2).sum(axis=0))
        acoustics = response_acoustics(omni, info.rate_hz, frame.time_s)
    if frame.sources and not envelope.is_a_response() and file.samples < _LONGEST_RESPONSE_S * info.rate_hz:
        log.warning("%s does not look like an impulse response: a sweep must be deconvolved first", info.name)
    time_s = round(frame.time_s + file.first_sample / info.rate_hz, 5)
    return Reading(encoding, Frame(0, time_s, frame.sources, rt60_s=acoustics.rt60_s), acoustics)


def _room_for(encoding: Encoding, settings: Settings) -> "ResponseRoom":
    from gtvv.core.pipeline.response_room import ResponseRoom

    if settings.mic_height_m and encoding.shape.dimensions < 3:
        log.info("%s", HEIGHT_NOT_USED)
    return ResponseRoom(encoding, settings.mic_height_m)


def read_alone(file: "Recording", settings: Settings) -> Reading:
    """Read one response, with a room of its own. Raises InputError."""
    encoding, frame, acoustics = _read(file, settings)
    frame = (room := _room_for(encoding, settings)).locate(frame)
    WarnOnce(f"{file.info.name}: ").log(room.findings)
    return Reading(encoding, frame, acoustics)


def read_together(takes: Sequence[Sequence[Path]], settings: Settings) -> list[Reading | InputError]:
    """Responses of one room. Each is located twice, so that the first knows of the last."""
    readings: list[Reading | InputError] = []
    first: Encoding | None = None
    for paths in takes:
        try:
            with contextlib.closing(open_file(paths, settings)) as file:
                reading = _read(file, settings)
            if order_of(first := first or reading.encoding) != order_of(reading.encoding):
                raise InputError(
                    f"{paths[0]} is of another order than the first: drop "
                    + option("same-room")
                    + ", or give "
                    + option("order")
                )
            readings.append(reading)
        except InputError as error:
            readings.append(error)
    if not first:
        return readings
    room = _room_for(first, settings)
    with showing_progress() as progress:
        share_out(progress, ["default"])
        for _ in range(2):
            located = [r._replace(frame=room.locate(r.frame)) if isinstance(r, Reading) else r for r in readings]
    WarnOnce().log(room.findings)
    return located
