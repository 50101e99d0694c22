"""How each receiver is told of an object. Only the tags i, f and s are used, since JUCE drops packets with others."""

from collections.abc import Callable
from dataclasses import dataclass

from .osc_wire import message
from .slots import Placement

FARTHEST_M = 10.0  # ADM's normalised distance of 1 stands for this.
_SILENT_DB = -60.0
_SPAT_PRESENCE = 90.0  # Spat has no gain. This is its usual source presence, on a scale from 0 to 120.


@dataclass(frozen=True)
class Profile:
    """A receiver's dialect. `place`, `mute` and `label` give the messages for a slot number."""

    place: Callable[[int, Placement], list[bytes]]
    mute: Callable[[int], list[bytes]] = lambda _: []
    port: int | None = None
    first_slot: int = 1
    last_slot: int = 128
    bundled: bool = False  # Bundles are sent only where the receiver is known to take them.
    label: Callable[[int, str], list[bytes]] = lambda *_: []


def _adm(slot: int, at: Placement) -> list[bytes]:
    distance = 1.0 if at.distance_m is None else min(at.distance_m / FARTHEST_M, 1.0)
    return [
        message(f"/adm/obj/{slot}/aed", "fff", at.azimuth_deg, at.elevation_deg, distance),
        message(f"/adm/obj/{slot}/gain", "f", min(at.gain, 1.0)),
        message(f"/adm/obj/{slot}/mute", "i", 0),
    ]


def _iem(slot: int, at: Placement) -> list[bytes]:
    gain_db = min(max(at.gain_db, _SILENT_DB), 10.0)
    values = {"azimuth": at.azimuth_deg, "elevation": at.elevation_deg, "gain": gain_db, "mute": 0.0}
    return [message(f"/MultiEncoder/{name}{slot}", "f", value) for name, value in values.items()]


def _iem_stereo(_slot: int, at: Placement) -> list[bytes]:
    return [
        message("/StereoEncoder/azimuth", "f", at.azimuth_deg),
        message("/StereoEncoder/elevation", "f", at.elevation_deg),
    ]


# The next three count azimuth clockwise.
def _ambix(slot: int, at: Placement) -> list[bytes]:
    return [message("/ambi_enc_set", "iffff", slot, at.distance_m or 1.0, -at.azimuth_deg, at.elevation_deg, 0.0)]


def _spatgris(slot: int, at: Placement) -> list[bytes]:
    return [message("/spat/serv", "sifffff", "deg", slot, -at.azimuth_deg, at.elevation_deg, 1.0, 0.0, 0.0)]


def _spat(slot: int, at: Placement) -> list[bytes]:
    return [
        message(f"/source/{slot}/aed", "fff", -at.azimuth_deg, at.elevation_deg, at.distance_m or 1.0),
        message(f"/source/{slot}/pres", "f", min(max(_SPAT_PRESENCE + at.gain_db, 0.0), 120.0)),
        message(f"/source/{slot}/mute", "i", 0),
    ]


PROFILES = {
    "adm": Profile(
        _adm,
        lambda slot: [message(f"/adm/obj/{slot}/mute", "i", 1)],
        port=4001,
        label=lambda slot, name: [message(f"/adm/obj/{slot}/name", "s", name)],
    ),
    "iem": Profile(
        _iem,
        lambda slot: [message(f"/MultiEncoder/mute{slot}", "f", 1.0)],
        first_slot=0,
        last_slot=63,
        bundled=True,
    ),
    "iem-stereo": Profile(_iem_stereo, last_slot=1, bundled=True),
    "ambix": Profile(_ambix, port=7201, last_slot=1),
    "spatgris": Profile(_spatgris, lambda slot: [message("/spat/serv", "si", "clr", slot)], port=18032, bundled=True),
    "spat": Profile(_spat, lambda slot: [message(f"/source/{slot}/mute", "i", 1)]),
}
