"""From a stream, and what the settings say of it, to an encoding. The settings win over what a file says of itself."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ..constants import CONVENTION_NAMES, LEFT_OUT, MAX_ORDER, NO_COLUMN
from ..descriptions.array_file import AnyArray, load_array
from ..errors import InputError, numbered, option
from ..microphone.encoding import MAX_FUMA_ORDER, Encoding, ambix_to_n3d, from_convention, highest_order
from ..microphone.general import effective_order
from ..microphone.open_array import OpenArray
from ..settings import AnalysisSettings
from .stream import Declared, StreamInfo

_FUMA_CHANNEL_COUNTS = (4, 6, 8, 9, 11, 16, 18)  # These are the .amb layouts that have height.
_HEAD_LOCKED_CHANNELS = 2  # A stereo pair may follow the microphone's channels.
_ARRAY = option("array")
_FORMAT = option("format")
_INPUTS = option("inputs")
_ORDER = option("order")

Note = Callable[[str], None]


def channels_needed(settings: AnalysisSettings) -> int:
    """How many channels the settings ask of a stream that can have any number."""
    if settings.inputs:
        count = max(settings.inputs) + 1
    elif settings.array:
        array = load_array(settings.array)
        count = max(array.columns) + 1 if isinstance(array, OpenArray) and array.columns else array.capsule_count
    else:
        count = ((settings.order or 1) + 1) ** 2
    return max(count, max(settings.reference, default=0) + 1)


def encoding_of(info: StreamInfo, settings: AnalysisSettings, note: Note) -> Encoding:
    """How the channels of a stream become Ambisonics in the room's frame.

    Args:
        info: The stream.
        settings: Its options `format`, `array`, `inputs`, `reference`, `order`, `mount` and `rotate` count.
        note: Is told what was detected, and what was left out.

    Raises:
        InputError: If the stream cannot be what the settings say.
    """
    from ..microphone.rotation import MOUNTS, orientation_matrix, rotated

    encoding = (_beside_a_reference if settings.reference else _unrotated)(info, settings, note)
    if not (settings.rotate or settings.mount):
        return encoding
    mounting = orientation_matrix(*MOUNTS[settings.mount or "upright"])
    return rotated(encoding, orientation_matrix(*settings.rotate or (0, 0, 0)) @ mounting)


def order_of(encoding: Encoding) -> int:
    """The order at which an encoding is analysed in full."""
    return (highest_order if encoding.is_ambisonic else effective_order)(len(encoding.matrix))


def check_reference(reference: Sequence[int], microphone: Sequence[int] | np.ndarray) -> None:
    """Raises InputError if a column is both a reference and one of the microphone's."""
    if shared := [column + 1 for column in reference if column in microphone]:
        cause = (
            f"channel {shared[0]} is one of the microphone's own, so as a reference it would take the talkers out too"
        )
        cure = "give " + option("reference") + " the channels that carry only what is played, and " + _INPUTS
        raise InputError(f"{cause}: " + cure + " those of the capsules")


def _unrotated(info: StreamInfo, settings: AnalysisSettings, note: Note) -> Encoding:
    if settings.format and settings.array:
        raise InputError(_FORMAT + " is for Ambisonic channels and " + _ARRAY + " for raw capsules: give one of them")
    declared = _heeded_declaration(info.declared, settings, note)
    columns: Sequence[int] = settings.inputs or declared.columns or range(info.channels)
    if max(columns) >= info.channels:
        raise InputError(
            _INPUTS + f" asks for channel {max(columns) + 1}, but {info.name} has {info.channels} channels"
        )
    has_channels = (
        _INPUTS if settings.inputs else info.name
    ) + f" has {len(columns)} channel{'s' * (len(columns) != 1)}"
    may_have_spares = info.is_device and not settings.inputs
    if choice := settings.array or declared.array:
        array = load_array(choice)
        if settings.inputs:
            columns = _with_gaps(array, settings.inputs)
        if NO_COLUMN in columns:
            return _without_some_capsules(array, columns, settings.order, note)
        encoding = array.encoding(settings.order or array.highest_order())
        if isinstance(array, OpenArray) and not settings.inputs and (own := _own_columns(array, info)):
            note(f"the capsules of {array.name} are channels {_listed(own)}")
            encoding = encoding.picking([columns[i] for i in own] if len(columns) == info.channels else own)
            return _widened_to_device(encoding, array, info)
        _check_capsule_count(array, len(columns), may_have_spares, has_channels)
    elif NO_COLUMN in columns:
        raise InputError("only a capsule can be left out: give " + _ARRAY + f", or drop the {LEFT_OUT} from " + _INPUTS)
    elif declared.matrix is not None:
        encoding = _from_matrix(declared.matrix, len(columns), settings.order, has_channels)
    else:
        convention = settings.format or declared.convention or "ambix"
        order = _ambisonic_order(convention, len(columns), settings.order, may_have_spares, has_channels)
        encoding = from_convention(convention, order)
    if not settings.order and (used := encoding.matrix.shape[1]) < len(columns):
        note(f"using the first {used} of {len(columns)} channels")
    return encoding.picking(columns)


