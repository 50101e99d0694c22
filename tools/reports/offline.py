"""One take, analysed as fast as it goes, into the reports that were asked for."""

import contextlib
import logging
from dataclasses import dataclass
from pathlib import Path

import orjson

from gtvv.core import Frame, InputError
from gtvv.core.input.wiring import order_of
from gtvv.core.room.acoustics import Acoustics
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.text import printable

from ..compiling import share_out, showing_progress
from ..delivery.order import Order
from ..outputs.drafts import Output, unfinished
from ..settings.inputs import open_file
from ..settings.record import Settings
from .arrivals_csv import arrival_rows
from .outlets import Reports
from .passes import Passes
from .responses import Reading, read_alone
from .saved_responses import ResponseSet
from .summarizer import Summarizer, TakeFacts
from .summary import Summary

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """The files of a take, and those to make of it."""

    paths: tuple[Path, ...]
    name: str  # The names that gtvv makes up for its files have this in them.
    plot: Output | None
    stems: Output | None
    order: Order
    responses: ResponseSet | None = None
    is_in_batch: bool = False  # Then each of its frames names the file.
    reading: Reading | InputError | None = None  # This is set for a response that was read together with others.

    @property
    def outputs(self) -> list[Output]:
        """All its files but the tracks."""
        return [output for output in (self.plot, self.stems, self.order.turns, self.order.adm) if output]

    @property
    def folders(self) -> set[Path]:
        """Each folder that it writes to."""
        folders = {output.path.resolve().parent for output in self.outputs}
        return folders | {files.folder for files in (self.order.tracks, self.responses) if files}


class _TakeReports:
    """Hands one take's frames to each report, and finishes those that need the whole take."""

    def __init__(self, job: Job, settings: Settings, reports: Reports) -> None:
        self._job = job
        self._reports = reports
        self._label = {"file": printable(str(job.paths[0]))} if job.is_in_batch else None
        is_summary_wanted = settings.summary or job.plot or job.responses or not settings.json
        self._summarizer = Summarizer() if is_summary_wanted else None
        self._plot = None
        if job.plot:
            from .plot import Plot

            self._plot = Plot()

    def add(self, frames: list[Frame]) -> None:
        if self._reports.frames:
            self._reports.frames.write(b"".join([to_line(frame, self._label) for frame in frames]))
        if self._reports.table and (rows := arrival_rows(str(self._job.paths[0]), frames)):
            self._reports.table.write(rows)
        if self._summarizer:
            self._summarizer.add(frames)
        if self._plot:
            self._plot.add(frames)

    def finish(
        self, facts: TakeFacts, acoustics: Acoustics, passes: Passes | None = None, is_whole: bool = True
    ) -> Summary | None:
        if self._reports.table and is_whole:
            self._reports.table.write(b"")  # A take in which nothing was heard has a table too.
        if not self._summarizer:
            return None
        summary = self._summarizer.finish(facts, acoustics, passes.delivery if passes else None)
        if self._job.responses and passes and is_whole:
            summary = self._job.responses.write(summary, passes.pipeline, acoustics)
        if self._reports.summaries:
            self._reports.summaries.write(orjson.dumps(summary, option=orjson.OPT_APPEND_NEWLINE))
        if self._plot and self._job.plot:
            output = self._job.plot if is_whole else unfinished(self._job.plot)
            self._plot.save(output, summary, acoustics, self._job.order.take_mark)
        return summary


def analyze_take(job: Job, settings: Settings, reports: Reports) -> Summary | None:
    """Write a take's reports and files, and return its summary if that is wanted. Raises InputError or OSError."""
    if isinstance(job.reading, InputError):
        raise job.reading
    take_reports = _TakeReports(job, settings, reports)
    with contextlib.closing(open_file(job.paths, settings)) as file, showing_progress() as compiling:
        name = printable(file.info.name)
        if settings.response:
            share_out(compiling, ["default"])
            encoding, frame, acoustics = job.reading or read_alone(file, settings)
            take_reports.add([frame])
            facts = TakeFacts(name, order_of(encoding), file.info.rate_hz, True, encoding.shape.line_axis)
            return take_reports.finish(facts, acoustics)
        passes = Passes(file, job.stems, job.order, settings)
        share_out(compiling, [settings.method])
        facts = TakeFacts(name, passes.pipeline.order, file.info.rate_hz, False, passes.pipeline.line_axis)
        try:
            passes.run(take_reports.add, reports.has_files)
        except KeyboardInterrupt:
            log.warning("interrupted: the reports on %s end where the analysis had got to", file.info.name)
            take_reports.finish(facts, passes.pipeline.estimator.acoustics(), passes, is_whole=False)
            raise
    return take_reports.finish(facts, passes.pipeline.estimator.acoustics(), passes)
