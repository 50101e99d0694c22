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

import orjson

from gtvv.core import InputError
from gtvv.core.errors import naming_flags
from gtvv.core.extras import optional
from gtvv.realtime.stem_file import STANDARD_OUTPUT

from .. import logs
from ..reports.arrivals_csv import COLUMNS
from ..reports.offline import Job, analyze_take
from ..reports.summary_text import Described, print_summary
from ..settings import options
from ..settings.config import settle
from ..settings.destinations import check_destinations, naming

log = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")

Outcome = Described | InputError | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("paths", nargs="+", type=options.file_path, metavar="FILE")
    report = (*options.JSON, *options.REPORT, *options.STEMS)
    options.add_options(
        parser,
        input=(*options.INPUT, *options.EXCERPT),
        analysis=options.ANALYSIS,
        report=report,
        settings=options.CONFIG,
    )


def execute(args: argparse.Namespace) -> int:
    """Report on each file in turn. A bad one is named, the rest go on, and the exit code is 2."""
    settle(args)
    jobs, failed = _plan(args), False
    args.jobs = min(args.jobs, len(jobs))
    is_output_taken = args.json or STANDARD_OUTPUT in (args.stems, args.csv, args.summary)
    with _open_text(args.csv, COLUMNS + "\n") as table, _open_text(args.summary, "") as summaries:
        for outcome in (_in_parallel if args.jobs > 1 else _in_turn)(args, table, jobs):
            if isinstance(outcome, InputError):
                log.error("%s", outcome)
                failed = True
                if not args.join and len(jobs) >= 3 and "has 1 channel" in str(outcome):
                    log.info("if the files are the tracks of one take, add --join")
                continue
            if outcome and summaries:
                summaries.write(orjson.dumps(outcome).decode() + "\n")
            if outcome and not is_output_taken:
                print_summary(outcome)
    return 2 * failed


def _for_each(output: Path | None, paths: list[Path]) -> list[Path | None]:
    """With several files, each output has its file's name added, and its number too if names repeat."""
    if not output or len(paths) == 1 or output == STANDARD_OUTPUT:
        return [output] * len(paths)
    numbered = max(Counter(path.stem.casefold() for path in paths).values()) > 1
    return [output.with_stem(f"{output.stem}-{f'{i}-' * numbered}{path.stem}") for i, path in enumerate(paths, 1)]


def _plan(args: argparse.Namespace) -> list[Job]:
    if args.plot:
        if args.plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"cannot draw to {args.plot}: name a {', '.join(_PLOT_SUFFIXES)} file")
        with optional("--plot", "plot"):
            import matplotlib  # noqa: F401
    if args.response and args.stems:
        raise InputError("an impulse response has no talkers to separate: drop --stems or --response")
    takes = [tuple(args.paths)] if args.join else [(path,) for path in args.paths]
    firsts = [take[0] for take in takes]
    jobs = list(map(Job, takes, _for_each(args.plot, firsts), _for_each(args.stems, firsts)))
    made = [output for job in jobs for output in (("--plot", job.plot), ("--stems", job.stems))]
    check_destinations(args, [("--csv", args.csv), ("--summary", args.summary), *made])
    return jobs


@contextlib.contextmanager
def _open_text(path: Path | None, heading: str) -> Iterator[TextIO | None]:
    """An earlier file is replaced only once there is something to replace it with."""
    if not path:
        yield None
    elif path == STANDARD_OUTPUT:
        with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as output:
            output.write(heading)
            yield output
    else:
        beside = path.parent if os.access(path.parent, os.W_OK) and path.parent != Path("/dev") else None
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=beside) as draft:
            yield draft
            with naming(path):
                if draft.tell() or (heading and not path.is_file()):
                    draft.seek(0)
                    with path.open("w", encoding="utf-8", newline="") as file:
                        file.write(heading)
                        shutil.copyfileobj(draft, file)


def _in_turn(args: argparse.Namespace, table: TextIO | None, jobs: list[Job]) -> Iterator[Outcome]:
    for job in jobs:
        try:
            yield analyze_take(job, args, sys.stdout.buffer, table)
        except InputError as error:
            yield error


@naming_flags()
def _work(job: Job, args: argparse.Namespace, part: Path) -> Outcome:
    logs.set_up()
    with part.with_suffix(".json").open("wb") as lines, part.open("w", encoding="utf-8", newline="") as table:
        try:
            return analyze_take(job, args, lines, table if args.csv else None)
        except InputError as error:
            return error


def _in_parallel(args: argparse.Namespace, table: TextIO | None, jobs: list[Job]) -> Iterator[Outcome]:
    """Each job writes to files of its own, which are joined in the order given."""
    import multiprocessing
    import signal

    from ..compiling import compile_kernels

    compile_kernels(args.method, bool(args.stems))  # once, not once a job
    settings = argparse.Namespace(
        **{key: value for key, value in vars(args).items() if key not in ("options", "execute")}
    )
    pool = multiprocessing.get_context("spawn").Pool(args.jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    with tempfile.TemporaryDirectory() as folder, pool:
        parts = [Path(folder, str(i)) for i in range(len(jobs))]
        results = [pool.apply_async(_work, (job, settings, part)) for job, part in zip(jobs, parts, strict=True)]
        for result, part in zip(results, parts, strict=True):
            outcome = result.get()
            with part.with_suffix(".json").open("rb") as lines, part.open(encoding="utf-8", newline="") as rows:
                shutil.copyfileobj(lines, sys.stdout.buffer)
                if table:
                    shutil.copyfileobj(rows, table)
            part.unlink()
            part.with_suffix(".json").unlink()
            yield outcome
