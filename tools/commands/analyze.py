"""gtvv analyze"""

import argparse
import contextlib
import logging
import sys

from gtvv.realtime.frame_json import to_line
from gtvv.realtime.sources.audio_file import AudioFile

from .. import options
from ..display import progress
from ..inputs import make_analyzer
from ..settings import settle
from ..summary import Summary

log = logging.getLogger(__name__)

_LONG_FILE_S = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("path", type=options.file_path, metavar="FILE")
    options.add_options(parser, analysis=options.ANALYSIS, output=options.JSON)


def execute(args: argparse.Namespace) -> None:
    """Print a file's frames or their summary."""
    settle(args)
    with contextlib.closing(AudioFile(args.path)) as file:
        analyzer, summary = make_analyzer(file.info, args), Summary()
        with progress(args.path.name, file.samples, file.samples > _LONG_FILE_S * file.info.rate_hz) as advance:
            for block in file.blocks():
                frames = analyzer.process(block)
                if args.json:
                    sys.stdout.buffer.writelines(map(to_line, frames))
                else:
                    summary.add(frames)
                advance(len(block))
    for warning in analyzer.warnings.values():
        log.warning("%s", warning)
    if not args.json:
        summary.print(f"{args.path}: order {analyzer.order}, {analyzer.sample_rate_hz} Hz")
