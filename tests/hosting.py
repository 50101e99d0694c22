"""An LV2 host in which a test can play, stop and look at the controls between two blocks."""

import ctypes
import sys
import time

import numpy as np
import psutil

from gtvv.core.numerics.jit import CACHE_FOLDER
from gtvv.realtime.plugin import layout
from gtvv.tools.plugin.build import compiled_binary
from gtvv.tools.plugin.bundle import Paths
from support import need

_POINTER = ctypes.c_void_p
_COUNT = ctypes.c_uint32


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("uri", ctypes.c_char_p),
        ("instantiate", ctypes.CFUNCTYPE(_POINTER, _POINTER, ctypes.c_double, ctypes.c_char_p, _POINTER)),
        ("connect_port", ctypes.CFUNCTYPE(None, _POINTER, _COUNT, _POINTER)),
        ("activate", ctypes.CFUNCTYPE(None, _POINTER)),
        ("run", ctypes.CFUNCTYPE(None, _POINTER, _COUNT)),
        ("deactivate", _POINTER),
        ("cleanup", ctypes.CFUNCTYPE(None, _POINTER)),
    )


def workers_of(pid=None):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        try:
            found += [child] * ("gtvv.tools.plugin.worker" in child.cmdline())
        except psutil.Error:
            continue
    return found


class Hosted:
    """One instance. Its controls are items, by their symbols."""

    def __init__(self, binary, order=1, rate=48_000, **controls):
        find = ctypes.CDLL(str(binary)).lv2_descriptor
        find.restype = ctypes.POINTER(_Descriptor)
        self._calls = find(order - 1).contents
        self.rate = rate
        self._inputs = (order + 1) ** 2
        self.handle = self._calls.instantiate(find(order - 1), rate, b"", None)
        self._audio = np.zeros((self._inputs + layout.stem_count(order), 1 << 16), np.float32)
        own = (
            layout.for_each_stem(layout.METERS, order),
            layout.settings_of(order),
        )
        self._controls = {name: np.zeros(1, np.float32) for name in layout.FIXED_PORTS[1:]}
        self._controls |= {c.symbol: np.full(1, c.default, np.float32) for group in own for c in group}
        ports = [*self._controls.values()]
        for index, port in enumerate([*ports[:3], *self._audio, *ports[3:]] * bool(self.handle), 1):
            self._calls.connect_port(self.handle, index, port.ctypes.data)
        self.set(**controls)

    def __enter__(self):
        self.activate()
        return self

    def __exit__(self, *_):
        self._calls.cleanup(self.handle)

    def __getitem__(self, symbol):
        return float(self._controls[symbol][0])

    def set(self, **controls):
        for symbol, value in controls.items():
            self._controls[symbol][0] = value

    def activate(self):
        self._calls.activate(self.handle)

    def play(self, scene, block=512, is_paced=True):
        """The stems, at the pace of a sound card unless it is freewheeling."""
        parts = []
        for at in range(0, len(scene), block):
            count = len(scene[at : at + block])
            self._audio[: self._inputs, :count] = scene[at : at + block].T
            self._calls.run(self.handle, count)
            parts.append(self._audio[self._inputs :, :count].T.copy())
            if is_paced and not self["freewheel"]:
                time.sleep(count / self.rate)
        return np.vstack(parts)

    def idle_until(self, status, scene=None):
        """Play that, or silence, again and again."""
        deadline = time.monotonic() + 60
        while (
            self.play(np.zeros((512, self._inputs)) if scene is None else scene) is not None
            and self["status"] != status
        ):
            assert time.monotonic() < deadline, f"the status stayed at {self['status']}"


def built(folder, *flags, python=sys.executable):
    """The binary as gcc builds it with those flags, and its paths."""
    paths = Paths(str(python), str(CACHE_FOLDER.parent) if CACHE_FOLDER else str(folder))
    (folder / "gtvv.so.paths").write_bytes(paths.as_file())
    (folder / "gtvv.so").write_bytes(compiled_binary([[need("gcc"), *flags]]))
    return folder / "gtvv.so"
