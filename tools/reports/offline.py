"""One take, analysed as fast as it goes, into the reports that were asked for."""

import argparse
import contextlib
import logging
from dataclasses import dataclass
from pathlib import Path

import orjson

from gtvv.core import Frame, InputError
from gtvv.core.input.wiring import order_of
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.text import printable

from ..compiling import share_out, showing_progress
from ..delivery.order import Order
from ..outputs.drafts import Output, unfinished
from ..settings.inputs import open_file
from .arrivals_csv import arrival_rows
from .outlets import Reports
from .passes import Passes
from .responses import Reading, read_alone
from .summary import Summary
from .summary_text import Described

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """The files of a take, and those to make of it."""

    paths: tuple[Path, ...]
    name: str  # The names that gtvv makes up for its files have this in them.
    plot: Output | None
    stems: Output | None
    order: Order
    reading: Reading | InputError | None = None  # of a response that was read together with others

    @property
    def outputs(self) -> list[Output]:
        """All its files but the tracks."""
        return [output for output in (self.plot, self.stems, self.order.turns, self.order.adm) if output]

    @property
    def folders(self) -> set[Path]:
        """Each folder that it writes to."""
        folders = {output.path.resolve().parent for output in self.outputs}
        return folders | {self.order.tracks.folder} if self.order.tracks else folders


def analyze_take(job: Job, args: argparse.Namespace, reports: Reports) -> Described | None:
    """Write the reports, and return the summary if it is of use. Raises InputError."""
    if isinstance(job.reading, InputError):
        raise job.reading
    summary, plot = Summary() if args.summary or job.plot or not args.json else None, None
    if job.plot:
        from .plot import Plot

        plot = Plot()
    name, passes = str(job.paths[0]), None
    label = {"file": printable(name)} if args.is_batch else None

    def take_frames(frames: list[Frame]) -> None:
        if reports.frames:
            reports.frames.write(b"".join([to_line(frame, label) for frame in frames]))
        if reports.table and (rows := arrival_rows(name, frames)):
            reports.table.write(rows)
        for report in (summary, plot):
            if report:
                report.add(frames)

    def conclude(is_whole: bool) -> Described | None:
        if reports.table and is_whole:
            reports.table.write(b"")  # A take in which nothing was heard has a table too.
        if not summary:
            return None
        delivery = passes.delivery if passes else None
        described = {"file": printable(file.info.name), "order": order, "sample_rate_hz": file.info.rate_hz}
        described |= {"is_response": args.response} | summary.finish() | {"line_axis": line_axis}
        described |= {"people": delivery and delivery.people(), "rest_track": delivery and delivery.rest_track}
        if reports.summaries:
            reports.summaries.write(orjson.dumps(described, option=orjson.OPT_APPEND_NEWLINE))
        if plot and job.plot:
            plot.save(job.plot if is_whole else unfinished(job.plot), described, job.order.take_mark)
        return described

    with contextlib.closing(open_file(job.paths, args)) as file, showing_progress() as compiled:
        if args.response:
            share_out(compiled, ["default"])
            encoding, frame = job.reading or read_alone(file, args)
            order = order_of(encoding)
            line_axis = encoding.shape.line_axis
            take_frames([frame])
            return conclude(is_whole=True)
        passes = Passes(file, job.stems, job.order, args)
        share_out(compiled, [args.method])
        order = passes.analyzer.order
        line_axis = passes.analyzer.line_axis
        try:
            passes.run(take_frames, reports.has_files)
        except KeyboardInterrupt:
            log.warning("interrupted: the reports on %s end where the analysis had got to", file.info.name)
            conclude(is_whole=False)
            raise
    return conclude(is_whole=True)
