"""The capture process: the only code that touches PortAudio.

PortAudio fixes its device list at start and can block for good once a device is gone, so it lives in a process
that can be killed and replaced. The exchange is one JSON object a line:

    out: {"devices": [...]}                         or {"error": "..."}
    in:  {"index", "rate_hz", "channels"}
    out: {"error": "..."}, only if the stream does not open

It ends when its standard input closes.
"""

import ctypes
import json
import os
import queue
import signal
import sys
import threading
import time
from typing import Any

from ..ring import RingWriter

_PR_SET_PDEATHSIG = 1
_CLOSE_DEADLINE_S = 0.3
_SUGGESTED_LATENCY_S = 0.032  # ALSA splits this into about four periods; JACK ignores it


def _say(**message: object) -> None:
    print(json.dumps(message), flush=True)


def _follow_parent(requests: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        requests.put(line)
    requests.put("")
    time.sleep(_CLOSE_DEADLINE_S)
    os._exit(0)


def _capture(memory_fd: int, bell_fd: int, requests: "queue.SimpleQueue[str]") -> None:
    try:
        import sounddevice
    except OSError as error:
        cure = "install it (Debian, Ubuntu, Raspberry Pi OS: apt install libportaudio2), or use --file or --stdin"
        _say(error=f"PortAudio cannot be loaded ({error}): {cure}", permanent=True)
        return
    _say(
        devices=[
            {
                "index": device["index"],
                "name": device["name"],
                "channels": device["max_input_channels"],
                "rate_hz": round(device["default_samplerate"]),
                "host": sounddevice.query_hostapis(device["hostapi"])["name"],
            }
            for device in sounddevice.query_devices()
            if device["max_input_channels"]
        ]
    )
    if not (line := requests.get()):
        return
    request = json.loads(line)
    ring = RingWriter(memory_fd, bell_fd, request["rate_hz"], request["channels"])

    def callback(samples: Any, _count: int, _times: Any, status: Any) -> None:
        ring.write(memoryview(samples), status.input_overflow)

    stream = sounddevice.RawInputStream(
        request["rate_hz"], 0, request["index"], request["channels"], "float32", _SUGGESTED_LATENCY_S, callback=callback
    )
    stream.start()
    requests.get()
    stream.close()


def main() -> None:
    """Serve one stream. The arguments are the descriptors of the ring's memory and bell."""
    if sys.platform == "linux":  # covers a parent killed while this process is stopped or stuck
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=(requests,), daemon=True).start()
    try:
        _capture(int(sys.argv[1]), int(sys.argv[2]), requests)
    except Exception as error:
        _say(error=str(error))
    finally:
        os._exit(0)  # sounddevice's exit hook would call PortAudio again


if __name__ == "__main__":
    main()
