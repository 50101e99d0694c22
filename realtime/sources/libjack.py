"""A client on JACK's C interface, `jack.h`. JACK-Client has no call for latency, and no callback but Python's."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

import cffi

from .child import Refusal

IS_INPUT = 1
IS_OUTPUT = 2
CAPTURE = 0  # These are the modes of latency: of what comes in, and of what goes out.
PLAYBACK = 1
_NO_START_SERVER = 1
_LIBRARY_NAMES = {
    "win32": ["libjack64.dll"],
    "darwin": ["/usr/local/lib/libjack.0.dylib", "/opt/homebrew/lib/libjack.0.dylib"],
}.get(sys.platform, ["libjack.so.0"])
_AUDIO = b"32 bit float mono audio"

_ffi = cffi.FFI()  # ctypes would allocate a thread state in each of JACK's callbacks.
_ffi.cdef("""
    void *jack_client_open(const char *, int, int *, ...);
    int jack_activate(void *), jack_deactivate(void *), jack_client_close(void *);
    const char *jack_get_client_name(void *), *jack_port_name(void *);
    uint32_t jack_get_sample_rate(void *), jack_get_buffer_size(void *);
    void *jack_port_register(void *, const char *, const char *, unsigned long, unsigned long);
    void *jack_port_by_name(void *, const char *);
    void *jack_port_by_id(void *, uint32_t), *jack_port_get_buffer(void *, uint32_t);
    char **jack_get_ports(void *, const char *, const char *, unsigned long);
    char **jack_port_get_all_connections(void *, void *);
    void jack_free(void *);
    uint64_t jack_get_time(void);
    int jack_set_freewheel_callback(void *, void *, void *);
    int jack_connect(void *, const char *, const char *);
    void jack_port_get_latency_range(void *, int, uint32_t[2]), jack_port_set_latency_range(void *, int, uint32_t[2]);
    int jack_recompute_total_latencies(void *);
    int jack_set_process_callback(void *, void *, void *), jack_set_xrun_callback(void *, void *, void *);
    int jack_set_latency_callback(void *, void *, void *), jack_set_port_registration_callback(void *, void *, void *);
    void jack_on_shutdown(void *, void *, void *);
