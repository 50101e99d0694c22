"""A preset by name, or a user's own sphere from a TOML file."""

import dataclasses
from pathlib import Path
from typing import Any

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.microphone.capsules import CapsuleArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.user_toml import check_keys, number_in, read_toml, word_in

_METRES_IN = {"radius_m": 1.0, "radius_cm": 0.01, "radius_mm": 0.001}
_RADIUS_RANGE_M = (0.002, 0.5)
_OMNI_SHARES = {"omni": 1.0, "subcardioid": 0.7, "cardioid": 0.5, "supercardioid": 0.37, "hypercardioid": 0.25}
_KEYS = ("name", "preset", "baffle", "pattern", "capsules", *_METRES_IN)


def load_array(choice: str | Path) -> CapsuleArray:
    """The array that `--array` names."""
    if isinstance(choice, str):
        return PRESETS[choice]
    table = read_toml(choice)
    check_keys(table, _KEYS, choice)
    name, radius_m = str(table.get("name", choice)), _radius_m(table, choice)
    if "preset" in table:
        check_keys(table, ("name", "preset", *_METRES_IN), f"{choice}, which has a preset")
        return dataclasses.replace(PRESETS[word_in(table, "preset", PRESETS, choice)], name=name, radius_m=radius_m)
    rigid = word_in(table, "baffle", ("rigid", "open"), choice) == "rigid"
    pattern = word_in(table, "pattern", ("omni",) if rigid else _OMNI_SHARES, choice, "omni" if rigid else "")
    return CapsuleArray(name, _angles_deg(table.get("capsules"), choice), radius_m, rigid, _OMNI_SHARES[pattern])


def _radius_m(table: dict[str, Any], path: Path) -> float:
    if len(keys := [key for key in _METRES_IN if key in table]) != 1:
        raise InputError(f"{path}: give the radius once, as one of {', '.join(_METRES_IN)}")
    value = number_in(table, keys[0], 0, 1e6, path)
    low_m, high_m = _RADIUS_RANGE_M
    if not low_m <= (radius_m := value * _METRES_IN[keys[0]]) <= high_m:
        guess = "if that is millimetres, write radius_mm" if radius_m > high_m else "if that is metres, write radius_m"
        raise InputError(f"{path}: {keys[0]} = {value:g} is outside {low_m * 1000:g} to {high_m * 1000:g} mm; {guess}")
    return radius_m


def _angles_deg(capsules: Any, path: Path) -> tuple[tuple[float, float], ...]:
    if not isinstance(capsules, list) or not all(isinstance(capsule, dict) for capsule in capsules):
        raise InputError(f"{path}: list the capsules as capsules = [{{azimuth_deg = 45, elevation_deg = 35}}, ...]")
    if len(capsules) > MAX_CHANNELS:
        raise InputError(f"{path} has {len(capsules)} capsules: use at most {MAX_CHANNELS}")
    angles = []
    for number, capsule in enumerate(capsules, 1):
        where = f"{path}, capsule {number}"
        check_keys(capsule, ("azimuth_deg", "elevation_deg", "name"), where)
        angles.append(
            (number_in(capsule, "azimuth_deg", -360, 360, where), number_in(capsule, "elevation_deg", -90, 90, where))
        )
    return tuple(angles)
