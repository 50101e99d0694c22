"""gtvv check"""

import argparse
import contextlib
from collections.abc import Iterator

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.input.stream import StreamInfo
from gtvv.core.microphone.open_array import OpenArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.sources.base import AudioSource, SourceEnded, SourceLost
from gtvv.realtime.sources.device_list import WAITING_HINT
from gtvv.realtime.text import printable

from ..compiling import compile_kernels
from ..reports.display import print_table, progress
from ..settings import options
from ..settings.config import settle
from ..settings.idle_options import name_idle_options
from ..settings.inputs import make_analyzer, open_file, preset_advice, reference_of
from ..settings.options import Option
from .run import open_source

_OPTIONS = (
    *(option for option in options.SOURCE if option.name not in ("loop", "wait-for-device")),
    *options.EXCERPT,
    Option("seconds", "how long to listen", "S", options.number(1, 600, float), "5"),
    Option("strict", "exit with 1 if a fault is found"),
)
_FAINT_DBFS = -70


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("path", nargs="?", type=options.file_path, metavar="FILE")
    options.add_options(
        parser, source=_OPTIONS, input=options.INPUT, analysis=options.ANALYSIS, settings=options.CONFIG
    )


def execute(args: argparse.Namespace) -> int:
    """Listen, then print each channel's level and what looks wrong."""
    settle(args)
    name_idle_options(args)
    is_live = args.device or args.stdin or args.jack
    if path := args.path or (args.file if not is_live else None):
        with contextlib.closing(open_file([path], args)) as file:
            findings = _report(file.info, file.blocks(), args)
    elif is_live:
        args.wait_for_device = False
        with contextlib.closing(open_source(args)) as source:
            info = _connect(source)
            findings = _report(info, _capture(source, info, args), args)
    else:
        raise InputError("nothing to check: give a FILE, --device NAME (see `gtvv devices`), --jack or --stdin")
    return int(bool(args.strict and findings))


def _connect(source: AudioSource) -> StreamInfo:
    try:
        while not (info := source.connect(0.1)):
            pass
    except InputError as error:
        raise InputError(str(error).removesuffix(WAITING_HINT)) from error
    return info


def _capture(source: AudioSource, info: StreamInfo, args: argparse.Namespace) -> Iterator[np.ndarray]:
    compile_kernels(args.method)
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


def _report(info: StreamInfo, blocks: Iterator[np.ndarray], args: argparse.Namespace) -> dict[str, str]:
    from gtvv.core.input.meters import SILENCE

    analyzer, wanted = make_analyzer(info, args), round(args.seconds * info.rate_hz)
    energy, peak = np.zeros((2, min(info.channels, MAX_CHANNELS)))
    findings: dict[str, str] = {}
    count, heard = 0, None
    with progress("listening; talk or clap", wanted, info.is_device) as advance:
        for block in blocks:
            block = block[: wanted - count]
            heard = next((frame.sources[0] for frame in analyzer.process(block)[::-1] if frame.sources), heard)
            findings |= analyzer.warnings
            finite = np.where(np.isfinite(block), block, 0).astype(float)
            energy, peak = energy + (finite**2).sum(axis=0), np.maximum(peak, abs(finite).max(axis=0))
            advance(len(block))
            if (count := count + len(block)) >= wanted:
                break
    references = [column + 1 for column in reference_of(info, args)]
    roles = dict.fromkeys(analyzer.levels_dbfs(), "yes") | dict.fromkeys(references, "reference")
    rows = (
        (str(number), _dbfs(np.sqrt(total / max(count, 1))), _dbfs(top), roles.get(number, "no"))
        for number, (total, top) in enumerate(zip(energy, peak, strict=True), 1)
    )
    title = f"{info.name}: {count / info.rate_hz:.1f} s at {info.rate_hz} Hz, order {analyzer.order}"
    print_table(title, ("channel", "RMS, dBFS", "peak, dBFS", "used"), rows)
    findings.pop("silence", None)
    if not peak.any():
        findings["silence"] = SILENCE if count else "no audio came: check what feeds this input"
    elif peak.max() < 10 ** (_FAINT_DBFS / 20):
        findings["faint"] = f"nothing is above {_FAINT_DBFS} dBFS: check the gain and phantom power"
    if info.is_device and not (args.array or args.format) and (advice := preset_advice(info.name)):
        findings = {"preset": f"by its name, this device gives raw capsules: add {advice}"} | findings
    if references:
        was_played = peak[np.array(references) - 1].max() > 10 ** (_FAINT_DBFS / 20)
        removed = f"The loudspeaker was turned down by {analyzer.removed_db:.0f} dB."
        print(removed if was_played else "The reference was silent: play something while it listens.")
    elif playing := [
        c + 1 for c in _loop_back(info, args) if c + 1 not in roles and peak[c] > 10 ** (_FAINT_DBFS / 20)
    ]:
        print(f"The board passes back what it plays: to take that out, add --reference {','.join(map(str, playing))}.")
    if heard:
        print(f"The last sound came from azimuth {heard.azimuth_deg:.0f}, elevation {heard.elevation_deg:.0f}.")
    else:
        print("No source was heard, so the normalisation was not checked: talk or clap while it listens.")
    print("\n".join(f"Warning: {printable(finding)}" for finding in findings.values()) or "No faults were found.")
    return findings


def _loop_back(info: StreamInfo, args: argparse.Namespace) -> tuple[int, ...]:
    """A preset's, if the stream has all of its device's channels."""
    preset = PRESETS.get(args.array)
    return preset.loop_back if isinstance(preset, OpenArray) and info.channels >= preset.device_channels else ()


def _dbfs(level: float) -> str:
    return f"{20 * np.log10(level):.1f}" if level else "silent"
