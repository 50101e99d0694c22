"""gtvv check"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.errors import with_flags
from gtvv.core.input.stream import StreamInfo
from gtvv.core.microphone.open_array import OpenArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.settings import Option, parse_path
from gtvv.realtime.sources.base import AudioSource, SourceEnded, SourceLost
from gtvv.realtime.sources.device_list import WAITING_HINT
from gtvv.realtime.text import printable

from ..compiling import compile_kernels
from ..reports.display import print_table, progress
from ..settings.idle_options import name_idle_options
from ..settings.inputs import make_pipeline, open_file, preset_advice, reference_of
from ..settings.record import (
    ANALYSIS,
    CONFIG,
    EXCERPT,
    INPUT,
    SOURCE,
    Settings,
    switch,
)
from .run import open_source

_FAINT_DBFS = -70


@dataclass(frozen=True, kw_only=True)
class CheckSettings(Settings):
    """The settings of `gtvv check`."""

    paths: Annotated[
        tuple[Path, ...],
        Option("a recording, in place of a live source", "FILE", parse_path, repeats=True, positional="?"),
    ] = ()
    seconds: Annotated[float, Meta(ge=1, le=600), Option("how long to listen", "S")] = 5
    strict: Annotated[bool, switch("exit with 1 if a fault is found")] = False


SETTINGS = CheckSettings
OPTIONS = {
    "source": (
        "paths",
        *(name for name in SOURCE if name not in ("loop", "wait_for_device")),
        *EXCERPT,
        "seconds",
        "strict",
    ),
    "input": INPUT,
    "analysis": ANALYSIS,
    "settings": CONFIG,
}


def execute(settings: CheckSettings) -> int:
    """Listen, then print each channel's level and what looks wrong."""
    name_idle_options(settings)
    is_live = settings.device or settings.stdin or settings.jack
    if path := settings.paths[0] if settings.paths else None if is_live else settings.file:
        with contextlib.closing(open_file([path], settings)) as file:
            findings = _report(file.info, file.blocks(), settings)
    elif is_live:
        with contextlib.closing(open_source(settings)) as source:
            info = _connect(source)
            findings = _report(info, _capture(source, info, settings), settings)
    else:
        raise InputError("nothing to check: give a FILE, --device NAME (see `gtvv devices`), --jack or --stdin")
    return int(bool(settings.strict and findings))


def _connect(source: AudioSource) -> StreamInfo:
    try:
        while not (info := source.connect(0.1)):
            pass
    except InputError as error:
        raise InputError(str(error).removesuffix(WAITING_HINT)) from error
    return info


def _capture(source: AudioSource, info: StreamInfo, settings: CheckSettings) -> Iterator[np.ndarray]:
    compile_kernels(settings.method)
    source.start(min(info.channels, MAX_CHANNELS))
    while True:
        try:
            block = source.read(0.1)
        except SourceEnded:
            return
        except SourceLost:
            raise OSError(f"{info.name} stopped while it was being checked: plug it in and try again") from None
        if block and len(block.samples):
            yield block.samples[:, : info.channels]


def _report(info: StreamInfo, blocks: Iterator[np.ndarray], settings: CheckSettings) -> dict[str, str]:
    from gtvv.core.diagnostics.samples import SILENCE

    pipeline = make_pipeline(info, settings)
    wanted = round(settings.seconds * info.rate_hz)
    energy, peak = np.zeros((2, min(info.channels, MAX_CHANNELS)))
    findings: dict[str, str] = {}
    count = 0
    heard = None
    with progress("listening; talk or clap", wanted, info.is_device) as advance:
        for block in blocks:
            block = block[: wanted - count]
            heard = next((frame.sources[0] for frame in pipeline.feed(block)[0][::-1] if frame.sources), heard)
            findings |= {finding.kind: with_flags(finding.advice) for finding in pipeline.findings}
            finite = np.where(np.isfinite(block), block, 0).astype(float)
            energy = energy + (finite**2).sum(axis=0)
            peak = np.maximum(peak, abs(finite).max(axis=0))
            advance(len(block))
            if (count := count + len(block)) >= wanted:
                break
    references = [column + 1 for column in reference_of(info, settings)]
    roles = dict.fromkeys(pipeline.levels_dbfs(), "yes") | dict.fromkeys(references, "reference")
    rows = (
        (str(number), _dbfs(np.sqrt(total / max(count, 1))), _dbfs(top), roles.get(number, "no"))
        for number, (total, top) in enumerate(zip(energy, peak, strict=True), 1)
    )
    title = f"{info.name}: {count / info.rate_hz:.1f} s at {info.rate_hz} Hz, order {pipeline.order}"
    print_table(title, ("channel", "RMS, dBFS", "peak, dBFS", "used"), rows)
    findings.pop("silence", None)
    if not peak.any():
        findings["silence"] = SILENCE.advice if count else "no audio came: check what feeds this input"
    elif peak.max() < 10 ** (_FAINT_DBFS / 20):
        findings["faint"] = f"nothing is above {_FAINT_DBFS} dBFS: check the gain and phantom power"
    if info.is_device and not (settings.array or settings.format) and (advice := preset_advice(info.name)):
        findings = {"preset": f"by its name, this device gives raw capsules: add {advice}"} | findings
    if references:
        was_played = peak[np.array(references) - 1].max() > 10 ** (_FAINT_DBFS / 20)
        removed = f"The loudspeaker was turned down by {pipeline.removed_db:.0f} dB."
        print(removed if was_played else "The reference was silent: play something while it listens.")
    elif playing := [
        c + 1 for c in _loop_back(info, settings) if c + 1 not in roles and peak[c] > 10 ** (_FAINT_DBFS / 20)
    ]:
        print(f"The board passes back what it plays: to take that out, add --reference {','.join(map(str, playing))}.")
    if heard:
        print(f"The last sound came from azimuth {heard.azimuth_deg:.0f}, elevation {heard.elevation_deg:.0f}.")
    else:
        print("No source was heard, so the normalisation was not checked: talk or clap while it listens.")
    print("\n".join(f"Warning: {printable(finding)}" for finding in findings.values()) or "No faults were found.")
    return findings


def _loop_back(info: StreamInfo, settings: CheckSettings) -> tuple[int, ...]:
    """Return a preset's loop-back channels, if the stream has all of its device's channels."""
    preset = PRESETS.get(str(settings.array))
    return preset.loop_back if isinstance(preset, OpenArray) and info.channels >= preset.device_channels else ()


def _dbfs(level: float) -> str:
    return f"{20 * np.log10(level):.1f}" if level else "silent"
