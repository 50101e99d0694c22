"""gtvv's own ports on a JACK or PipeWire server, as a source of audio and as a sink for the stems."""

import logging
import os
import shutil
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.input.stream import StreamInfo

from ..faults import Fault
from ..return_ring import DONE, IS_FREEWHEELING, ReturnRing
from ..sinks.base import Sink
from .base import Block, BlockReader, SourceLost
from .capture_process import SCAN_DEADLINE_S, CaptureError, CaptureProcess, LibraryMissing, WaitBudget
from .device import RETRY_S, START_DEADLINE_S
from .device_list import WAITING_HINT

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_SETTLE_S = 0.15  # Ports appear one by one.
_LONGEST_STALL_S = 15.0  # A client resumes at once with its server, and keeps its links.


@dataclass(frozen=True)
class Patch:
    """What the user asked for. Without `channels`, there are as many inputs as `source` has ports, or else four."""

    source: str | None = None
    channels: int | None = None
    stems: int = 0
    references: int = 0  # These are further inputs, after the microphone's.
    has_feed: bool = False  # The port `speaker` then follows the stems'.

    @property
    def outputs(self) -> list[str]:
        """The names of the output ports."""
        return [f"stem_{number}" for number in range(1, self.stems + 1)] + ["speaker"] * self.has_feed


def source_ports(query: str, ports: list[str]) -> list[str]:
    """The ports of the one client that `query` is part of the name of. With a colon, it is part of the ports' names."""
    clients: dict[str, list[str]] = {}
    for port in ports:
        client = port.partition(":")[0]
        if query.casefold() in (port if ":" in query else client).casefold():
            clients.setdefault(client, []).append(port)
    names = [name for name in clients if name.casefold() == query.partition(":")[0].casefold()] or [*clients]
    if len(names) > 1:
        raise InputError(f"{query!r} matches several clients: give --connect more of one of {'; '.join(names)}")
    if not names:
        listing = "; ".join(dict.fromkeys(port.partition(":")[0] for port in ports)) or "none, so plug one in"
        raise InputError(f"no client with outputs matches {query!r}: there are {listing}{WAITING_HINT}")
    # PipeWire lists what a card plays beside what it records.
    return [port for port in clients[names[0]] if ":monitor_" not in port] or clients[names[0]]


