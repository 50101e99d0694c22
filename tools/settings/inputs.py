"""From the settings to an open file and an analyser."""

import argparse
import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gtvv.core import InputError
from gtvv.core.errors import advice
from gtvv.core.input.stream import StreamInfo
from gtvv.core.input.wiring import Wiring, order_of
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.microphone.presets import presets_for_device

if TYPE_CHECKING:
    from gtvv.core import Analyzer
    from gtvv.realtime.files.recording import Recording

log = logging.getLogger(__name__)


def open_file(paths: Sequence[Path], args: argparse.Namespace) -> "Recording":
    """One file, or the files of one take. A header counts unless a flag replaces it."""
    from gtvv.realtime.files.recording import Excerpt, Recording

    excerpt = Excerpt(args.track, args.start or 0.0, args.duration)
    return Recording(paths, excerpt, heed_header=not (args.format or args.array))


def wiring_of(args: argparse.Namespace) -> Wiring:
    """The input options among the settings."""
    return Wiring(args.order, args.format, args.array, args.inputs, args.mount, args.rotate, args.reference or ())


def reference_of(info: StreamInfo, args: argparse.Namespace) -> tuple[int, ...]:
    """The columns that carry what is played."""
    return tuple(range(info.channels - info.references, info.channels)) or args.reference or ()


def preset_advice(device_name: str) -> str:
    """The flags for a device whose name shows what it is, or nothing."""
    return " or ".join(f"--array {preset}" for preset in presets_for_device(device_name))


def encoding_for(info: StreamInfo, wiring: Wiring) -> Encoding:
    """Logs what was detected and left out. Raises InputError if the stream cannot be what the settings say."""
    if info.declared and info.declared.refusal and not (wiring.format or wiring.array or wiring.inputs):
        raise InputError(f"cannot read {info.name}: {info.declared.refusal}")
    notes: list[str] = []
    preset = preset_advice(info.name) if info.is_device and not (wiring.array or wiring.format) else ""
    try:
        encoding = wiring.encoding(info, notes.append)
    except InputError as error:
        if preset:
            raise InputError(f"{error}; by its name, this device needs {preset}") from error
        raise
    if preset:
        log.warning("%s: by its name, this gives raw capsules and not Ambisonics: add %s", info.name, preset)
    if info.declared and info.declared.warning and not wiring.inputs:
        log.warning("%s: %s", info.name, info.declared.warning)
    for note in notes:
        log.info("%s: %s", info.name, advice(note))
    return encoding


def make_analyzer(
    info: StreamInfo, args: argparse.Namespace, stems: bool = False, look_ahead: bool = False
) -> "Analyzer":
    """Raises InputError as `encoding_for` does."""
    wiring = dataclasses.replace(wiring_of(args), reference=reference_of(info, args))
    encoding = encoding_for(info, wiring)
    from gtvv.core import Analyzer

    helpers = {"max_sources": args.max_sources, "mic_height_m": args.mic_height, "ignore": args.ignore}
    try:
        return Analyzer(
            order_of(encoding),
            info.rate_hz,
            args.method,
            encoding=encoding,
            stems=stems,
            look_ahead=look_ahead,
            seat=args.seat,
            reference=[column + 1 for column in wiring.reference],
            **helpers,
        )
    except InputError as error:
        raise InputError(f"{info.name}: {error}") from error
