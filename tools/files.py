"""Analysing files, from Python and for `gtvv analyze`."""

import contextlib
import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gtvv.core import Frame, InputError
from gtvv.core.settings import Option, parse_path
from gtvv.realtime.faults import WarnOnce

from .compiling import compile_kernels
from .reports.jobs import Outcome, in_parallel, in_turn
from .reports.outlets import Reports
from .reports.planning import plan_jobs
from .reports.summary import Summary
from .settings.config import settings_from
from .settings.folders import audio_files_at
from .settings.idle_options import name_idle_options
from .settings.inputs import make_pipeline, open_file
from .settings.record import ANALYSIS, CONFIG, EXCERPT, INPUT, REPORT, STEMS, Settings

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline
    from gtvv.realtime.files.recording import Recording

PathLike = str | os.PathLike[str]

_FRAME_OPTIONS = ("paths", *INPUT, *EXCERPT, *ANALYSIS)
_SUMMARY_OPTIONS = (*_FRAME_OPTIONS, *REPORT, *STEMS, *CONFIG)


@dataclass(frozen=True, kw_only=True)
class FileSettings(Settings):
    """The settings for an analysis of files."""

    paths: Annotated[
        tuple[Path, ...], Option("a recording, or a folder of them", "FILE", parse_path, repeats=True, positional="+")
    ] = ()


def analyze_file(
    path: PathLike | Sequence[PathLike], *, stems: bool = False, look_ahead: bool = False, **options: Any
) -> Iterator[Frame]:
    """The frames of a file, as `gtvv analyze --json` gives them.

    Args:
        path: A file, or a list of the files that are the channels of one take.
        stems: As for the Analyzer. The frames do not depend on it.
        look_ahead: Likewise.
        options: `track`, `start_s`, `duration_s` and the Analyzer's other keywords.

    Raises:
        InputError: At once, if the file or an option cannot be used. Notes and warnings go to the logger `gtvv`.
    """
    settings = settings_from(FileSettings, _FRAME_OPTIONS, {"paths": path, **options})
    with contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(contextlib.closing(open_file(settings.paths, settings)))
        pipeline = make_pipeline(file.info, settings, stems, look_ahead)
        on_failure.pop_all()
    return _frames(file, pipeline)


def _frames(file: "Recording", pipeline: "Pipeline") -> Iterator[Frame]:
    warnings = WarnOnce(f"{file.info.name}: ")
    with contextlib.closing(file):
        if file.first_sample:
            pipeline.skip(file.first_sample)
        for block in file.blocks():
            yield from pipeline.feed(block)[0]
            warnings.log(pipeline.findings)


def summarize_file(path: PathLike | Sequence[PathLike], **options: Any) -> Summary:
    """Do all that `gtvv analyze` does with one take, and return its summary.

    Args:
        path: A file, or a list of the files that are the channels of one take.
        options: The flags of `gtvv analyze`, as in `split="tracks"`, `mic_height=1.2` or `response=True`. A flag that
            can be repeated takes a list. Notes and warnings go to the logger `gtvv`.

    Raises:
        InputError: If the file or an option cannot be used.
        OSError: If an output cannot be written.

    Example:
        summary = summarize_file("take.wav", split="tracks")
        for person in summary.people:
            print(person.name, person.heard_s, person.track)
    """
    if isinstance(path, str | os.PathLike) and os.path.isdir(path) and not options.get("join"):
        raise InputError(f"{path} is a folder: use summarize_files for its takes, or join=True if it holds one take")
    (summary,) = summarize_files(path, **options | {"join": True})
    return summary


def summarize_files(paths: PathLike | Sequence[PathLike], **options: Any) -> list[Summary]:
    """As `summarize_file`, for a folder or several takes, and so with `jobs` and `same_room` too.

    If one take cannot be used, the others are still done, and then its error is raised.
    """
    outcomes = list(summarize_takes(settings_from(FileSettings, _SUMMARY_OPTIONS, {"paths": paths, **options})))
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return [outcome for outcome in outcomes if isinstance(outcome, Summary)]


def summarize_takes(settings: Settings) -> Generator[Outcome, None, None]:
    """Write all that the settings ask for, and give each take's summary or error in turn.

    This is the work of both `gtvv analyze` and `summarize_file`. Raises InputError before anything is written, if the
    settings cannot be used. A take gives None if only its frames are wanted.
    """
    paths = tuple(file for path in settings.paths for file in audio_files_at(path))
    is_batch = not settings.join and (len(paths) > 1 or paths != settings.paths)
    settings = replace(settings, paths=paths)
    jobs = plan_jobs(settings, is_batch)
    name_idle_options(settings)
    settings = replace(settings, jobs=1 if settings.same_room else min(settings.jobs, len(jobs)))
    if settings.jobs > 1:
        compile_kernels(settings.method)  # Otherwise each worker would compile them.
    with Reports(settings) as reports:
        yield from (in_parallel if settings.jobs > 1 else in_turn)(settings, reports, jobs)
