"""A profile from a user's file: an address, a field and a range for each value."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gtvv.core import InputError
from gtvv.core.descriptions.user_toml import check_keys, number_in, read_toml, word_in
from gtvv.core.numerics.directions import unit_vector

from .osc_wire import message
from .profiles import Profile
from .slots import Placement

SHIPPED = {"reaper": Path(__file__).with_name("reaper.toml")}
_MAX_VALUES = 16
_LARGEST = 1e9
_SLOT = re.compile(r"\{(\d{0,3})\*?slot([+-]\d{1,4})?\}")
_ADDRESS = re.compile(r"/[!-~]{1,200}")


_FIELDS: dict[str, Callable[[Placement], float | str | None]] = {
    "azimuth_deg": lambda at: at.azimuth_deg,
    "elevation_deg": lambda at: at.elevation_deg,
    "x": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[0],
    "y": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[1],
    "z": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[2],
    "distance_m": lambda at: at.distance_m,
    "delay_ms": lambda at: at.delay_ms,
    "gain": lambda at: at.gain,
    "gain_db": lambda at: at.gain_db,
    "confidence": lambda at: at.confidence,
    "active": lambda _: 1.0,  # stored files mute by this, so it holds through a pause
    "level_db": lambda at: at.level_db,
    "steady": lambda at: float(at.steady),
    "name": lambda at: at.name or "",
    "sounding": lambda at: float(at.active),
}
_WHEN_FREE: dict[str, float | str] = dict.fromkeys(("active", "steady", "sounding", "gain", "confidence"), 0.0)
_WHEN_FREE |= {"gain_db": -180.0, "level_db": -180.0, "name": ""}


@dataclass(frozen=True)
class _Value:
    address: str
    field: str
    tag: str
    span: tuple[float, float] | None
    target_span: tuple[float, float] | None

    def messages(self, slot: int, value: float | str | None) -> list[bytes]:
        if value is None:
            return []
        address = _SLOT.sub(lambda term: str(int(term[1] or 1) * slot + int(term[2] or 0)), self.address)
        if isinstance(value, str):
            return [message(address, "s", value)]
        if self.span and self.target_span:
            share = min(max((value - self.span[0]) / (self.span[1] - self.span[0]), 0.0), 1.0)
            value = self.target_span[0] + share * (self.target_span[1] - self.target_span[0])
        value = min(max(value, -_LARGEST), _LARGEST)
        return [message(address, self.tag, round(value) if self.tag == "i" else value)]


def _span(table: dict[str, Any], key: str, where: str) -> tuple[float, float]:
    if not isinstance(ends := table.get(key), list) or len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{where}: give {key} as two different numbers, such as {key} = [0, 1]")
    low, high = (number_in({key: end}, key, -_LARGEST, _LARGEST, where) for end in ends)
    return low, high


def _value(table: dict[str, Any], where: str) -> _Value:
    check_keys(table, ("address", "field", "from", "to", "type"), where)
    address = str(table.get("address", "")).strip()
    if not _ADDRESS.fullmatch(plain := _SLOT.sub("1", address)) or re.search(r"[{}#]", plain):
        raise InputError(f"{where}: {address!r} is no address; write one like /track/{{slot}}/pan or /p/{{4*slot+3}}")
    if (field := word_in(table, "field", _FIELDS, where)) == "name" and {"from", "to", "type"} & set(table):
        raise InputError(f"{where}: a name is sent as text: remove from, to and type")
    tag = word_in(table, "type", ("float", "int"), where, "float")[0]
    spans = (_span(table, "from", where), _span(table, "to", where)) if {"from", "to"} & set(table) else (None, None)
    return _Value(address, field, tag, *spans)


def load_mapping(path: Path) -> Profile:
    """Raises InputError for a file that is no mapping."""
    table = read_toml(path)
    check_keys(table, ("value", "port", "first_slot"), path)
    entries = table.get("value")
    if (
        not isinstance(entries, list)
        or not 0 < len(entries) <= _MAX_VALUES
        or not all(isinstance(e, dict) for e in entries)
    ):
        raise InputError(f"{path}: give 1 to {_MAX_VALUES} [[value]] tables, each with an address and a field")
    values = [_value(entry, f"{path}, value {number}") for number, entry in enumerate(entries, 1)]
    first_slot = int(number_in({"first_slot": 1} | table, "first_slot", 0, 999, path))
    return Profile(
        lambda slot, at: [data for value in values for data in value.messages(slot, _FIELDS[value.field](at))],
        lambda slot: [data for value in values for data in value.messages(slot, _WHEN_FREE.get(value.field))],
        port=int(number_in(table, "port", 1, 65535, path)) if "port" in table else None,
        first_slot=first_slot,
        last_slot=9999 if any(_SLOT.search(value.address) for value in values) else first_slot,
    )
