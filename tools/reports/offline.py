"""One take, analysed as fast as it goes, into the reports that were asked for."""

import argparse
import contextlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import orjson

from gtvv.core import Frame, InputError
from gtvv.core.constants import MAX_RATE_HZ, MIN_RATE_HZ
from gtvv.core.input.wiring import order_of
from gtvv.core.microphone.encoding import Encoding
from gtvv.realtime.faults import WarnOnce
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.stem_file import REMAKEABLE, STANDARD_OUTPUT, Aligner, StemFile
from gtvv.realtime.text import printable

from ..compiling import share_out, showing_progress
from ..settings.destinations import naming
from ..settings.inputs import encoding_for, make_analyzer, open_file, wiring_of
from ..streams import outlasting_the_reader
from .arrivals_csv import arrival_rows
from .display import progress
from .outlets import Reports
from .summary import Summary
from .summary_text import Described

if TYPE_CHECKING:
    from gtvv.core import Analyzer
    from gtvv.realtime.files.recording import Recording

log = logging.getLogger(__name__)

_LONG_FILE_S = 60
_RESPONSE_S = 5.0  # the direct sound must come within this
_LONGEST_RESPONSE_S = 30.0
_SLICE_S = 0.02


@dataclass(frozen=True)
class Job:
    """The files of a take, and those to make of it."""

    paths: tuple[Path, ...]
    plot: Path | None
    stems: Path | None


class _Envelope:
    """Whether a short file rises once, at a stroke, and then only dies away."""

    def __init__(self, file: "Recording") -> None:
        self._is_short = 0 < file.samples < _LONGEST_RESPONSE_S * file.info.rate_hz
        self._slice, self._powers = round(_SLICE_S * file.info.rate_hz), list[np.ndarray]()
        self._left = file.samples

    def add(self, block: np.ndarray) -> None:
        if self._is_short and self._left > 0:
            self._left -= len(block)
            self._powers.append(
                (np.diff(np.nan_to_num(block[:, :4]).astype(float), axis=0, prepend=0) ** 2).sum(axis=1)
            )

    def is_a_response(self) -> bool:
        if not (self._powers and (powers := np.concatenate(self._powers)).any()):
            return False
        slices = np.add.reduceat(powers, np.arange(0, len(powers), self._slice))
        top = int(powers.argmax()) // self._slice
        before, after = slices[: max(top - 3, 0)], np.convolve(slices[top:], np.ones(4))[3:]
        rises = after > 4 * np.minimum.accumulate(after) + 1e-3 * after[0]
        is_sharp = powers.max() > 20 * slices.max() / self._slice
        return bool(is_sharp and before.sum() < 0.02 * slices.sum() and not rises.any() and after[-1] < 0.1 * after[0])


def _frames(
    file: "Recording", analyzer: "Analyzer", job: Job, args: argparse.Namespace, reports: Reports
) -> Iterator[list[Frame]]:
    """Each block's frames. Stems are written on the way."""
    warnings, envelope, aligner = (
        WarnOnce(f"{file.info.name}: "),
        _Envelope(file),
        Aligner(analyzer.stems_delay_samples),
    )

    def write(stems: np.ndarray | None) -> None:
        if out and stems is not None:
            with outlasting_the_reader(job.stems == STANDARD_OUTPUT and reports.has_files):
                out.write(aligner.trim(stems))

    if file.first_sample:  # so that times are the file's
        analyzer.skip(file.first_sample)
    with contextlib.ExitStack() as stack:
        if out := StemFile(job.stems, analyzer.sample_rate_hz, args.max_sources, REMAKEABLE) if job.stems else None:
            stack.callback(out.close)
        is_long = args.jobs == 1 and file.samples > _LONG_FILE_S * file.info.rate_hz
        advance = stack.enter_context(progress(job.paths[0].name, file.samples, is_long))
        for block in file.blocks():
            frames, stems = analyzer.feed(block)
            write(stems)
            yield frames
            warnings.log(analyzer.warnings)
            envelope.add(block)
            advance(len(block))
        write(analyzer.skip(analyzer.stems_delay_samples or 0))
    if envelope.is_a_response():
        log.warning("%s looks like an impulse response: --response lists its arrivals", file.info.name)


def _response_frames(file: "Recording", args: argparse.Namespace) -> tuple[Encoding, list[list[Frame]]]:
    from gtvv.core.impulse_response import read_response

    info, count = file.info, 0
    if not MIN_RATE_HZ <= info.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{info.name} is at {info.rate_hz} Hz: resample it to {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
    encoding, envelope, blocks = encoding_for(info, wiring_of(args)), _Envelope(file), []
    for block in file.blocks():
        blocks.append(block[:, : encoding.matrix.shape[1]])
        envelope.add(block)
        if (count := count + len(block)) >= _RESPONSE_S * info.rate_hz:
            break
    frame = read_response(np.concatenate(blocks or [np.zeros((0, 0))]), info.rate_hz, encoding)
    if frame.sources and not envelope.is_a_response() and file.samples < _LONGEST_RESPONSE_S * info.rate_hz:
        log.warning("%s does not look like an impulse response: a sweep must be deconvolved first", info.name)
    time_s = round(frame.time_s + file.first_sample / info.rate_hz, 5)
    return encoding, [[Frame(0, time_s, frame.sources)]]


def analyze_take(job: Job, args: argparse.Namespace, reports: Reports) -> Described | None:
    """Write the reports, and return the summary if it is of use. Raises InputError."""
    summary, plot = Summary() if args.summary or job.plot or not args.json else None, None
    if job.plot:
        from .plot import Plot

        plot = Plot()
    name = str(job.paths[0])
    label = {"file": printable(name)} if len(args.paths) > len(job.paths) else None

    def conclude() -> Described | None:
        if not summary:
            return None
        described = {"file": printable(file.info.name), "order": order, "sample_rate_hz": file.info.rate_hz}
        described |= {"is_response": args.response} | summary.finish() | {"line_axis": line_axis}
        if reports.summaries:
            reports.summaries.write(orjson.dumps(described, option=orjson.OPT_APPEND_NEWLINE))
        if plot and job.plot:
            with naming(job.plot):
                plot.save(job.plot, described)
        return described

    with contextlib.closing(open_file(job.paths, args)) as file, showing_progress() as compiled:
        batches: Iterable[list[Frame]]
        if args.response:
            encoding, batches = _response_frames(file, args)
            order, line_axis = order_of(encoding), encoding.shape.line_axis
        else:
            analyzer = make_analyzer(file.info, args, stems=bool(job.stems), look_ahead=True)
            share_out(compiled, [args.method], bool(job.stems))
            order, line_axis = analyzer.order, analyzer.line_axis
            batches = _frames(file, analyzer, job, args, reports)
        try:
            for frames in batches:
                if reports.frames:
                    reports.frames.write(b"".join([to_line(frame, label) for frame in frames]))
                if reports.table and (rows := arrival_rows(name, frames)):
                    reports.table.write(rows)
                for report in (summary, plot):
                    if report:
                        report.add(frames)
        except KeyboardInterrupt:
            log.warning("interrupted: the reports on %s end where the analysis had got to", file.info.name)
            conclude()
            raise
    return conclude()
