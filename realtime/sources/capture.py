"""The capture process for a device: the only code that touches PortAudio, which fixes its list at start.

out: {"devices": [...]}
in:  {"index", "rate_hz", "channels", "bell"}
out: {"channels"}, which may be more than were asked for
"""

import contextlib
import ctypes
import ctypes.util
from collections.abc import Callable
from typing import Any

from ..ring import Doorbell, RingWriter
from .child import Parent, Refusal, serve
from .libjack import IS_INPUT, Client

_SUGGESTED_LATENCY_S = 0.032  # ALSA splits this into about four periods, and JACK ignores it.
_CORE_AUDIO_BLOCK_S = 0.008  # Left to choose, Core Audio gives the whole latency as one block.
_WATCH_INTERVAL_S = 0.2


def _open(sounddevice: Any, device: dict[str, Any], request: dict[str, Any], callback: Callable[..., None]) -> Any:
    """A stream of the fewest channels that will do and that the device takes. Some take only 2 or 18, say."""
    rate_hz = request["rate_hz"]
    block = 1 << round(_CORE_AUDIO_BLOCK_S * rate_hz).bit_length() - 1 if device["host"] == "Core Audio" else 0
    refusals = []
    for channels in range(request["channels"], max(request["channels"], device["channels"]) + 1):
        try:
            return sounddevice.RawInputStream(
                rate_hz, block, device["index"], channels, "float32", _SUGGESTED_LATENCY_S, callback=callback
            )
        except sounddevice.PortAudioError as error:
            refusals.append(error)
    raise refusals[0]


def _link_watch(cleanup: contextlib.ExitStack) -> Callable[[], bool]:
    """Return a function that says whether PortAudio's JACK ports are still fed. Without links it gets zeros."""
    try:
        name = ctypes.c_char_p()
        ctypes.CDLL(ctypes.util.find_library("portaudio")).PaJack_GetClientName(ctypes.byref(name))
        watcher = Client("gtvv-watch")
        cleanup.callback(watcher.close)
        prefix = f"{(name.value or b'').decode()}:"
        ports = [port for port in watcher.audio_ports(IS_INPUT) if port.startswith(prefix)]
    except (OSError, AttributeError, Refusal):
        # The parent's search for a silent device is slower, but needs none of this.
        return lambda: True
    return lambda: not ports or any(map(watcher.has_links, ports))


def _capture(parent: Parent, cleanup: contextlib.ExitStack) -> None:
    try:
        import sounddevice
    except OSError as error:
        cure = "install it (Debian, Ubuntu, Raspberry Pi OS: apt install libportaudio2), or use --file or --stdin"
        raise Refusal(f"PortAudio cannot be loaded ({error}): {cure}") from error
    devices = {
        device["index"]: {
            "index": device["index"],
            "name": device["name"],
            "channels": device["max_input_channels"],
            "rate_hz": round(device["default_samplerate"]),
            "host": sounddevice.query_hostapis(device["hostapi"])["name"],
        }
        for device in sounddevice.query_devices()
        if device["max_input_channels"] or not device["max_output_channels"]
    }
    parent.say(devices=[*devices.values()])
    request = parent.request()
    device = devices[request["index"]]

    def callback(samples: Any, _count: int, _times: Any, status: Any) -> None:
        ring.write(memoryview(samples), status.input_overflow)

    stream = cleanup.enter_context(contextlib.closing(_open(sounddevice, device, request, callback)))
    ring = RingWriter(parent.memory_fd, Doorbell(*request["bell"]), request["rate_hz"], stream.channels)
    stream.start()
    parent.say(channels=stream.channels)
    is_fed = _link_watch(cleanup) if "JACK" in device["host"] else lambda: True
    while is_fed():
        parent.request(_WATCH_INTERVAL_S)
    raise OSError("its ports have lost their links")


if __name__ == "__main__":
    serve(_capture)