def _widened_to_device(encoding: Encoding, array: OpenArray, info: StreamInfo) -> Encoding:
    """Ask for all of a board's channels, since its driver may shift the capsules onto any of them."""
    device_channels = array.device_channels if info.channels >= array.device_channels else 0
    spare = max(device_channels - encoding.matrix.shape[1], 0)
    return dataclasses.replace(encoding, matrix=np.pad(encoding.matrix, ((0, 0), (0, spare))))


def _beside_a_reference(info: StreamInfo, settings: AnalysisSettings, note: Note) -> Encoding:
    """The microphone is the whole stream as usual, or else the channels before the references."""
    if max(settings.reference) >= info.channels:
        cause = f" asks for channel {max(settings.reference) + 1}, but {info.name} has {info.channels}"
        raise InputError(option("reference") + cause)
    notes: list[str] = []
    is_order_guessed = info.is_device and not (settings.array or settings.order)
    with contextlib.suppress(InputError):
        encoding = _unrotated(info, settings, notes.append)
        if not is_order_guessed or {*encoding.used_columns(order_of(encoding))}.isdisjoint(settings.reference):
            for words in notes:
                note(words)
            return encoding
    before_references = dataclasses.replace(info, channels=min(settings.reference) or info.channels)
    return _unrotated(before_references, settings, note)


def _with_gaps(array: AnyArray, columns: Sequence[int]) -> Sequence[int]:
    """A list of most of an array's own channels, in their sequence, means that the others are left out."""
    own = getattr(array, "columns", ()) or range(array.capsule_count)
    is_most = len(columns) > 2 * len(own) / 3 and [column for column in own if column in columns] == [*columns]
    return [column if column in columns else NO_COLUMN for column in own] if is_most else columns


def _without_some_capsules(array: AnyArray, columns: Sequence[int], order: int | None, note: Note) -> Encoding:
    if len(columns) > array.capsule_count:
        raise InputError(_INPUTS + f" has {len(columns)} places, but {array.name} has {array.capsule_count} capsules")
    kept = np.flatnonzero(np.array(columns) != NO_COLUMN)
    rest = array.refitted(kept.tolist())
    encoding = rest.encoding(order or rest.highest_order())
    if rest.shape.dimensions < array.shape.dimensions:
        note(f"the rest of {array.name} is {('a line', 'flat')[rest.shape.dimensions - 1]}, and hears two sides alike")
    note(f"left out: {numbered('capsule', np.setdiff1d(range(array.capsule_count), kept) + 1)}")
    encoding = encoding.picking([column for column in columns if column != NO_COLUMN])
    return dataclasses.replace(encoding, numbers=tuple((kept + 1).tolist()))


def _listed(columns: Sequence[int]) -> str:
    return ", ".join(str(column + 1) for column in columns)


