"""From a stream and what the user says of it to an encoding. The user wins over what a file says of itself."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..constants import MAX_CHANNELS, MAX_ORDER, MAX_REFERENCES
from ..errors import InputError
from ..microphone.capsules import CapsuleArray
from ..microphone.encoding import MAX_FUMA_ORDER, Encoding, ambix_to_n3d, from_convention, highest_order
from ..microphone.findings import LEFT_OUT, numbered
from ..microphone.general import effective_order
from ..microphone.measured_array import MeasuredArray
from ..microphone.open_array import OpenArray
from ..microphone.presets import PRESETS
from .stream import Declared, StreamInfo

_NAMES = {"ambix": "AmbiX", "n3d": "N3D", "fuma": "FuMa"}
_MOUNTS = ("upright", "inverted", "endfire")
_FUMA_CHANNELS = (4, 6, 8, 9, 11, 16, 18)  # of each .amb layout that has height
_HEAD_LOCKED = 2
_NO_COLUMN = -1

Note = Callable[[str], None]
AnyArray = CapsuleArray | OpenArray | MeasuredArray


def parse_channels(text: str) -> list[int]:
    """Indices from 0, out of numbers and ranges from 1. A capsule that is left out has -1."""
    columns: list[int] = []
    for part in text.split(",", MAX_CHANNELS):
        if part.strip() == LEFT_OUT:
            columns.append(_NO_COLUMN)
            continue
        ends = [end.strip() for end in part.split("-", 1)]
        if bad := [end for end in ends if not (end.isdecimal() and len(end) < 9 and 1 <= int(end) <= MAX_CHANNELS)]:
            raise InputError(f"{bad[0]!r} will not do: use a whole number from 1 to {MAX_CHANNELS}")
        first, last = int(ends[0]) - 1, int(ends[-1]) - 1
        step = 1 if last >= first else -1
        columns += range(first, last + step, step)
    if len(used := [column for column in columns if column != _NO_COLUMN]) > len(set(used)) or not used:
        raise InputError(f"{text!r} names a channel twice, or none: list each once, as in 5-8 or 1,4,2,3")
    return columns


def reference_columns(given: str | int | Sequence[int] | None) -> tuple[int, ...]:
    """Indices from 0, out of channels from 1. Raises InputError."""
    try:
        listed = [] if given is None else [given] if isinstance(given, str | int) else [*given]
        columns = parse_channels(",".join(map(str, listed))) if listed else []
    except TypeError as error:
        raise InputError("reference= counts channels from 1, as in [7, 8]") from error
    if len(columns) > MAX_REFERENCES or _NO_COLUMN in columns:
        raise InputError(f"give 1 to {MAX_REFERENCES} channels that carry what is played, as in 7,8")
    return tuple(columns)


def check_reference(reference: Sequence[int], microphone: Sequence[int] | np.ndarray) -> None:
    """Raises InputError if a column is in both."""
    if shared := [column + 1 for column in reference if column in microphone]:
        raise InputError(
            f"channel {shared[0]} is one of the microphone's own, so as a reference it would take the talkers out too: "
            "give --reference the channels that carry only what is played, and --inputs those of the capsules"
        )


def _word(name: str, given: object, choices: Sequence[str]) -> str | None:
    if given is not None and str(given).lower() not in choices:
        raise InputError(f"{name}={given!r} will not do: use one of {', '.join(choices)}")
    return None if given is None else str(given).lower()


@dataclass(frozen=True)
class Wiring:
    """The input options. `inputs` and `reference` count from 0."""

    order: int | None = None
    format: str | None = None
    array: str | Path | AnyArray | None = None
    inputs: Sequence[int] | None = None
    mount: str | None = None
    rotate: Sequence[float] | None = None
    reference: tuple[int, ...] = ()

    @classmethod
    def from_arguments(cls, order: int | None, **given: Any) -> "Wiring":
        """Checks what a Python program gave, where channels count from 1 as in the flags."""
        array, inputs, rotate = given.get("array"), given.get("inputs"), given.get("rotate")
        if order is not None and order not in range(1, MAX_ORDER + 1):
            raise InputError(f"order {order} is not supported: use a whole number from 1 to {MAX_ORDER}")
        if isinstance(array, str) and array.lower() in PRESETS:
            array = array.lower()
        elif isinstance(array, str | os.PathLike) and (Path(array).suffix or Path(array).exists()):
            array = Path(array)
        elif not isinstance(array, AnyArray | None):
            raise InputError(f"array={array!r} will not do: use one of {', '.join(PRESETS)}, or the path of a file")
        try:
            if inputs is not None:
                inputs = parse_channels(inputs if isinstance(inputs, str) else ",".join(map(str, inputs)))
        except (InputError, TypeError) as error:
            raise InputError(f"inputs= counts channels from 1, as in [5, 6, 7, 8] or '5-8': {error}") from error
        try:
            if rotate is not None:
                yaw, pitch, roll = rotate = [*map(float, rotate.split(",") if isinstance(rotate, str) else rotate)]
                math.floor(yaw + pitch + roll)  # refuses NaN and infinity
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError("rotate= takes yaw, pitch and roll in degrees, as in (90, 0, 0)") from error
        convention, mount = _word("format", given.get("format"), [*_NAMES]), _word("mount", given.get("mount"), _MOUNTS)
        return cls(
            order and int(order), convention, array, inputs, mount, rotate, reference_columns(given.get("reference"))
        )

    def channels_needed(self) -> int:
        """For a stream that can have any number."""
        return max(self._microphone_channels(), max(self.reference, default=0) + 1)

    def _microphone_channels(self) -> int:
        if self.inputs:
            return max(self.inputs) + 1
        if not self.array:
            return ((self.order or 1) + 1) ** 2
        array = _loaded(self.array)
        return max(array.columns) + 1 if isinstance(array, OpenArray) and array.columns else array.capsule_count

    def encoding(self, info: StreamInfo, note: Note) -> Encoding:
        """Tells `note` what was detected and left out. Raises InputError if the stream cannot be what is said."""
        from ..microphone.rotation import MOUNTS, orientation_matrix, rotated

        encoding = (_beside_a_reference if self.reference else _unturned)(info, self, note)
        if not (self.rotate or self.mount):
            return encoding
        turn = orientation_matrix(*self.rotate or (0, 0, 0)) @ orientation_matrix(*MOUNTS[self.mount or "upright"])
        return rotated(encoding, turn)


def order_of(encoding: Encoding) -> int:
    """The order at which an encoding is analysed in full."""
    return (highest_order if encoding.is_ambisonic else effective_order)(len(encoding.matrix))


def _loaded(choice: str | Path | AnyArray) -> AnyArray:
    from ..descriptions.array_file import load_array

    return load_array(choice) if isinstance(choice, str | Path) else choice


def _unturned(info: StreamInfo, wiring: Wiring, note: Note) -> Encoding:
    if wiring.format and wiring.array:
        raise InputError("--format is for Ambisonic channels and --array for raw capsules: give one of them")
    declared = _declaration(info.declared, wiring, note)
    columns = wiring.inputs or declared.columns or range(info.channels)
    if max(columns) >= info.channels:
        raise InputError(f"--inputs asks for channel {max(columns) + 1}, but {info.name} has {info.channels} channels")
    subject = f"{'--inputs' if wiring.inputs else info.name} has {len(columns)} channel{'s' * (len(columns) != 1)}"
    spares_expected = info.is_device and not wiring.inputs
    if choice := wiring.array or declared.array:
        array = _loaded(choice)
        if wiring.inputs and _NO_COLUMN in (columns := _with_gaps(array, wiring.inputs)):
            return _without_some(array, columns, wiring.order, note)
        encoding = array.encoding(wiring.order or array.highest_order())
        if isinstance(array, OpenArray) and not wiring.inputs and (own := _own_columns(array, info)):
            note(f"the capsules of {array.name} are channels {_listed(own)}")
            encoding = encoding.picking([columns[i] for i in own] if len(columns) == info.channels else own)
            spare = max(array.device_channels * (info.channels >= array.device_channels) - encoding.matrix.shape[1], 0)
            return dataclasses.replace(encoding, matrix=np.pad(encoding.matrix, ((0, 0), (0, spare))))  # for a shift
        _check_capsule_count(array.name, array.capsule_count, len(columns), spares_expected, subject)
    elif _NO_COLUMN in columns:
        raise InputError(f"only a capsule can be left out: give --array, or drop the {LEFT_OUT} from --inputs")
    elif declared.matrix is not None:
        encoding = _from_matrix(declared.matrix, len(columns), wiring.order, subject)
    else:
        convention = wiring.format or declared.convention or "ambix"
        encoding = from_convention(convention, _order(convention, len(columns), wiring.order, spares_expected, subject))
    if not wiring.order and (used := encoding.matrix.shape[1]) < len(columns):
        note(f"using the first {used} of {len(columns)} channels")
    return encoding.picking(columns)


def _beside_a_reference(info: StreamInfo, wiring: Wiring, note: Note) -> Encoding:
    """The microphone is the whole stream as usual, or else the channels before the references."""
    if max(wiring.reference) >= info.channels:
        raise InputError(
            f"--reference asks for channel {max(wiring.reference) + 1}, but {info.name} has {info.channels}"
        )
    notes: list[str] = []
    is_a_guess = info.is_device and not (wiring.array or wiring.order)  # the order is, from the count of channels
    with contextlib.suppress(InputError):
        encoding = _unturned(info, wiring, notes.append)
        if not is_a_guess or {*encoding.used_columns(order_of(encoding))}.isdisjoint(wiring.reference):
            for words in notes:
                note(words)
            return encoding
    return _unturned(dataclasses.replace(info, channels=min(wiring.reference) or info.channels), wiring, note)


def _with_gaps(array: AnyArray, columns: Sequence[int]) -> Sequence[int]:
    """Most of an array's own channels, in their sequence, mean that the others are left out."""
    own = getattr(array, "columns", ()) or range(array.capsule_count)
    is_most = len(columns) > 2 * len(own) / 3 and [column for column in own if column in columns] == [*columns]
    return [column if column in columns else _NO_COLUMN for column in own] if is_most else columns


