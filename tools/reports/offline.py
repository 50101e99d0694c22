"""One file, analysed as fast as it goes, into the reports that were asked for."""

import argparse
import contextlib
from pathlib import Path
from typing import BinaryIO, TextIO

from gtvv.realtime.faults import WarnOnce
from gtvv.realtime.frame_json import to_line
from gtvv.realtime.text import printable

from ..settings.inputs import make_analyzer, open_file
from .arrivals_csv import write_arrivals
from .display import progress
from .summary import Summary

_LONG_FILE_S = 60


def analyze_file(
    path: Path, args: argparse.Namespace, lines: BinaryIO, table: TextIO | None, plot_path: Path | None
) -> Summary | None:
    """Write JSON to `lines` with --json, or else return the summary. Raises InputError for an unusable file."""
    summary, plot, warnings = None, None, WarnOnce(f"{path}: ")
    if plot_path:
        from .plot import Plot

        plot = Plot()
    label = {"file": printable(str(path))} if len(args.paths) > 1 else None
    with contextlib.closing(open_file(path, args)) as file:
        analyzer = make_analyzer(file.info, args)
        if not args.json:
            summary = Summary(f"{path}: order {analyzer.order}, {analyzer.sample_rate_hz} Hz")
        with progress(
            path.name, file.samples, args.jobs == 1 and file.samples > _LONG_FILE_S * file.info.rate_hz
        ) as advance:
            for block in file.blocks():
                frames = analyzer.process(block)
                if summary:
                    summary.add(frames)
                else:
                    lines.write(b"".join([to_line(frame, label) for frame in frames]))
                if table:
                    write_arrivals(table, str(path), frames)
                if plot:
                    plot.add(frames)
                warnings.log(analyzer.warnings)
                advance(len(block))
    if plot and plot_path:
        plot.save(plot_path, str(path))
    return summary