""")


def _load() -> Any:
    for name in _LIBRARY_NAMES:
        with contextlib.suppress(OSError):
            return _ffi.dlopen(name)
    cure = "install its library (Debian: libjack-jackd2-0, with pipewire-jack for PipeWire), or use --device"
    raise Refusal(f"JACK cannot be loaded ({_LIBRARY_NAMES[0]} is not found): {cure}")


def _text(pointer: Any) -> str:
    return _ffi.string(pointer).decode(errors="replace")


class Client:
    """Our own ports go by their short names, and all others by their full ones. Set callbacks before `activate`."""

    def __init__(self, name: str) -> None:
        self._jack = _load()
        self._handle = self._jack.jack_client_open(name.encode(), _NO_START_SERVER, _ffi.new("int *"))
        if not self._handle:
            raise OSError("no JACK or PipeWire server answers")
        self.name = _text(self._jack.jack_get_client_name(self._handle))
        self.inputs: list[str] = []
        self.outputs: list[str] = []
        self._ports: dict[str, Any] = {}
        self._callbacks: list[Any] = []

    @property
    def rate_hz(self) -> int:
        return self._jack.jack_get_sample_rate(self._handle)

    @property
    def period_samples(self) -> int:
        return self._jack.jack_get_buffer_size(self._handle)

    @property
    def time_s(self) -> float:
        """JACK's own clock."""
        return 1e-6 * self._jack.jack_get_time()

    def register(self, port: str, direction: int) -> None:
        self._ports[port] = self._jack.jack_port_register(self._handle, port.encode(), _AUDIO, direction, 0)
        if not self._ports[port]:
            raise OSError(f"the server has no room for the port {port}, and needs a larger --port-max")
        (self.inputs if direction == IS_INPUT else self.outputs).append(port)

    def samples(self, port: str, count: int) -> Any:
        """The port's own buffer of 32-bit floats, which is valid only in the process callback."""
        start = self._jack.jack_port_get_buffer(self._ports[port], count)
        return _ffi.buffer(start, 4 * count)

    def _take_names(self, array: Any) -> list[str]:
        """Read and free a list that ends in a null."""
        names: list[str] = []
        if array:
            while name := array[len(names)]:
                names.append(_text(name))
            self._jack.jack_free(array)
        return names

    def audio_ports(self, direction: int = 0) -> list[str]:
        return self._take_names(self._jack.jack_get_ports(self._handle, _ffi.NULL, _AUDIO, direction))

    def linked_to(self, port: str) -> list[str]:
        return self._take_names(self._jack.jack_port_get_all_connections(self._handle, self._ports[port]))

    def has_links(self, other: str) -> bool:
        """Whether another client's port is linked to anything."""
        port = self._jack.jack_port_by_name(self._handle, other.encode())
        return bool(port and self._take_names(self._jack.jack_port_get_all_connections(self._handle, port)))

    def link(self, port: str, other: str) -> None:
        """Link one of our ports to another. This has no effect until the other's client is active."""
        ends = other.encode(), self._jack.jack_port_name(self._ports[port])
        self._jack.jack_connect(self._handle, *(ends if port in self.inputs else ends[::-1]))

    def latency_range(self, port: str, mode: int) -> list[int]:
        """The least and the most, in samples."""
        self._jack.jack_port_get_latency_range(self._ports[port], mode, found := _ffi.new("uint32_t[2]"))
        return list(found)

    def set_latency_range(self, ports: list[str], mode: int, samples: list[int]) -> None:
        for port in ports:
            self._jack.jack_port_set_latency_range(self._ports[port], mode, samples)
        self._jack.jack_recompute_total_latencies(self._handle)

    def _call_back(self, setter: Any, signature: str, function: Callable[..., object]) -> None:
        self._callbacks.append(_ffi.callback(signature, function))
        setter(self._handle, self._callbacks[-1], _ffi.NULL)

    def on_period(self, process: Callable[[int], None]) -> None:
        def processed(count: int, _: Any) -> int:
            process(count)
            return 0

        self._call_back(self._jack.jack_set_process_callback, "int(uint32_t, void *)", processed)

    def on_period_natively(self, address: int, pointers: Sequence[Any]) -> None:
        """Have machine code called with the period's length and a list: `pointers`, and then all our ports.

        Each of `pointers` is a buffer, which must outlive the client.
        """
        ports = [self._ports[port] for port in (*self.inputs, *self.outputs)]
        argument = _ffi.new("void *[]", [*map(_ffi.from_buffer, pointers), *ports])
        self._callbacks.append(argument)
        self._jack.jack_set_process_callback(self._handle, _ffi.cast("void *", address), argument)

    def address_of(self, function: str) -> int:
        """Where one of the library's functions is, for machine code to call."""
        return int(_ffi.cast("uintptr_t", _ffi.addressof(self._jack, function)))

    def on_freewheel(self, tell: Callable[[bool], None]) -> None:
        self._call_back(self._jack.jack_set_freewheel_callback, "void(int, void *)", lambda is_on, _: tell(bool(is_on)))

    def on_xrun(self, tell: Callable[[], None]) -> None:
        def told(_: Any) -> int:
            tell()
            return 0

        self._call_back(self._jack.jack_set_xrun_callback, "int(void *)", told)

    def on_shutdown(self, tell: Callable[[], None]) -> None:
        self._call_back(self._jack.jack_on_shutdown, "void(void *)", lambda _: tell())

    def on_new_port(self, tell: Callable[[str], None]) -> None:
        def registered(port_id: int, is_new: int, _: Any) -> None:
            if is_new and (port := self._jack.jack_port_by_id(self._handle, port_id)):
                tell(_text(self._jack.jack_port_name(port)))

        self._call_back(self._jack.jack_set_port_registration_callback, "void(uint32_t, int, void *)", registered)

    def keep_latency_ranges(self) -> None:
        """Stop the server from overwriting our latency ranges, as it does for a client with no latency callback."""
        self._call_back(self._jack.jack_set_latency_callback, "void(int, void *)", lambda *_: None)

    def activate(self) -> None:
        if self._jack.jack_activate(self._handle):
            raise OSError("the server would not start the client")

    def close(self) -> None:
        self._jack.jack_deactivate(self._handle)
        self._jack.jack_client_close(self._handle)
