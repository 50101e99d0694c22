"""gtvv analyze"""

import argparse
import contextlib
import logging

from gtvv.core import InputError
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..compiling import compile_kernels
from ..reports.jobs import WorkerKilled, in_parallel, in_turn
from ..reports.outlets import Reports
from ..reports.planning import plan_jobs
from ..reports.summary_text import print_summary
from ..settings import options
from ..settings.config import settle
from ..settings.folders import audio_files_at
from ..settings.idle_options import name_idle_options
from ..signals import interrupting_on_signals
from ..streams import outlasting_the_reader

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("paths", nargs="+", type=options.file_path, metavar="FILE", help="or a folder of them")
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
    given, args.paths = args.paths, [file for path in args.paths for file in audio_files_at(path)]
    args.is_batch = not args.join and (len(given) > 1 or given != args.paths)
    jobs = plan_jobs(args)
    name_idle_options(args)
    args.jobs = 1 if args.same_room else min(args.jobs, len(jobs))
    if args.jobs > 1:
        compile_kernels(args.method)  # Or each worker would compile them.
    is_output_taken = args.json or STANDARD_OUTPUT in (args.stems, args.csv, args.summary)
    exit_code = 0
    with (
        interrupting_on_signals(),
        Reports(args) as reports,
        contextlib.closing((in_parallel if args.jobs > 1 else in_turn)(args, reports, jobs)) as outcomes,
    ):
        for outcome in outcomes:
            if isinstance(outcome, InputError | WorkerKilled):
                log.error("%s", outcome)
                exit_code = max(exit_code, 2 if isinstance(outcome, InputError) else 1)
                if not args.join and len(jobs) >= 3 and "has 1 channel" in str(outcome):
                    log.info("if the files are the tracks of one take, add --join")
            elif outcome and not is_output_taken:
                with outlasting_the_reader(reports.has_files):
                    print_summary(outcome)
    return exit_code
