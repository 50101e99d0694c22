"""A preset by name, or a user's own array from a TOML file, an ODAS configuration or measured responses."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..constants import MAX_CHANNELS
from ..errors import InputError
from ..microphone.capsules import CapsuleArray
from ..microphone.measured_array import MeasuredArray
from ..microphone.open_array import FARTHEST_M, Capsule, OpenArray
from ..microphone.presets import PRESETS
from ..numerics.directions import unit_vector
from .odas_config import load_odas_array
from .sofa_file import load_sofa_array
from .user_toml import check_keys, number_in, read_toml, word_in

_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_METRES_IN = {f"radius_{unit}": metres for unit, metres in _UNITS.items()}
_PLACE_KEYS = tuple(f"{axis}_{unit}" for unit in _UNITS for axis in "xyz")
_FACING_KEYS = ("facing_azimuth_deg", "facing_elevation_deg")
_RADIUS_RANGE_M = (0.002, FARTHEST_M / 2)
_ROUNDNESS = 0.1  # how far capsules may lie off a rigid sphere, as a share of its radius
_OMNI_SHARES = {
    "omni": 1.0,
    "subcardioid": 0.7,
    "cardioid": 0.5,
    "supercardioid": 0.37,
    "hypercardioid": 0.25,
    "figure8": 0.0,
}
_KEYS = ("name", "preset", "baffle", "pattern", "capsules", *_METRES_IN)

Table = dict[str, Any]


def load_array(choice: str | Path) -> CapsuleArray | OpenArray | MeasuredArray:
    """The array that `--array` names."""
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
        kinds = "a preset's name, a .toml file of capsules, an ODAS .cfg or a .sofa file"
        raise InputError(f"{choice} is in no format that gtvv knows: --array takes {kinds}") from error
    check_keys(table, _KEYS, choice)
    name = str(table.get("name", choice))
    if "preset" in table:
        return _from_preset(table, name, choice)
    capsules = _capsule_tables(table.get("capsules"), choice)
    if any(key in capsule for capsule in capsules for key in _PLACE_KEYS):
        return _from_places(table, capsules, name, choice)
    radius_m, rigid = _radius_m(table, choice), word_in(table, "baffle", ("rigid", "open"), choice) == "rigid"
    pattern = word_in(table, "pattern", ("omni",) if rigid else _OMNI_SHARES, choice, "omni" if rigid else "")
    return CapsuleArray(name, _angles_deg(capsules, choice), radius_m, rigid, _OMNI_SHARES[pattern])


def _is_our_toml(path: Path) -> bool:
    """Array files have always been read whatever their names."""
    try:
        return bool({"capsules", "preset"} & read_toml(path).keys())
    except InputError:
        return False


def _from_preset(table: Table, name: str, path: Path) -> CapsuleArray:
    check_keys(table, ("name", "preset", *_METRES_IN), f"{path}, which has a preset")
    if not isinstance(preset := PRESETS[word := word_in(table, "preset", PRESETS, path)], CapsuleArray):
        raise InputError(f"{path}: {word} is no sphere, so it has no radius; use --array {word}, or list the capsules")
    return dataclasses.replace(preset, name=name, radius_m=_radius_m(table, path))


def _coordinate_m(capsule: Table, axis: str, where: str) -> float:
    units = [unit for unit in _UNITS if f"{axis}_{unit}" in capsule]
    if not units and axis == "z":
        return 0.0
    if len(units) != 1:
        raise InputError(f"{where}: give {axis} once, as one of {', '.join(f'{axis}_{unit}' for unit in _UNITS)}")
    value = number_in(capsule, key := f"{axis}_{units[0]}", -1e6, 1e6, where)
    if abs(value * _UNITS[units[0]]) > FARTHEST_M:
        cure = "measure from the array's middle" if units == ["mm"] else f"if that is millimetres, write {axis}_mm"
        raise InputError(f"{where}: {key} = {value:g} is beyond {FARTHEST_M * 1000:g} mm; {cure}")
    return value * _UNITS[units[0]]


def _placed_capsule(capsule: Table, pattern: str, where: str) -> Capsule:
    check_keys(capsule, (*_PLACE_KEYS, *_FACING_KEYS, "pattern", "name"), where)
    x, y, z = (_coordinate_m(capsule, axis, where) for axis in "xyz")
    omni_share, reach_m = _OMNI_SHARES[word_in(capsule, "pattern", _OMNI_SHARES, where, pattern)], math.hypot(x, y, z)
    if any(key in capsule for key in _FACING_KEYS):
        angles = dict.fromkeys(_FACING_KEYS, 0) | capsule
        azimuth_deg = number_in(angles, _FACING_KEYS[0], -360, 360, where)
        return Capsule(
            (x, y, z), omni_share, unit_vector(azimuth_deg, number_in(angles, _FACING_KEYS[1], -90, 90, where))
        )
    if omni_share == 1:
        return Capsule((x, y, z))
    if not reach_m:
        raise InputError(f"{where} is at the origin, so it cannot face outwards: give its {' and '.join(_FACING_KEYS)}")
    return Capsule((x, y, z), omni_share, (x / reach_m, y / reach_m, z / reach_m))


def _from_places(table: Table, tables: list[Table], name: str, path: Path) -> CapsuleArray | OpenArray:
    if radius := [key for key in _METRES_IN if key in table]:
        raise InputError(f"{path}: the capsules have x, y and z, so they need no radius; remove {radius[0]}")
    pattern = word_in(table, "pattern", _OMNI_SHARES, path, "omni")
    capsules = tuple(_placed_capsule(entry, pattern, f"{path}, capsule {i}") for i, entry in enumerate(tables, 1))
    array = OpenArray(name, capsules)
    if word_in(table, "baffle", ("rigid", "open"), path, "open") == "open":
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


def _radius_m(table: Table, path: Path) -> float:
    if len(keys := [key for key in _METRES_IN if key in table]) != 1:
        raise InputError(f"{path}: give the radius once, as one of {', '.join(_METRES_IN)}")
    value = number_in(table, keys[0], 0, 1e6, path)
    low_m, high_m = _RADIUS_RANGE_M
    if not low_m <= (radius_m := value * _METRES_IN[keys[0]]) <= high_m:
        guess = "if that is millimetres, write radius_mm" if radius_m > high_m else "if that is metres, write radius_m"
        raise InputError(f"{path}: {keys[0]} = {value:g} is outside {low_m * 1000:g} to {high_m * 1000:g} mm; {guess}")
    return radius_m


def _capsule_tables(capsules: Any, path: Path) -> list[Table]:
    if not isinstance(capsules, list) or not all(isinstance(capsule, dict) for capsule in capsules):
        raise InputError(
            f"{path}: list the capsules as capsules = [{{x_mm = 39, y_mm = 22, z_mm = 0}}, ...], "
            "or with a radius as [{azimuth_deg = 45, elevation_deg = 35}, ...]"
        )
    if len(capsules) > MAX_CHANNELS:
        raise InputError(f"{path} has {len(capsules)} capsules: use at most {MAX_CHANNELS}")
    return capsules


def _angles_deg(capsules: list[Table], path: Path) -> tuple[tuple[float, float], ...]:
    angles = []
    for number, capsule in enumerate(capsules, 1):
        where = f"{path}, capsule {number}"
        check_keys(capsule, ("azimuth_deg", "elevation_deg", "name"), where)
        angles.append(
            (number_in(capsule, "azimuth_deg", -360, 360, where), number_in(capsule, "elevation_deg", -90, 90, where))
        )
    return tuple(angles)
