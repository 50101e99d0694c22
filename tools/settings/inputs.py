"""From a stream and the settings to an analyser. A flag wins over what a file says of itself."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_ORDER
from gtvv.core.input.encoding import MAX_FUMA_ORDER, Encoding, ambix_to_n3d, from_convention, highest_order
from gtvv.core.microphone.general import effective_order
from gtvv.core.microphone.open_array import OpenArray
from gtvv.core.microphone.presets import presets_for_device
from gtvv.realtime.sources.base import Declared, StreamInfo

if TYPE_CHECKING:
    from gtvv.core import Analyzer
    from gtvv.realtime.sources.audio_file import AudioFile

log = logging.getLogger(__name__)

_NAMES = {"ambix": "AmbiX", "n3d": "N3D", "fuma": "FuMa"}
_FUMA_CHANNELS = (4, 6, 8, 9, 11, 16, 18)  # of each .amb layout that has height
_HEAD_LOCKED = 2

Note = Callable[[str], None]


def open_file(path: Path, args: argparse.Namespace) -> "AudioFile":
    """An audio file, whose header counts unless a flag replaces it."""
    from gtvv.realtime.sources.audio_file import AudioFile

    return AudioFile(path, heed_header=not (args.format or args.array))


def make_analyzer(
    info: StreamInfo, args: argparse.Namespace, stems: bool = False, look_ahead: bool = False
) -> "Analyzer":
    """Says what was detected and left out. Raises InputError if the stream cannot be what the settings say."""
    notes: list[str] = []
    advice = preset_advice(info.name) if info.is_device and not (args.array or args.format) else ""
    try:
        encoding = _encoding(info, args, notes.append)
    except InputError as error:
        if advice:
            raise InputError(f"{error}; by its name, this device needs {advice}") from error
        raise
    if advice:
        log.warning("%s: by its name, this gives raw capsules and not Ambisonics: add %s", info.name, advice)
    from gtvv.core import Analyzer
    from gtvv.core.input.rotation import MOUNTS, orientation_matrix, rotated

    if args.rotate or args.mount:
        rotation = orientation_matrix(*args.rotate or (0, 0, 0)) @ orientation_matrix(*MOUNTS[args.mount or "upright"])
        encoding = rotated(encoding, rotation)
    order, helpers = (
        highest_order(len(encoding.matrix)) if encoding.is_ambisonic else effective_order(len(encoding.matrix)),
        {"max_sources": args.max_sources, "mic_height_m": args.mic_height, "ignore": args.ignore},
    )
    try:
        analyzer = Analyzer(
            order, info.rate_hz, args.method, encoding=encoding, stems=stems, look_ahead=look_ahead, **helpers
        )
    except InputError as error:
        raise InputError(f"{info.name}: {error}") from error
    for note in notes:
        log.info("%s: %s", info.name, note)
    return analyzer


def _encoding(info: StreamInfo, args: argparse.Namespace, note: Note) -> Encoding:
    if args.format and args.array:
        raise InputError("--format is for Ambisonic channels and --array for raw capsules: give one of them")
    columns = args.inputs or range(info.channels)
    if max(columns) >= info.channels:
        raise InputError(f"--inputs asks for channel {max(columns) + 1}, but {info.name} has {info.channels} channels")
    subject = f"{'--inputs' if args.inputs else info.name} has {len(columns)} channel{'s' * (len(columns) != 1)}"
    spares_expected = info.is_device and not args.inputs
    declared = _declaration(info.declared, args, note)
    if choice := args.array or declared.array:
        from .array_file import load_array

        array = load_array(choice)
        encoding = array.encoding(args.order or array.highest_order())
        if isinstance(array, OpenArray) and not args.inputs and (own := _own_columns(array, info)):
            note(f"the capsules of {array.name} are channels {', '.join(str(column + 1) for column in own)}")
            return encoding.picking(own)
        _check_capsule_count(array.name, array.capsule_count, len(columns), spares_expected, subject)
    elif declared.matrix is not None:
        encoding = _from_matrix(declared.matrix, len(columns), args.order, subject)
    else:
        convention = args.format or declared.convention or "ambix"
        encoding = from_convention(convention, _order(convention, len(columns), args.order, spares_expected, subject))
    if not args.order and (used := encoding.matrix.shape[1]) < len(columns):
        note(f"using the first {used} of {len(columns)} channels")
    return encoding.picking(columns)


def _declaration(declared: Declared | None, args: argparse.Namespace, note: Note) -> Declared:
    if not declared:
        return Declared("")
    what = f"raw capsules (--array {declared.array})" if declared.array else _NAMES[declared.convention or "ambix"]
    if args.format or args.array:
        note(f"looks like {what}, because {declared.reason}, but --{'format' if args.format else 'array'} wins")
        return Declared("")
    note(f"read as {what}, because {declared.reason}")
    if declared.position and not (args.mount or args.rotate):
        note(f"the microphone's position was {declared.position!r}, which is not applied: give --mount or --rotate")
    return declared


def _order(convention: str, channels: int, wanted: int | None, spares_expected: bool, subject: str) -> int:
    if convention == "fuma" and channels in (3, 5, 7) and not spares_expected:
        raise InputError(f"{subject}, which is FuMa without height: a full first order (W X Y Z) is needed")
    if channels < ((wanted or 1) + 1) ** 2:
        cure = "lower --order" if channels >= 4 else "use an Ambisonic microphone or recording"
        raise InputError(f"{subject}, but order {wanted or 1} needs {((wanted or 1) + 1) ** 2}: {cure}")
    highest = MAX_FUMA_ORDER if convention == "fuma" else MAX_ORDER
    if wanted and wanted > highest:
        raise InputError(f"FuMa ends at order {highest}: lower --order, or use another --format")
    held = highest_order(channels)
    regular = channels in _FUMA_CHANNELS if convention == "fuma" else channels - (held + 1) ** 2 in (0, _HEAD_LOCKED)
    if not (regular or wanted or spares_expected):
        raise InputError(
            f"{subject}, which is no {_NAMES[convention]} order (4, 9, 16...): give --array for raw capsules, "
            "--inputs to pick channels, or --order to take the first ones"
        )
    return wanted or min(held, highest)


def _own_columns(array: OpenArray, info: StreamInfo) -> tuple[int, ...]:
    """Where the capsules are, if the stream has all its device's channels and they are not simply in order."""
    is_whole = info.channels == array.device_channels or info.is_device or not array.device_channels
    is_plain = array.columns == tuple(range(info.channels))
    return array.columns if is_whole and not is_plain and max(array.columns, default=0) < info.channels else ()


def _check_capsule_count(name: str, capsules: int, channels: int, spares_expected: bool, subject: str) -> None:
    if channels < capsules:
        raise InputError(
            f"{subject}, but {name} has {capsules} capsules: check --array, and that the device gives its raw channels"
        )
    if channels > capsules + _HEAD_LOCKED and not spares_expected:
        raise InputError(f"{subject}, but {name} has {capsules} capsules: check --array, or pick them with --inputs")


def preset_advice(device_name: str) -> str:
    """The flags for a device whose name shows what it is, or nothing."""
    return " or ".join(f"--array {preset}" for preset in presets_for_device(device_name))


def _from_matrix(matrix: np.ndarray, channels: int, wanted: int | None, subject: str) -> Encoding:
    held = min(highest_order(len(matrix)), MAX_ORDER)
    if channels < matrix.shape[1]:
        raise InputError(f"{subject}, but the file's matrix needs {matrix.shape[1]}: drop --inputs, or give --format")
    if wanted and wanted > held:
        raise InputError(f"the file's matrix gives order {held}: lower --order")
    order = wanted or held
    return Encoding(ambix_to_n3d(order) @ matrix[: (order + 1) ** 2], kind="matrix")
