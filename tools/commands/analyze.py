"""gtvv analyze"""

import argparse
import contextlib
import logging
import os
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from gtvv.core import InputError

from .. import logs
from ..extras import optional
from ..reports.arrivals_csv import COLUMNS
from ..reports.offline import analyze_file
from ..reports.summary import Summary
from ..settings import options
from ..settings.config import settle

log = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_AUDIO_SUFFIXES = (".wav", ".w64", ".caf", ".amb", ".flac", ".ogg", ".opus")

Outcome = Summary | InputError | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("paths", nargs="+", type=options.file_path, metavar="FILE")
    report = (*options.JSON, *options.REPORT)
    options.add_options(parser, input=options.INPUT, analysis=options.ANALYSIS, report=report, settings=options.CONFIG)


def execute(args: argparse.Namespace) -> int:
    """Report on each file in turn. A bad one is named, the rest go on, and the exit code is 2."""
    settle(args)
    args.jobs = min(args.jobs, len(args.paths))
    plots, failed = _plot_paths(args), False
    with _open_table(args) as table:
        for outcome in (_in_parallel if args.jobs > 1 else _in_turn)(args, table, plots):
            if isinstance(outcome, InputError):
                log.error("%s", outcome)
                failed = True
            elif outcome:
                outcome.print()
    return 2 * failed


def _plot_paths(args: argparse.Namespace) -> list[Path | None]:
    """With several files, each plot has its file's name added, and its number too if names repeat."""
    if not (plot := args.plot):
        return [None] * len(args.paths)
    if plot.suffix.lower() not in _PLOT_SUFFIXES or not os.access(plot.parent, os.W_OK):
        raise InputError(f"cannot draw to {plot}: name a {', '.join(_PLOT_SUFFIXES)} file in a writable folder")
    with optional("--plot", "plot"):
        import matplotlib  # noqa: F401
    if len(args.paths) == 1:
        return [plot]
    numbered = max(Counter(path.stem.casefold() for path in args.paths).values()) > 1
    return [plot.with_stem(f"{plot.stem}-{f'{i}-' * numbered}{path.stem}") for i, path in enumerate(args.paths, 1)]


@contextlib.contextmanager
def _open_table(args: argparse.Namespace) -> Iterator[TextIO | None]:
    """An earlier table is replaced only once there is something to replace it with."""
    if not (path := args.csv):
        yield None
        return
    if path.suffix.lower() in _AUDIO_SUFFIXES or path.resolve() in [given.resolve() for given in args.paths]:
        raise InputError(f"--csv would overwrite the audio in {path}: name a .csv file")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: name a file in a writable folder")
    beside = path.parent if os.access(path.parent, os.W_OK) else None
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=beside) as table:
        yield table
        if table.tell() or not path.is_file():
            table.seek(0)
            with path.open("w", encoding="utf-8", newline="") as file:
                file.write(COLUMNS + "\n")
                shutil.copyfileobj(table, file)


def _in_turn(args: argparse.Namespace, table: TextIO | None, plots: list[Path | None]) -> Iterator[Outcome]:
    for path, plot in zip(args.paths, plots, strict=True):
        try:
            yield analyze_file(path, args, sys.stdout.buffer, table, plot)
        except InputError as error:
            yield error


def _job(path: Path, args: argparse.Namespace, part: Path, plot: Path | None) -> Outcome:
    logs.set_up()
    with part.with_suffix(".json").open("wb") as lines, part.open("w", encoding="utf-8", newline="") as table:
        try:
            return analyze_file(path, args, lines, table if args.csv else None, plot)
        except InputError as error:
            return error


def _in_parallel(args: argparse.Namespace, table: TextIO | None, plots: list[Path | None]) -> Iterator[Outcome]:
    """Each job writes to files of its own, which are joined in the order given."""
    import multiprocessing
    import signal

    from ..live import compile_kernels

    compile_kernels(args.method)  # once, not once a job
    settings = argparse.Namespace(
        **{key: value for key, value in vars(args).items() if key not in ("options", "execute")}
    )
    pool = multiprocessing.get_context("spawn").Pool(args.jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    with tempfile.TemporaryDirectory() as folder, pool:
        parts = [Path(folder, str(i)) for i in range(len(plots))]
        jobs = [
            pool.apply_async(_job, (path, settings, part, plot))
            for path, part, plot in zip(args.paths, parts, plots, strict=True)
        ]
        for job, part in zip(jobs, parts, strict=True):
            outcome = job.get()
            with part.with_suffix(".json").open("rb") as lines, part.open(encoding="utf-8", newline="") as rows:
                shutil.copyfileobj(lines, sys.stdout.buffer)
                if table:
                    shutil.copyfileobj(rows, table)
            part.unlink()
            part.with_suffix(".json").unlink()
            yield outcome
