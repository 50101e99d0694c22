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
from gtvv.core.input.wiring import order_of
from gtvv.realtime.faults import WarnOnce
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.stem_file import REMAKEABLE, STANDARD_OUTPUT, Aligner, StemFile
from gtvv.realtime.text import printable

from ..compiling import share_out, showing_progress
from ..settings.destinations import naming
from ..settings.inputs import make_analyzer, open_file
from ..streams import outlasting_the_reader
from .arrivals_csv import arrival_rows
from .display import progress
from .outlets import Reports
from .responses import Envelope, Reading, read_alone
from .summary import Summary
from .summary_text import Described

if TYPE_CHECKING:
    from gtvv.core import Analyzer
    from gtvv.realtime.files.recording import Recording

log = logging.getLogger(__name__)

_LONG_FILE_S = 60


@dataclass(frozen=True)
class Job:
    """The files of a take, and those to make of it."""

    paths: tuple[Path, ...]
    plot: Path | None
    stems: Path | None
    reading: Reading | InputError | None = None  # of a response that was read together with others


def _frames(
    file: "Recording", analyzer: "Analyzer", job: Job, args: argparse.Namespace, reports: Reports
) -> Iterator[list[Frame]]:
    """Each block's frames. Stems are written on the way."""
    warnings, envelope, aligner = (
        WarnOnce(f"{file.info.name}: "),
        Envelope(file),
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


def analyze_take(job: Job, args: argparse.Namespace, reports: Reports) -> Described | None:
    """Write the reports, and return the summary if it is of use. Raises InputError."""
    if isinstance(job.reading, InputError):
        raise job.reading
    summary, plot = Summary() if args.summary or job.plot or not args.json else None, None
    if job.plot:
        from .plot import Plot

        plot = Plot()
    name = str(job.paths[0])
    label = {"file": printable(name)} if args.is_batch else None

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
            encoding, frame = job.reading or read_alone(file, args)
            order, line_axis, batches = order_of(encoding), encoding.shape.line_axis, [[frame]]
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