def _without_some(array: AnyArray, columns: Sequence[int], order: int | None, note: Note) -> Encoding:
    if len(columns) > array.capsule_count:
        raise InputError(f"--inputs has {len(columns)} places, but {array.name} has {array.capsule_count} capsules")
    kept = np.flatnonzero(np.array(columns) != _NO_COLUMN)
    rest = array.refitted(kept.tolist())
    encoding = rest.encoding(order or rest.highest_order())
    if rest.shape.dimensions < array.shape.dimensions:
        note(f"the rest of {array.name} is {('a line', 'flat')[rest.shape.dimensions - 1]}, and hears two sides alike")
    note(f"left out: {numbered('capsule', np.setdiff1d(range(array.capsule_count), kept) + 1)}")
    return dataclasses.replace(
        encoding.picking([column for column in columns if column != _NO_COLUMN]), numbers=tuple((kept + 1).tolist())
    )


def _listed(columns: Sequence[int]) -> str:
    return ", ".join(str(column + 1) for column in columns)


def _declaration(declared: Declared | None, wiring: Wiring, note: Note) -> Declared:
    if not declared:
        return Declared("")
    if declared.columns and wiring.inputs:
        note(f"--inputs counts channels as they are stored; without it, {_listed(declared.columns)} would be used")
    elif declared.columns:
        note(f"using channels {_listed(declared.columns)}, because {declared.reason}")
    if not (declared.array or declared.convention or declared.matrix is not None):
        return declared
    what = f"raw capsules (--array {declared.array})" if declared.array else _NAMES[declared.convention or "ambix"]
    if wiring.format or wiring.array:
        note(f"looks like {what}, because {declared.reason}, but --{'format' if wiring.format else 'array'} wins")
        return dataclasses.replace(declared, convention=None, array=None, matrix=None)
    note(f"read as {what}, because {declared.reason}")
    if declared.position and not (wiring.mount or wiring.rotate):
        note(f"the microphone's position was {declared.position!r}, which is not applied: give --mount or --rotate")
    return declared


def _order(convention: str, channels: int, wanted: int | None, spares_expected: bool, subject: str) -> int:
    if convention == "fuma" and channels in (3, 5, 7) and not spares_expected:
        raise InputError(f"{subject}, which is FuMa without height: a full first order (W X Y Z) is needed")
    if channels < ((wanted or 1) + 1) ** 2:
        if channels >= 4:
            cure = "lower --order"
        elif channels > 1:
            cure = "for a pair or a few microphones, give --array a file of their places; or use an Ambisonic recording"
        else:
            cure = "use an Ambisonic microphone or recording"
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


def _from_matrix(matrix: np.ndarray, channels: int, wanted: int | None, subject: str) -> Encoding:
    held = min(highest_order(len(matrix)), MAX_ORDER)
    if channels < matrix.shape[1]:
        raise InputError(f"{subject}, but the file's matrix needs {matrix.shape[1]}: drop --inputs, or give --format")
    if wanted and wanted > held:
        raise InputError(f"the file's matrix gives order {held}: lower --order")
    order = wanted or held
    return Encoding(ambix_to_n3d(order) @ matrix[: (order + 1) ** 2], kind="matrix")
