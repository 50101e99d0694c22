"""From the settings to an open file and its analysis."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gtvv.core import InputError
from gtvv.core.input.stream import StreamInfo
from gtvv.core.input.wiring import encoding_of
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.microphone.presets import presets_for_device
from gtvv.core.settings import AnalysisSettings

from .record import Settings

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline
    from gtvv.realtime.files.recording import Recording

log = logging.getLogger(__name__)


def open_file(paths: Sequence[Path], settings: Settings) -> "Recording":
    """Open one file, or the files of one take. What a header says counts unless an option replaces it."""
    from gtvv.realtime.files.recording import Excerpt, Recording

    excerpt = Excerpt(settings.track, settings.start_s, settings.duration_s)
    return Recording(paths, excerpt, heed_header=not (settings.format or settings.array))


def reference_of(info: StreamInfo, settings: AnalysisSettings) -> tuple[int, ...]:
    """The columns that carry what is played. A JACK client has ports of its own for those, after the others."""
    return tuple(range(info.channels - info.references, info.channels)) or settings.reference


def preset_advice(device_name: str) -> str:
    """The flags for a device whose name shows what it is, or nothing."""
    return " or ".join(f"--array {preset}" for preset in presets_for_device(device_name))


def encoding_for(info: StreamInfo, settings: AnalysisSettings) -> Encoding:
    """Logs what was detected and left out. Raises InputError if the stream cannot be what the settings say."""
    is_described = settings.format or settings.array
    if info.declared and info.declared.refusal and not (is_described or settings.inputs):
        raise InputError(f"cannot read {info.name}: " + info.declared.refusal)
    notes: list[str] = []
    preset = preset_advice(info.name) if info.is_device and not is_described else ""
    try:
        encoding = encoding_of(info, settings, notes.append)
    except InputError as error:
        if preset:
            raise InputError(error.advice + f"; by its name, this device needs {preset}") from error
        raise
    if preset:
        log.warning("%s: by its name, this gives raw capsules and not Ambisonics: add %s", info.name, preset)
    if info.declared and info.declared.warning and not settings.inputs:
        log.warning("%s: %s", info.name, info.declared.warning)
    for note in notes:
        log.info("%s: %s", info.name, note)
    return encoding


def make_pipeline(
    info: StreamInfo, settings: Settings, stems: bool = False, look_ahead: bool = False, has_feed: bool = False
) -> "Pipeline":
    """The analysis of a stream. Raises InputError as `encoding_for` does."""
    settings = dataclasses.replace(settings, reference=reference_of(info, settings), max_sources=settings.stem_channels)
    encoding = encoding_for(info, settings)
    from gtvv.core.pipeline.stream import Pipeline

    try:
        return Pipeline(settings, info.rate_hz, encoding, stems, look_ahead, has_feed)
    except InputError as error:
        raise InputError(f"{info.name}: " + error.advice) from error
