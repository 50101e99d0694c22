"""OSC targets as users type them: [PROFILE://]HOST[:PORT][?KEY=VALUE&...]"""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from gtvv.core import InputError
from gtvv.core.constants import MAX_SOURCES
from gtvv.core.descriptions.typed import check_keys

from ..address import Address, parse_address
from .base import Sink
from .mapping import SHIPPED, load_mapping
from .objects import ObjectSink
from .osc import OscSink
from .profiles import PROFILES, Profile
from .slots import Slots
from .turn_taking import Floor

log = logging.getLogger(__name__)

_OBJECT_RATE_HZ = 50.0
_LIMITS = {
    "rate": (0.1, 1000),
    "first": (0, 9999),
    "sources": (1, MAX_SOURCES),
    "reflections": (0, 16),
    "channel": (1, MAX_SOURCES),
}
_SCHEMES = ("gtvv", *PROFILES, *SHIPPED, "map")


@dataclass(frozen=True)
class Target:
    """A receiver. `profile` is None for gtvv's own."""

    text: str
    address: Address
    profile: Profile | None
    settings: dict[str, float]
    mapping_path: Path | None = None
    follows_speaker: bool = False

    def open(self, name: str | None, max_sources: int, has_stems: bool = False) -> Sink:
        """Start sending to it. With stems, an object only ever shows the source on its own channel."""
        floor = Floor() if self.follows_speaker else None
        if not (profile := self.profile):
            return OscSink(self.address, name, self.settings.get("rate"), floor)
        first = int(self.settings.get("first", profile.first_slot))
        reflections = int(self.settings.get("reflections", 0))
        room = (profile.last_slot - first + 1) // (1 + reflections)
        sources = int(self.settings.get("sources", max(min(max_sources, room), 1)))
        if sources > room or first < profile.first_slot:
            span = f"{profile.first_slot} to {profile.last_slot}"
            raise InputError(
                f"{self.text} does not fit the receiver's slots, {span}: change first, sources or reflections"
            )
        if has_stems and sources < max_sources and not (floor or "channel" in self.settings):
            shown = "channel 1" if sources == 1 else f"channels 1 to {sources}"
            log.info("%s shows only %s of the stems: for whoever speaks, add follow=speaker", self.text, shown)
        slots = Slots(sources, reflections, int(self.settings.get("channel", has_stems)) or None, floor)
        return ObjectSink(self.address, profile, slots, first, self.settings.get("rate", _OBJECT_RATE_HZ))


def parse_target(text: str) -> Target | None:
    """Read a target, or return None for `none`. Raises InputError for anything malformed."""
    if (text := text.strip()).lower() == "none":
        return None
    place, _, query = text.partition("?")
    scheme, _, address = place.rpartition("://")
    if (scheme := scheme.lower() or "gtvv") not in _SCHEMES:
        raise InputError(f"there is no profile {scheme!r}: use one of {', '.join(_SCHEMES)}")
    pairs = dict(pair.partition("=")[::2] for pair in query.split("&") if pair)
    check_keys(pairs, ("follow", *(("rate",) if scheme == "gtvv" else _LIMITS), *["file"] * (scheme == "map")), text)
    if (follow := pairs.pop("follow", None)) is not None and follow.lower() != "speaker":
        raise InputError(f"follow={follow} will not do: use follow=speaker")
    if follow and "channel" in pairs:
        raise InputError("follow=speaker and channel both choose the first slot's source: give one of them")
    profile = PROFILES.get(scheme)
    mapping_path = None
    if scheme == "map":
        if not (file := pairs.pop("file", None)):
            raise InputError(f"{text!r} names no mapping: add ?file=PATH.toml")
        text = text.replace(f"file={file}", f"file={Path(file).absolute()}")
        profile = load_mapping(mapping_path := Path(file).absolute())
    elif scheme in SHIPPED:
        profile = load_mapping(SHIPPED[scheme])
    settings = {key: _setting(key, value) for key, value in pairs.items()}
    receiver = parse_address(address.rstrip("/"), profile.port if profile else None)
    return Target(text, receiver, profile, settings, mapping_path, bool(follow))


def _setting(key: str, value: str) -> float:
    low, high = _LIMITS[key]
    if not re.fullmatch(r"\d*\.?\d+" if key == "rate" else r"\d+", value) or not low <= float(value) <= high:
        raise InputError(f"{key}={value} will not do: use a number from {low:g} to {high:g}")
    return float(value)
