"""Commercial arrays.

The spheres' figures are those of the Spatial Audio Framework's presets, and the TAU format's those of its data sets.
The boards' figures and axes are their makers' where those are published, and else those of ODAS's configurations.
The UMA-16's are Acoular's, as seen from the side that takes the sound.
"""

import re

from .capsules import CapsuleArray
from .open_array import Capsule, OpenArray

# Azimuth and elevation of each capsule, in channel order.
# fmt: off
_TETRAHEDRON = ((45, 35.264), (-45, -35.264), (135, -35.264), (-135, 35.264))  # FLU, FRD, BLD, BRU
_ZM1 = (
    (0, 90), (0.2, 48.1), (120.1, 48.1), (-119.9, 48.2), (-82.2, 19.4), (-37.6, 19.4), (37.9, 19.4), (82.3, 19.4),
    (157.9, 19.4), (-157.6, 19.4), (-142.1, -19.4), (-97.7, -19.4), (-22.1, -19.4), (22.4, -19.4), (97.8, -19.4),
    (142.4, -19.4), (-179.8, -48.1), (-59.9, -48.1), (60.1, -48.2),
)
_EM32 = (
    (0, 21), (32, 0), (0, -21), (-32, 0), (0, 58), (45, 35), (69, 0), (45, -35), (0, -58), (-45, -35), (-69, 0),
    (-45, 35), (91, 69), (90, 32), (90, -31), (89, -69), (180, 21), (-148, 0), (180, -21), (148, 0), (180, 58),
    (-135, 35), (-111, 0), (-135, -35), (180, -58), (135, -35), (111, 0), (135, 35), (-91, 69), (-90, 32),
    (-90, -32), (-89, -69),
)
_EM64 = (
    (-162.5, 73.2), (115.7, 68), (81.9, 47.6), (-46.6, 76.7), (43.2, 67.3), (46.7, 37.3), (-24, 52.2), (14.5, 46.6),
    (-155.5, 46.1), (-153.5, 19.7), (-112.7, 56.8), (-126.2, 30), (-95.5, 33.5), (99.7, 22.5), (104.7, -3.3),
    (120.9, 41.6), (126.5, 11.9), (148.2, 27.9), (162.6, 51.3), (178.6, 26.2), (21.3, 19.8), (25.8, -6.2),
    (47.9, 8.9), (55.9, -16.1), (71.4, 22.2), (78.5, -1.7), (-66.8, 50), (-69.4, 21.2), (-41.9, 29.1), (-26, 7.7),
    (-8, 27), (0, 0.2), (174, -47.5), (-147.3, -49.8), (-108.1, -45.2), (150.6, -70.4), (-119.2, -72.6),
    (-66.9, -52.1), (-29, -71.2), (60.8, -72.6), (-133.1, -25.5), (-126.1, 3.7), (-166.4, -26), (-150.3, -5.3),
    (-176.8, -0.1), (163.7, -21.5), (157, 4.1), (139.4, -40.8), (136, -12.6), (102.3, -52.6), (112.6, -27),
    (83.1, -27.6), (-52.3, -25.9), (-50.9, 0.3), (-81.7, -28.4), (-77, -3.9), (-106.9, -16.4), (-99.9, 8.9),
    (59.7, -46), (14.2, -52.7), (32.5, -30.7), (-25.9, -43.9), (2.1, -26.4), (-24.9, -17.5),
)

# x and y of each capsule in millimetres, in channel order.
_RESPEAKER_USB = ((-32, 0), (0, -32), (32, 0), (0, 32))
_RESPEAKER_HAT = ((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5))
_RESPEAKER_6 = ((-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1))
_MATRIX_VOICE = (
    (0, 0), (-38.13, 3.58), (-20.98, 32.04), (11.97, 36.38), (35.91, 13.32), (32.81, -19.77), (5, -37.97),
    (-26.57, -27.58),
)
_MATRIX_CREATOR = (
    (20.1, -48.5), (-20.1, -48.5), (-48.5, -20.1), (-48.5, 20.1), (-20.1, 48.5), (20.1, 48.5), (48.5, 20.1),
    (48.5, -20.1),
)
_UMA8 = ((0, 0), (0, 43), (37.24, 21.5), (37.24, -21.5), (0, -43), (-37.24, -21.5), (-37.24, 21.5))
_UMA16 = (
    (-21, -63), (-63, -63), (-21, -21), (-63, -21), (-21, 21), (-63, 21), (-21, 63), (-63, 63), (63, 63), (21, 63),
    (63, 21), (21, 21), (63, -21), (21, -21), (63, -63), (21, -63),
)
_XVF3800 = ((33, -33), (33, 33), (-33, 33), (-33, -33))
_RESPEAKER_7 = ((0, 0), (-16, 27.7), (-32, 0), (-16, -27.7), (16, -27.7), (32, 0), (16, 27.7))
_XMOS_7 = ((0, 0), (-21.5, -37.24), (-43, 0), (-21.5, 37.24), (21.5, 37.24), (43, 0), (21.5, -37.24))
_PS3_EYE = ((0, -30), (0, 10), (0, -10), (0, 30))
_RESPEAKER_LINE = ((0, -74.8), (0, -24.93), (0, 24.93), (0, 74.8))
_RESPEAKER_PAIR = ((0, 29), (0, -29))
# fmt: on


