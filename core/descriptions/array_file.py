"""A preset by name, or a user's own array from a TOML file, an ODAS configuration or measured responses."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from ..constants import MAX_CHANNELS
from ..errors import InputError, option
from ..microphone.capsules import CapsuleArray
from ..microphone.measured_array import MeasuredArray
from ..microphone.open_array import FARTHEST_M, Capsule, OpenArray
from ..microphone.presets import PRESETS
from ..numerics.directions import unit_vector
from .odas_config import load_odas_array
from .sofa_file import load_sofa_array
from .typed import Azimuth, Elevation, Table, convert
from .user_toml import read_toml

AnyArray = CapsuleArray | OpenArray | MeasuredArray

_METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_MIN_RADIUS_M = 0.002
_MAX_RADIUS_M = FARTHEST_M / 2
_ROUNDNESS = 0.1  # Capsules may lie this far off a rigid sphere, as a share of its radius.
_OMNI_SHARES = {
    "omni": 1.0,
    "subcardioid": 0.7,
    "cardioid": 0.5,
    "supercardioid": 0.37,
    "hypercardioid": 0.25,
    "figure8": 0.0,
}

_Pattern = Literal["omni", "subcardioid", "cardioid", "supercardioid", "hypercardioid", "figure8"]
_Baffle = Literal["rigid", "open"]
_Length = Annotated[float, Meta(ge=-1e6, le=1e6)]


class _CapsuleOnSphere(Table, frozen=True, kw_only=True):
    azimuth_deg: Azimuth
    elevation_deg: Elevation
    name: Any = None


class _PlacedCapsule(Table, frozen=True, kw_only=True):
    x_m: _Length | None = None
    y_m: _Length | None = None
    z_m: _Length | None = None
    x_cm: _Length | None = None
    y_cm: _Length | None = None
    z_cm: _Length | None = None
    x_mm: _Length | None = None
    y_mm: _Length | None = None
    z_mm: _Length | None = None
    facing_azimuth_deg: Azimuth | None = None
    facing_elevation_deg: Elevation | None = None
    pattern: _Pattern | None = None
    name: Any = None


class _ArrayFile(Table, frozen=True, kw_only=True):
    name: Any = None
    radius_m: _Length | None = None
    radius_cm: _Length | None = None
    radius_mm: _Length | None = None


class _PresetFile(_ArrayFile, frozen=True, kw_only=True):
    preset: str


class _SphereFile(_ArrayFile, frozen=True, kw_only=True):
    capsules: Annotated[list[_CapsuleOnSphere], Meta(max_length=MAX_CHANNELS)]
    baffle: _Baffle
    pattern: _Pattern | None = None


class _PlacesFile(_ArrayFile, frozen=True, kw_only=True):
    capsules: Annotated[list[_PlacedCapsule], Meta(max_length=MAX_CHANNELS)]
    baffle: _Baffle = "open"
    pattern: _Pattern = "omni"


def load_array(choice: str | Path | AnyArray) -> AnyArray:
    """The array that the option `array` names: a preset, a file, or the array itself. Raises InputError."""
    if isinstance(choice, AnyArray):
        return choice
    if isinstance(choice, str):
        return PRESETS[choice]
    if choice.suffix.lower() == ".sofa":
        return load_sofa_array(choice)
    if choice.suffix.lower() == ".cfg" and not _is_our_toml(choice):
        return load_odas_array(choice)
    try:
        table = read_toml(choice)
    except InputError as error:
        if choice.suffix.lower() == ".toml" or not choice.is_file():
            raise
        kinds = " takes a preset's name, a .toml file of capsules, an ODAS .cfg or a .sofa file"
        raise InputError(f"{choice} is in no format that gtvv knows: " + option("array") + kinds) from error
    name = str(table.get("name", choice))
    if "preset" in table:
        return _from_preset(convert(table, _PresetFile, choice), name, choice)
    if _gives_places(table):
        return _from_places(convert(table, _PlacesFile, choice), name, choice)
    return _from_sphere(convert(table, _SphereFile, choice), name, choice)


def _is_our_toml(path: Path) -> bool:
    """An array file is read whatever its name ends in."""
    try:
        return bool({"capsules", "preset"} & read_toml(path).keys())
    except InputError:
        return False


def _gives_places(table: dict[str, Any]) -> bool:
    """Whether the capsules are given by x, y and z, and not by their angles on a sphere."""
    capsules = table["capsules"] if isinstance(table.get("capsules"), list) else []
    keys = (key for capsule in capsules if isinstance(capsule, dict) for key in capsule)
    return any(key.partition("_")[0] in ("x", "y", "z") for key in keys)


def _lengths(table: Table, quantity: str) -> dict[str, float]:
    """A length in each unit that it is given in, such as {"mm": 39} for x_mm = 39."""
    values = {unit: getattr(table, f"{quantity}_{unit}") for unit in _METRES_PER_UNIT}
    return {unit: value for unit, value in values.items() if value is not None}


def _radius_m(file: _ArrayFile, path: Path) -> float:
    if len(given := _lengths(file, "radius")) != 1:
        raise InputError(f"{path}: give the radius once, as one of radius_m, radius_cm, radius_mm")
    ((unit, value),) = given.items()
    radius_m = value * _METRES_PER_UNIT[unit]
    if not _MIN_RADIUS_M <= radius_m <= _MAX_RADIUS_M:
        is_too_large = radius_m > _MAX_RADIUS_M
        guess = "if that is millimetres, write radius_mm" if is_too_large else "if that is metres, write radius_m"
        limits = f"{_MIN_RADIUS_M * 1000:g} to {_MAX_RADIUS_M * 1000:g} mm"
        raise InputError(f"{path}: radius_{unit} = {value:g} is outside {limits}; {guess}")
    return radius_m


def _from_preset(file: _PresetFile, name: str, path: Path) -> CapsuleArray:
    word = file.preset.strip().lower()
    if word not in PRESETS:
        raise InputError(f"{path}: preset = {file.preset!r} will not do; use one of {', '.join(PRESETS)}")
    preset = PRESETS[word]
    if not isinstance(preset, CapsuleArray):
        cure = "use " + option("array", word) + ", or list the capsules"
        raise InputError(f"{path}: {word} is not a sphere, so it has no radius; " + cure)
    return dataclasses.replace(preset, name=name, radius_m=_radius_m(file, path))


def _from_sphere(file: _SphereFile, name: str, path: Path) -> CapsuleArray:
    radius_m = _radius_m(file, path)
    is_rigid = file.baffle == "rigid"
    if is_rigid and file.pattern not in (None, "omni"):
        raise InputError(f'{path}: pattern = "{file.pattern}" will not do on a rigid baffle; use omni')
    if not (is_rigid or file.pattern):
        raise InputError(f"{path}: pattern is missing; use one of {', '.join(_OMNI_SHARES)}")
    angles_deg = tuple((capsule.azimuth_deg, capsule.elevation_deg) for capsule in file.capsules)
    return CapsuleArray(name, angles_deg, radius_m, is_rigid, _OMNI_SHARES[file.pattern or "omni"])


def _coordinate_m(capsule: _PlacedCapsule, axis: str, where: str) -> float:
    given = _lengths(capsule, axis)
    if not given and axis == "z":
        return 0.0
    if len(given) != 1:
        raise InputError(f"{where}: give {axis} once, as one of {axis}_m, {axis}_cm, {axis}_mm")
    ((unit, value),) = given.items()
    if abs(value * _METRES_PER_UNIT[unit]) > FARTHEST_M:
        cure = "measure from the array's middle" if unit == "mm" else f"if that is millimetres, write {axis}_mm"
        raise InputError(f"{where}: {axis}_{unit} = {value:g} is beyond {FARTHEST_M * 1000:g} mm; {cure}")
    return value * _METRES_PER_UNIT[unit]


def _placed_capsule(capsule: _PlacedCapsule, usual_pattern: str, where: str) -> Capsule:
    x, y, z = (_coordinate_m(capsule, axis, where) for axis in "xyz")
    omni_share = _OMNI_SHARES[capsule.pattern or usual_pattern]
    if capsule.facing_azimuth_deg is not None or capsule.facing_elevation_deg is not None:
        facing = unit_vector(capsule.facing_azimuth_deg or 0.0, capsule.facing_elevation_deg or 0.0)
        return Capsule((x, y, z), omni_share, facing)
    if omni_share == 1:
        return Capsule((x, y, z))
    reach_m = math.hypot(x, y, z)
    if not reach_m:
        cure = "give its facing_azimuth_deg and facing_elevation_deg"
        raise InputError(f"{where} is at the origin, so it cannot face outwards: {cure}")
    return Capsule((x, y, z), omni_share, (x / reach_m, y / reach_m, z / reach_m))


def _from_places(file: _PlacesFile, name: str, path: Path) -> CapsuleArray | OpenArray:
    if units := list(_lengths(file, "radius")):
        raise InputError(f"{path}: the capsules have x, y and z, so they need no radius; remove radius_{units[0]}")
    numbered = enumerate(file.capsules, 1)
    capsules = tuple(_placed_capsule(each, file.pattern, f"{path}, capsule {number}") for number, each in numbered)
    array = OpenArray(name, capsules)
    if file.baffle == "open":
        return array
    array.check_spacing()
    x, y, z = np.transpose([capsule.position_m for capsule in capsules])
    reaches_m = np.sqrt(x**2 + y**2 + z**2)
    if np.ptp(reaches_m) > _ROUNDNESS * reaches_m.mean() or any(capsule.omni_share < 1 for capsule in capsules):
        raise InputError(
            f"{path}: a rigid baffle is a sphere with omnis on it, all equally far from the origin; "
            'measure from its centre, or write baffle = "open"'
        )
    angles_deg = np.degrees([np.arctan2(y, x), np.arcsin(z / reaches_m)]).T.tolist()
    return CapsuleArray(name, tuple(map(tuple, angles_deg)), float(reaches_m.mean()))
