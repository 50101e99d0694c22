"""The Audio Definition Model (ITU-R BS.2076): an object for each person, and a bed of what belongs to nobody."""

import struct
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gtvv.core.audio.take.passages import Passage
from gtvv.core.audio.take.plan import Waypoint
from gtvv.core.microphone.encoding import Encoding, channel_orders, highest_order
from gtvv.core.numerics.directions import to_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.realtime.wav_file import chunk

from .broadcast import add, as_xml

BED_NAME = "Room"
_MAX_BED_ORDER = 6  # The common definitions in ITU-R BS.2094 end at this order.
_OBJECTS = {"typeLabel": "0003", "typeDefinition": "Objects"}
_PCM = {"formatLabel": "0001", "formatDefinition": "PCM"}
_FIRST_OWN_ID = 0x1001  # Lower numbers are those of the common definitions.
_TICKS_PER_SECOND = 100_000


class AdmObject(NamedTuple):
    """An object. Its times are from the start of the ADM file. With no path, it comes from all round."""

    name: str
    path: Sequence[Waypoint]


def _clock(ticks: int) -> str:
    seconds, part = divmod(ticks, _TICKS_PER_SECOND)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{part:05}"


def _add_blocks(channel: Element, number: str, path: Sequence[Waypoint], duration_s: float) -> None:
    """Add an object's path as blocks. Each glides to its position over its whole length, and the first jumps there."""
    end = int(duration_s * _TICKS_PER_SECOND)
    if not path:
        block = add(channel, "audioBlockFormat", audioBlockFormatID=f"AB_{number}_00000001")
        add(block, "position", 0, coordinate="azimuth")
        add(block, "position", 0, coordinate="elevation")
        add(block, "width", 360)
        add(block, "height", 360)
        add(block, "diffuse", 1)
        return
    ticked = {round(at_s * _TICKS_PER_SECOND): to for at_s, to in path} | {end: path[-1].direction}
    points = [(ticks, to_azimuth_elevation(*to)) for ticks, to in ticked.items() if 0 < ticks <= end]
    start = 0
    if len({angles for _, angles in points}) == 1:
        del points[:-1]
    for count, (ticks, (azimuth_deg, elevation_deg)) in enumerate(points, 1):
        times = {"rtime": _clock(start), "duration": _clock(ticks - start)}
        block = add(channel, "audioBlockFormat", audioBlockFormatID=f"AB_{number}_{count:08X}", **times)
        add(block, "position", azimuth_deg, coordinate="azimuth")
        add(block, "position", elevation_deg, coordinate="elevation")
        start = ticks


def _add_formats(adm: Element, number: str, mover: AdmObject, duration_s: float) -> None:
    name = mover.name
    pack = add(adm, "audioPackFormat", audioPackFormatID=f"AP_{number}", audioPackFormatName=name, **_OBJECTS)
    add(pack, "audioChannelFormatIDRef", f"AC_{number}")
    named = {"audioChannelFormatID": f"AC_{number}", "audioChannelFormatName": name}
    _add_blocks(add(adm, "audioChannelFormat", **named, **_OBJECTS), number, mover.path, duration_s)
    stream = add(adm, "audioStreamFormat", audioStreamFormatID=f"AS_{number}", audioStreamFormatName=name, **_PCM)
    add(stream, "audioChannelFormatIDRef", f"AC_{number}")
    add(stream, "audioTrackFormatIDRef", f"AT_{number}_01")
    track = add(adm, "audioTrackFormat", audioTrackFormatID=f"AT_{number}_01", audioTrackFormatName=name, **_PCM)
    add(track, "audioStreamFormatIDRef", f"AS_{number}")


def adm_chunks(title: str, movers: Sequence[AdmObject], bed_channels: int, duration_s: float) -> bytes:
    """`chna` and `axml`, for a file with a channel for each mover and then those of the bed."""
    root = Element("ebuCoreMain", xmlns="urn:ebu:metadata-schema:ebuCore_2016")
    adm = add(add(add(root, "coreMetadata"), "format"), "audioFormatExtended", version="ITU-R_BS.2076-2")
    programme = add(adm, "audioProgramme", audioProgrammeID="APR_1001", audioProgrammeName=title)
    add(programme, "audioContentIDRef", "ACO_1001")
    content = add(adm, "audioContent", audioContentID="ACO_1001", audioContentName=title)
    numbers = [f"0003{_FIRST_OWN_ID + i:04X}" for i in range(len(movers))]
    objects = [(mover.name, number, [number]) for mover, number in zip(movers, numbers, strict=True)]
    if bed_channels:  # The bed is SN3D, in ACN order.
        channels = [f"0004{acn + 1:04X}" for acn in range(bed_channels)]
        objects.append((BED_NAME, f"0004{highest_order(bed_channels):04X}", channels))
    tracks: list[tuple[str, str, str]] = []
    for i, (name, pack, channels) in enumerate(objects, _FIRST_OWN_ID):
        add(content, "audioObjectIDRef", f"AO_{i:04X}")
        node = add(adm, "audioObject", audioObjectID=f"AO_{i:04X}", audioObjectName=name)
        add(node, "audioPackFormatIDRef", f"AP_{pack}")
        for channel in channels:
            tracks.append((f"ATU_{len(tracks) + 1:08X}", f"AT_{channel}_01", f"AP_{pack}"))
            add(node, "audioTrackUIDRef", tracks[-1][0])
    for mover, number in zip(movers, numbers, strict=True):
        _add_formats(adm, number, mover, duration_s)
    for uid, track, pack in tracks:
        add(node := add(adm, "audioTrackUID", UID=uid), "audioTrackFormatIDRef", track)
        add(node, "audioPackFormatIDRef", pack)
    rows = (struct.pack("<H12s14s11sx", i, *(part.encode() for part in row)) for i, row in enumerate(tracks, 1))
    return chunk(b"chna", struct.pack("<HH", len(tracks), len(tracks)) + b"".join(rows)) + chunk(b"axml", as_xml(root))


class Bed:
    """The take in AmbiX, less each person's speech from where their object is. With the objects it adds up again."""

    def __init__(self, encoding: Encoding, paths: Sequence[Sequence[Waypoint]], rate_hz: int) -> None:
        order = min(highest_order(len(encoding.matrix)), _MAX_BED_ORDER)
        to_sn3d = 1 / np.sqrt(2 * channel_orders(order) + 1)
        self.channels = len(to_sn3d)
        self._rate_hz = rate_hz
        self._matrix = (to_sn3d[:, None] * encoding.matrix[: self.channels]).T.astype(np.float32)
        self._times_s = [np.array([point.time_s for point in path]) for path in paths]
        self._gains = [to_sn3d * n3d_harmonics(np.array([point.direction for point in path]), order) for path in paths]

    def of(self, passage: Passage) -> np.ndarray:
        """Return the bed for a passage, as (samples, channels)."""
        bed = passage.take[:, : len(self._matrix)] @ self._matrix
        times_s = (passage.first_sample + np.arange(len(bed))) / self._rate_hz
        for person in np.flatnonzero(passage.tracks.any(axis=0)):
            gains = self._gains[person]
            last = len(self._gains[person]) - 1
            along, before = np.modf(np.interp(times_s, self._times_s[person], np.arange(last + 1)))
            near = gains[before.astype(int)]
            far = gains[np.minimum(before.astype(int) + 1, last)]
            bed -= passage.tracks[:, person, None] * (near + along[:, None] * (far - near))
        return bed
