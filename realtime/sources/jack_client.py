"""The capture process for `--jack`: a JACK or PipeWire client with ports of its own.

out: {"rate_hz", "ports": [every audio output's name]}, and again after each {"look": true}
in:  {"channels", of which "references", "outputs", "stem_delay_samples", "links", "bell", "callback"}
out: {"client", "is_fed", "links", "latency_samples"}, several times a second
"""

import contextlib
import ctypes
import sys
import time
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from ..return_ring import IS_FREEWHEELING, ReturnRing
from ..ring import Doorbell, RingWriter, capacity_samples
from .child import Parent, serve
from .jack_links import Link, Links
from .jack_state import STATE
from .libjack import CAPTURE, IS_INPUT, IS_OUTPUT, PLAYBACK, Client

_STEM_LATENCY_S = 0.080  # This covers the stems' own delay, and the worker's time to make them.
_POLL_S = 0.1
# Waking the worker is costly, so short periods share a notice. Every fourth ends a hop, so no frame waits for it.
_NOTICE_RATE_HZ = 250
_LEAD_TO_WAIT_S = 4 / _NOTICE_RATE_HZ  # With less time than this to make the stems, each period gets a notice.


def _load_callback(code: str, client: Client) -> tuple[object, int]:
    """Turn the code from `jack_period.py` into machine code. Returns what keeps it in memory, and its address."""
    if sys.platform == "win32":
        system = (ctypes.windll.ws2_32.send, ctypes.windll.kernel32.Sleep, ctypes.cdll.msvcrt.abort)
    else:
        system = (ctypes.CDLL(None).send, ctypes.CDLL(None).usleep, ctypes.CDLL(None).abort)
    send, sleep, abort = (ctypes.cast(function, ctypes.c_void_p).value for function in system)
    addresses = {"gtvv_send": send, "gtvv_sleep": sleep}
    addresses |= {name: client.address_of(name) for name in ("jack_port_get_buffer", "jack_get_time")}
    symbol, _, assembly = code.partition("\n")
    module = llvm.parse_assembly(assembly)
    for value in (*module.functions, *module.global_variables):
        # numba also names its own helpers for reporting an exception, which the callback never raises.
        if value.is_declaration and not value.name.startswith("llvm."):
            llvm.add_symbol(value.name, addresses.get(value.name, abort))
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine, engine.get_function_address(symbol)


class _Ports:
    """Our ports, and the callback that moves audio between them and the rings."""

    def __init__(self, client: Client, parent: Parent, request: dict[str, Any]) -> None:
        self._client = client
        self.rate_hz = client.rate_hz
        self.trouble = ""
        inputs = request["channels"]
        references = request["references"]
        stems = len(request["outputs"])
        for kind, count in {"in": inputs - references, "reference": references}.items():
            for number in range(1, count + 1):
                client.register(f"{kind}_{number}", IS_INPUT)
        for name in request["outputs"]:
            client.register(name, IS_OUTPUT)
        bell = Doorbell(*request["bell"])
        self._returns = ReturnRing(parent.memory_fd, self.rate_hz, inputs, stems)
        self._ring = RingWriter(parent.memory_fd, bell, self.rate_hz, inputs)
        self._stem_delay_samples = request["stem_delay_samples"]
        state = np.zeros(1, STATE)
        self._state = state
        state["token"] = bell.token
        state["socket"] = self._ring.socket.fileno()
        state["inputs"] = inputs
        state["stems"] = stems
        state["ring_samples"] = capacity_samples(self.rate_hz)
        lead_samples = round(_STEM_LATENCY_S * self.rate_hz) - self._stem_delay_samples
        state["least_lead_samples"] = lead_samples
        state["rate_hz"] = self.rate_hz
        state["notice_rate_hz"] = _NOTICE_RATE_HZ if lead_samples > _LEAD_TO_WAIT_S * self.rate_hz else self.rate_hz
        state["nap"] = 1 if sys.platform == "win32" else 1000
        state["stuck_at"] = -1
        self._engine, address = _load_callback(request["callback"], client)
        shared = (state, self._ring.shared_position, self._ring.samples, self._returns.header, self._returns.samples)
        client.on_period_natively(address, shared)
        client.on_freewheel(self._note_freewheel)
        client.on_xrun(self._note_xrun)
        client.on_shutdown(lambda: setattr(self, "trouble", "the server has stopped"))

    def latency_samples(self, period: int) -> int:
        """Return the latency from an input port to a stem's, or 0 without stems. The worker needs at least a period."""
        lead_samples = max(period, int(self._state["least_lead_samples"][0]))
        return int(self._stem_delay_samples + lead_samples) if self._client.outputs else 0

    def set_fed(self, is_fed: bool) -> None:
        """Say whether the inputs have links. Call this a few times a second, which also keeps the clocks together."""
        self._state["clock_offset_s"] = time.monotonic() - self._client.time_s
        self._state["is_fed"] = is_fed

    def _note_freewheel(self, is_freewheeling: bool) -> None:
        self._returns.header[IS_FREEWHEELING] = is_freewheeling

    def _note_xrun(self) -> None:
        self._state["breaks"] += 1


class _LatencyReport:
    """Adds our latency to what the server knows of each path through us.

    PipeWire 0.3.65's library can deadlock or crash if the ranges are set from the latency callback while links are
    being made, so they are set from the thread that makes the links.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._paths = {CAPTURE: (client.inputs, client.outputs), PLAYBACK: (client.outputs, client.inputs)}
        self._told: dict[int, list[int]] = {}
        client.keep_latency_ranges()

    def update(self, samples: int) -> None:
        """Tell the server of any change. Call this a few times a second."""
        for mode, (known, told) in self._paths.items():
            ranges = [self._client.latency_range(port, mode) for port in known]
            total = [max((found[end] for found in ranges), default=0) + samples for end in (0, 1)]
            if total != self._told.get(mode):
                self._told[mode] = total
                self._client.set_latency_range(told, mode, total)


def _capture(parent: Parent, cleanup: contextlib.ExitStack) -> None:
    client = Client("gtvv")
    cleanup.callback(client.close)
    request: dict[str, Any] = {"look": True}
    while request.get("look"):
        parent.say(rate_hz=(rate_hz := client.rate_hz), ports=client.audio_ports(IS_OUTPUT))
        request = parent.request()
    ports = _Ports(client, parent, request)
    cleanup.callback(ports.set_fed, False)  # This ends any wait for the worker.
    links = Links(client, (Link(*link) for link in request["links"]))
    report = _LatencyReport(client)
    client.activate()
    while not ports.trouble and client.rate_hz == ports.rate_hz == rate_hz:
        report.update(latency := ports.latency_samples(client.period_samples))
        links.tend()
        ports.set_fed(links.is_fed)
        if not ports.trouble:  # A dying server's empty answers must not replace the links.
            parent.say(client=client.name, is_fed=links.is_fed, links=links.wanted, latency_samples=latency)
        parent.request(_POLL_S)
    raise OSError(ports.trouble or "the sample rate has changed")


if __name__ == "__main__":
    serve(_capture)