def _heeded_declaration(declared: Declared | None, settings: AnalysisSettings, note: Note) -> Declared:
    """What a file says of itself, less what the settings override."""
    if not declared:
        return Declared("")
    if declared.columns and settings.inputs:
        note(_INPUTS + f" counts channels as they are stored; without it, {_listed(declared.columns)} would be used")
    elif declared.columns:
        note(f"using channels {_listed(declared.columns)}, because {declared.reason}")
    if not (declared.array or declared.convention or declared.matrix is not None):
        return declared
    what = CONVENTION_NAMES[declared.convention or "ambix"]
    if declared.array:
        what = "raw capsules (" + option("array", declared.array) + ")"
    if settings.format or settings.array:
        winner = _FORMAT if settings.format else _ARRAY
        note("looks like " + what + f", because {declared.reason}, but " + winner + " wins")
        return dataclasses.replace(declared, convention=None, array=None, matrix=None)
    note("read as " + what + f", because {declared.reason}")
    if declared.position and not (settings.mount or settings.rotate):
        cure = "give " + option("mount") + " or " + option("rotate")
        note(f"the microphone's position was {declared.position!r}, which is not applied: " + cure)
    return declared


def _ambisonic_order(
    convention: str, channels: int, wanted: int | None, may_have_spares: bool, has_channels: str
) -> int:
    """The order to analyse at. `has_channels` opens a refusal, as in "take.wav has 5 channels"."""
    if convention == "fuma" and channels in (3, 5, 7) and not may_have_spares:
        raise InputError(has_channels + ", which is FuMa without height: a full first order (W X Y Z) is needed")
    needed = ((wanted or 1) + 1) ** 2
    if channels < needed:
        raise InputError(has_channels + f", but order {wanted or 1} needs {needed}: " + _cure_for_too_few(channels))
    highest = MAX_FUMA_ORDER if convention == "fuma" else MAX_ORDER
    if wanted and wanted > highest:
        raise InputError(f"FuMa ends at order {highest}: lower " + _ORDER + ", or use another " + _FORMAT)
    held = highest_order(channels)
    if convention == "fuma":
        is_a_full_set = channels in _FUMA_CHANNEL_COUNTS
    else:
        is_a_full_set = channels - (held + 1) ** 2 in (0, _HEAD_LOCKED_CHANNELS)
    if not (is_a_full_set or wanted or may_have_spares):
        cause = has_channels + f", which is no {CONVENTION_NAMES[convention]} order (4, 9, 16...)"
        cure = "give " + _ARRAY + " for raw capsules, " + _INPUTS + " to pick channels, or " + _ORDER
        raise InputError(cause + ": " + cure + " to take the first ones")
    return wanted or min(held, highest)


def _cure_for_too_few(channels: int) -> str:
    if channels >= 4:
        return "lower " + _ORDER
    if channels > 1:
        return (
            "for a pair or a few microphones, give " + _ARRAY + " a file of their places; or use an Ambisonic recording"
        )
    return "use an Ambisonic microphone or recording"


def _own_columns(array: OpenArray, info: StreamInfo) -> tuple[int, ...]:
    """Where a board's capsules are, if the stream has all its device's channels and they are not simply in order."""
    is_whole = info.channels == array.device_channels or info.is_device or not array.device_channels
    is_plain = array.columns == tuple(range(info.channels))
    return array.columns if is_whole and not is_plain and max(array.columns, default=0) < info.channels else ()


def _check_capsule_count(array: AnyArray, channels: int, may_have_spares: bool, has_channels: str) -> None:
    opening = has_channels + f", but {array.name} has {array.capsule_count} capsules: check " + _ARRAY
    if channels < array.capsule_count:
        raise InputError(opening + ", and that the device gives its raw channels")
    if channels > array.capsule_count + _HEAD_LOCKED_CHANNELS and not may_have_spares:
        raise InputError(opening + ", or pick them with " + _INPUTS)


def _from_matrix(matrix: np.ndarray, channels: int, wanted: int | None, has_channels: str) -> Encoding:
    """The encoding of extended AmbiX, whose file holds a matrix from its channels to a full set."""
    held = min(highest_order(len(matrix)), MAX_ORDER)
    if channels < matrix.shape[1]:
        cure = "drop " + _INPUTS + ", or give " + _FORMAT
        raise InputError(has_channels + f", but the file's matrix needs {matrix.shape[1]}: " + cure)
    if wanted and wanted > held:
        raise InputError(f"the file's matrix gives order {held}: lower " + _ORDER)
    order = wanted or held
    return Encoding(ambix_to_n3d(order) @ matrix[: (order + 1) ** 2], kind="matrix")
