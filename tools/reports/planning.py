"""From the files and the settings to a job for each take, with the names of all that it will write."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gtvv.core import InputError
from gtvv.core.errors import option
from gtvv.core.extras import optional
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..delivery.names import shortened
from ..delivery.order import Order, check_order, make_folder
from ..delivery.track_set import TrackSet
from ..outputs.destinations import check_destinations, check_origins
from ..outputs.drafts import Output
from ..outputs.take_names import first_name_for, numbered, take_mark
from ..settings.record import Settings
from .offline import Job
from .responses import read_together
from .saved_responses import ResponseSet

log = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def plan_jobs(settings: Settings, is_batch: bool) -> list[Job]:
    """Return a job for each take.

    Raises InputError if the options do not go together, or an output would cost a file.
    """
    _check_options(settings)
    check_order(settings, settings.paths)
    takes = [tuple(settings.paths)] if settings.join else [(path,) for path in settings.paths]
    jobs = [replace(job, is_in_batch=is_batch) for job in _jobs(takes, settings)]
    outputs = [("--csv", settings.csv), ("--summary", settings.summary)]
    outputs += [(output.flag, output.path) for job in jobs for output in job.outputs]
    check_destinations(settings, outputs)
    check_origins(outputs)
    if settings.same_room:
        return [
            replace(job, reading=reading) for job, reading in zip(jobs, read_together(takes, settings), strict=True)
        ]
    if settings.response and len(jobs) > 1:
        log.info("if the microphone stood at one place in one room for all these, %s finds more", option("same-room"))
    return jobs


def _check_options(settings: Settings) -> None:
    if settings.plot:
        if settings.plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"cannot draw to {settings.plot}: name a {', '.join(_PLOT_SUFFIXES)} file")
        with optional("--plot", "plot"):
            import matplotlib  # noqa: F401
    if settings.response and settings.stems:
        raise InputError(
            "an impulse response has no talkers to separate: drop " + option("stems") + " or " + option("response")
        )
    if settings.save_responses:
        flag = option("save-responses")
        if settings.response or settings.method != "default":
            raise InputError(
                flag
                + " needs speech and the default method: drop it, or "
                + option("response" if settings.response else "method")
            )
        if settings.save_responses == STANDARD_OUTPUT:
            raise InputError(flag + " cannot write to standard output: name a folder")
        make_folder(settings.save_responses, "save-responses")
    if settings.same_room and not settings.response:
        raise InputError(option("same-room") + " is for impulse responses: add " + option("response") + ", or drop it")


def _jobs(takes: Sequence[tuple[Path, ...]], settings: Settings) -> Iterator[Job]:
    names_repeat = max(Counter(take[0].stem.casefold() for take in takes).values()) > 1
    names_in_use: set[str] = set()
    for number, take in enumerate(takes, 1):
        mark = take_mark(take, (settings.track, settings.start_s, settings.duration_s, settings.inputs))
        wanted = shortened(f"{number}-{take[0].stem}" if names_repeat else take[0].stem)
        candidates = (name for name in numbered(wanted) if name.casefold() not in names_in_use)
        job = _first_free_job(take, mark, candidates, settings, is_one_of_many=len(takes) > 1)
        names_in_use.add(job.name.casefold())
        if job.name != wanted and (job.order.tracks or job.responses or (len(takes) > 1 and job.outputs)):
            log.info("another take has files named %s, so those of %s are named %s", wanted, take[0], job.name)
        yield job


def _first_free_job(
    take: tuple[Path, ...], mark: str, names: Iterator[str], settings: Settings, is_one_of_many: bool
) -> Job:
    """The job under the first of those names that no other take's files have."""

    def job_named(name: str) -> Job:
        def output(flag: str, path: Path | None) -> Output | None:
            if path and is_one_of_many and path != STANDARD_OUTPUT:
                return Output(flag, path.with_stem(f"{path.stem}-{name}"), mark)
            return Output(flag, path) if path else None

        tracks = TrackSet(settings.split, name, mark) if settings.split else None
        order = Order(mark, tracks, output("--turns", settings.turns), output("--adm", settings.adm))
        responses = ResponseSet(settings.save_responses, name, mark) if settings.save_responses else None
        return Job(take, name, output("--plot", settings.plot), output("--stems", settings.stems), order, responses)

    def files_under(name: str) -> list[Path]:
        job = job_named(name)
        # A list of turns has no room for a mark. An earlier one is always kept, so it need not be in the way.
        made_up = [output.path for output in job.outputs if output.take_mark and output is not job.order.turns]
        tracks = job.order.tracks.files_under(name) if job.order.tracks else []
        responses = job.responses.files_under(name) if job.responses else []
        return [*filter(Path.is_file, made_up), *tracks, *responses]

    return job_named(first_name_for(mark, names, files_under))