class JackSource:
    """The ports stay while their source is away. Their links outlive the server and a change of its rate."""

    is_live = True
    fault: Fault

    def __init__(self, patch: Patch, wait: bool = False) -> None:
        self._patch = patch
        self.is_patient = wait
        self.fault = Fault("JACK")
        self.stem_delay_samples = 0
        self._process: CaptureProcess | None = None
        self._reader: BlockReader | None = None
        self._returns: ReturnRing | None = None
        self._info: StreamInfo | None = None
        self._links: list[Any] = []
        self._ports_seen: list[str] | None = None
        self._state: dict[str, Any] = {}  # This is the client's last report.
        self._has_asked = False
        self._has_flowed = False
        self._had_ports = False
        self._through_pipewire = False
        self._next_try_s = 0.0
        self._report_budget = WaitBudget()  # One budget is for the client's reports, and the other for its audio.
        self._audio_budget = WaitBudget()

    @property
    def can_stall(self) -> bool:
        """See AudioSource. A freewheeling server keeps no time, so a pause in its audio is no gap."""
        return not (self._returns and self._returns.header[IS_FREEWHEELING])

    def connect(self, timeout_s: float) -> StreamInfo | None:
        """Join the server, or if the ports are there already, wait for a link."""
        deadline_s = time.monotonic() + timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            if (early_s := self._next_try_s - time.monotonic()) > 0:
                time.sleep(min(early_s, left_s))
                continue
            try:
                if self._has_asked:
                    self._follow(left_s)
                    if self._state.get("is_fed"):
                        return self._info
                elif self._join(left_s):
                    return self._info
            except CaptureError as error:
                self._give_up(str(error))
            except LibraryMissing:
                if self._through_pipewire or not shutil.which("pw-jack"):
                    raise
                self.close()  # Debian's pipewire-jack keeps its library where only its launcher looks.
                self._through_pipewire = True
                self._next_try_s = 0.0
        return None

    def start(self, channels: int) -> None:
        """Start the timeouts. The ports are made at the first read, when the stems' delay is known."""
        self._report_budget = WaitBudget(START_DEADLINE_S)
        self._audio_budget = WaitBudget(START_DEADLINE_S)

    def read(self, timeout_s: float) -> Block | None:
        """The next block. Raises SourceLost when the last link or the server goes."""
        assert self._process and self._info
        if not self._has_asked:
            from .jack_period import callback_code

            self._has_asked = True
            sizes = {
                "channels": self._info.channels,
                "outputs": self._patch.outputs,
                "references": self._patch.references,
            }
            self._process.request(
                callback=callback_code(),
                links=self._links,
                stem_delay_samples=self.stem_delay_samples,
                bell=self._process.files.bell,
                **sizes,
            )
        if self._returns and self._reader:
            self._returns.header[DONE] = self._reader.position
        try:
            self._follow(0 if self._state.get("is_fed") else timeout_s)
            if self._reader and self._state["is_fed"]:
                began_s = time.monotonic()
                if block := self._reader.read(timeout_s):
                    self._audio_budget.left_s = _LONGEST_STALL_S
                    self._has_flowed = True
                    self.fault.clear()
                    return block
                waited_s = min(time.monotonic() - began_s, timeout_s)
                self._report_budget.spend(waited_s, "the server does not answer")
                self._audio_budget.spend(waited_s, "no audio is arriving")
        except CaptureError as error:
            self._give_up(str(error))
            raise SourceLost from error
        if self._has_flowed and not self._state["is_fed"]:
            self._has_flowed = False
            self.fault.report("the inputs have lost their links; waiting for one")
            raise SourceLost
        return None

    @property
    def has_listeners(self) -> bool:
        """Whether an output port has a link."""
        return any(ours in self._patch.outputs for ours, _ in self._links)

    def play(self, stems: np.ndarray) -> None:
        """Hand back the stems of the block that was read last."""
        if self._returns and self._reader and self._has_flowed:
            columns = [*range(self._patch.stems)] + [-1] * self._patch.has_feed
            self._returns.put(self._reader.position, stems[:, columns])

    def close(self) -> None:
        """Leave the server. A later `connect` joins it again."""
        if self._process:
            self._process.close()
        self._process = None
        self._reader = None
        self._returns = None
        self._ports_seen = None
        self._state = {}
        self._has_asked = False
        self._has_flowed = False
        self._next_try_s = time.monotonic() + RETRY_S

    def _join(self, timeout_s: float) -> bool:
        if not self._process:
            self._process = CaptureProcess("jack_client", {}, ["pw-jack"] * self._through_pipewire)
            self._report_budget = WaitBudget(SCAN_DEADLINE_S)
        if not (reply := self._process.reply(timeout_s)):
            self._report_budget.spend(timeout_s, "the server does not answer")
            return False
        name = "JACK"
        channels = 4
        references = self._patch.references
        if self._info and self._had_ports:
            name = self._info.name
            channels = self._info.channels - references
        elif self._patch.source:
            if not (ports := self._settled_source(self._patch.source, reply["ports"])):
                self._process.request(look=True)
                self._next_try_s = time.monotonic() + _SETTLE_S
                self._report_budget = WaitBudget(SCAN_DEADLINE_S)
                return False
            name = ports[0].partition(":")[0]
            channels = min(len(ports), MAX_CHANNELS)
            self._links = [(f"in_{i + 1}", port) for i, port in enumerate(ports)]
        channels = min(self._patch.channels or channels, MAX_CHANNELS - references) + references
        self._info = StreamInfo(name, reply["rate_hz"], channels, is_device=True, references=references)
        return True

    def _settled_source(self, query: str, ports: list[str]) -> list[str] | None:
        try:
            found: list[str] | None = source_ports(query, ports)
        except InputError as error:
            if not self.is_patient:
                raise
            self.fault.report(f"{str(error).removesuffix(WAITING_HINT)}; waiting for it")
            found = None
        before = self._ports_seen
        self._ports_seen = found
        return found if found == before else None

    def _follow(self, timeout_s: float) -> None:
        """Take in the client's next report."""
        assert self._process and self._info
        if not (state := self._process.reply(timeout_s)):
            self._report_budget.spend(timeout_s, "the server does not answer")
            return
        if not self._reader:
            files = self._process.files
            rate_hz = self._info.rate_hz
            channels = self._info.channels
            self._reader = BlockReader(files, rate_hz, channels)
            self._returns = ReturnRing(files.memory, rate_hz, channels, len(self._patch.outputs))
            log.info("the input ports are %s:in_1 to in_%d", state["client"], channels - self._patch.references)
            if self._patch.references:
                log.info(
                    "link what is played to %s:reference_1 to reference_%d", state["client"], self._patch.references
                )
        if (latency := state["latency_samples"]) and latency != self._state.get("latency_samples"):
            ports = f"{state['client']}:{', '.join(self._patch.outputs)}"
            log.info("the output ports are %s, %.0f ms after the sound", ports, 1000 * latency / self._info.rate_hz)
        if not (state["is_fed"] and self._state.get("is_fed")):
            self._audio_budget.left_s = START_DEADLINE_S
        self._report_budget.left_s = START_DEADLINE_S
        self._state = state
        self._links = state["links"]
        self.is_patient = True
        self._had_ports = True

    def _give_up(self, reason: str) -> None:
        had_joined = self._has_asked or self._ports_seen is not None
        self.close()
        # PipeWire answers JACK's clients only behind its launcher, unless the system is set up otherwise.
        if not had_joined and "JACK_DEFAULT_SERVER" not in os.environ and shutil.which("pw-jack"):
            self._through_pipewire = not self._through_pipewire
            if self._through_pipewire:
                self._next_try_s = 0.0
                return
        if not self.is_patient:
            cure = "restart the server" if had_joined else "start one"
            raise InputError(f"cannot use --jack: {reason}; {cure}, or use --device{WAITING_HINT}")
        self.fault.report(f"{reason}; waiting for it")


class JackStems(Sink):
    """The output ports of a JackSource."""

    def __init__(self, source: JackSource) -> None:
        self._source = source

    def is_heard(self) -> bool:
        """See Sink."""
        return self._source.has_listeners

    def attach(self, pipeline: "Pipeline") -> None:
        """Note the stems' own delay, which is part of the latency that the client reports."""
        self._source.stem_delay_samples = pipeline.stems_delay_samples or 0

    def stems(self, block: np.ndarray) -> None:
        """Play a block."""
        self._source.play(block)
