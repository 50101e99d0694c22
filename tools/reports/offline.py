"""One file, analysed as fast as it goes, into the reports that were asked for."""

import argparse
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TextIO

import numpy as np

from gtvv.core import Frame
from gtvv.realtime.faults import WarnOnce
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.stem_file import Aligner, StemFile
from gtvv.realtime.text import printable

from ..settings.inputs import make_analyzer, open_file
from .arrivals_csv import write_arrivals
from .display import progress
from .summary import Summary

if TYPE_CHECKING:
    from gtvv.core import Analyzer
    from gtvv.realtime.sources.audio_file import AudioFile

_LONG_FILE_S = 60


@dataclass(frozen=True)
class Job:
    """A file, and those to make of it."""

    path: Path
    plot: Path | None
    stems: Path | None


def _frames(file: "AudioFile", analyzer: "Analyzer", job: Job, channels: int) -> Iterator[tuple[list[Frame], int]]:
    """Each block's frames and length. Stems are written on the way."""
    if not job.stems:
        yield from ((analyzer.process(block), len(block)) for block in file.blocks())
        return
    aligner = Aligner(analyzer.stems_delay_samples)
    with contextlib.closing(StemFile(job.stems, analyzer.sample_rate_hz, channels)) as out:
        for block in file.blocks():
            frames, stems = analyzer.separate(block)
            out.write(aligner.trim(stems))
            yield frames, len(block)
        out.write(aligner.trim(np.asarray(analyzer.skip(analyzer.stems_delay_samples or 0))))


def analyze_file(job: Job, args: argparse.Namespace, lines: BinaryIO, table: TextIO | None) -> Summary | None:
    """Write JSON to `lines` with --json, or else return the summary. Raises InputError for an unusable file."""
    path, summary, plot, warnings = job.path, None, None, WarnOnce(f"{job.path}: ")
    if job.plot:
        from .plot import Plot

        plot = Plot()
    label = {"file": printable(str(path))} if len(args.paths) > 1 else None
    with contextlib.closing(open_file(path, args)) as file:
        analyzer = make_analyzer(file.info, args, stems=bool(job.stems), look_ahead=True)
        if not args.json:
            summary = Summary(f"{path}: order {analyzer.order}, {analyzer.sample_rate_hz} Hz")
        is_long = args.jobs == 1 and file.samples > _LONG_FILE_S * file.info.rate_hz
        with progress(path.name, file.samples, is_long) as advance:
            for frames, samples in _frames(file, analyzer, job, args.max_sources):
                if summary:
                    summary.add(frames)
                else:
                    lines.write(b"".join([to_line(frame, label) for frame in frames]))
                if table:
                    write_arrivals(table, str(path), frames)
                if plot:
                    plot.add(frames)
                warnings.log(analyzer.warnings)
                advance(samples)
    if plot and job.plot:
        plot.save(job.plot, str(path))
    return summary