def _board(
    name: str,
    places_mm: tuple[tuple[float, float], ...],
    first: int = 0,
    channels: int = 0,
    loop_back: tuple[int, ...] = (),
) -> OpenArray:
    """Build a flat board. `first` is the index of its first capsule among the device's `channels`."""
    capsules = tuple(Capsule((x / 1000, y / 1000, 0.0)) for x, y in places_mm)
    return OpenArray(name, capsules, tuple(range(first, first + len(capsules))), channels, loop_back)


TETRAHEDRON = CapsuleArray("an ideal tetrahedral microphone", _TETRAHEDRON, 0.0, rigid=False, omni_share=0.5)
PRESETS: dict[str, CapsuleArray | OpenArray] = {
    "tetra": TETRAHEDRON,
    "ambeo": CapsuleArray("the Sennheiser Ambeo VR", _TETRAHEDRON, 0.014, rigid=False, omni_share=0.5),
    "h3vr": CapsuleArray("the Zoom H3-VR", _TETRAHEDRON, 0.012, rigid=False, omni_share=0.5),
    "zm1": CapsuleArray("the Zylia ZM-1", _ZM1, 0.049),
    "em32": CapsuleArray("the Eigenmike em32", _EM32, 0.042),
    "em64": CapsuleArray("the Eigenmike em64", _EM64, 0.042, design_order=6),
    "tetramic": CapsuleArray("the Core Sound TetraMic", _TETRAHEDRON, 0.0177, rigid=False, omni_share=0.5),
    "sps200": CapsuleArray("the SoundField SPS200", _TETRAHEDRON, 0.0271, rigid=False, omni_share=0.5),
    "tau": CapsuleArray("the TAU and STARSS microphone format", ((45, 35), (-45, -35), (135, -35), (-135, 35)), 0.042),
    "respeaker-usb": _board("the ReSpeaker USB 4-mic array", _RESPEAKER_USB, first=1, channels=6, loop_back=(5,)),
    "respeaker-4": _board("the ReSpeaker 4-mic HAT", _RESPEAKER_HAT),
    "respeaker-6": _board("the ReSpeaker 6-mic array", _RESPEAKER_6, channels=8, loop_back=(6, 7)),
    "matrix-voice": _board("the MATRIX Voice", _MATRIX_VOICE),
    "matrix-creator": _board("the MATRIX Creator", _MATRIX_CREATOR),
    "uma8": _board("the miniDSP UMA-8", _UMA8, channels=8),
    "uma16": _board("the miniDSP UMA-16", _UMA16),
    "xvf3800": _board("the ReSpeaker XVF3800", _XVF3800, first=2, channels=6),
    "respeaker-7": _board("the ReSpeaker 7-mic array", _RESPEAKER_7, channels=8),
    "xmos-7": _board("the XMOS 7-mic board", _XMOS_7, channels=8),
    "respeaker-line": _board("the ReSpeaker linear 4-mic array", _RESPEAKER_LINE, channels=8, loop_back=(6, 7)),
    "respeaker-2": _board("the ReSpeaker 2-mic HAT", _RESPEAKER_PAIR),
    "ps3eye": _board("the PlayStation Eye", _PS3_EYE),
}

# The first that matches counts. Where boards share a name, all are offered.
_DEVICE_NAMES = {
    r"xvf.?3800": ("xvf3800",),
    r"respeaker (4 mic array|mic array v2)": ("respeaker-usb",),
    r"seeed.?2.?mic": ("respeaker-2",),
    r"seeed.?4.?mic": ("respeaker-4",),
    r"seeed.?8.?mic": ("respeaker-6", "respeaker-line"),
    r"matrixio": ("matrix-voice", "matrix-creator"),
    r"uma.?16": ("uma16",),
    r"micarray raw|uma.?8": ("uma8",),
    r"zm-1": ("zm1",),
    r"\bem32\b": ("em32",),
    r"\bem64\b": ("em64",),
}


def presets_for_device(name: str) -> tuple[str, ...]:
    """Return the presets that may suit a device of this name."""
    return next((presets for sign, presets in _DEVICE_NAMES.items() if re.search(sign, name, re.IGNORECASE)), ())
