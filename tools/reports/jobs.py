"""Takes that are analysed side by side, each worker in a process that may be killed without harm to the others."""

import contextlib
import multiprocessing
import queue
import signal
import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gtvv.core import InputError

from .. import logs
from ..outputs.drafts import remove_drafts_of
from ..settings.record import Settings
from ..signals import interrupting_on_signals
from .offline import Job, analyze_take
from .outlets import Reports
from .summary import Summary


class WorkerKilled(Exception):
    """The process that analysed a take ended without a result."""


Outcome = Summary | InputError | WorkerKilled | None


def in_turn(settings: Settings, reports: Reports, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
    """Analyse each take in this process."""
    for job in jobs:
        try:
            yield analyze_take(job, settings, reports)
        except InputError as error:
            yield error


def _serve(connection: Connection, settings: Settings) -> None:
    """The life of a worker. The parent passes Ctrl-C on as a request to end, so that it arrives only once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.set_up()
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt), interrupting_on_signals():
        while True:
            job, folder = connection.recv()
            try:
                with Reports(settings, folder) as reports:
                    result: Outcome | OSError = next(in_turn(settings, reports, [job]))
            except OSError as error:
                result = error
            connection.send(result)


class _Worker:
    """A process that is started when it is needed, and again after a kill."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._process: Any = None
        self._connection: Connection
        self._is_stopped = False

    def analyze(self, job: Job, folder: Path) -> Outcome:
        """Wait for one take. Its text reports go to `folder`. Raises OSError."""
        if not (self._process and self._process.is_alive()):
            self._start()
        try:
            self._connection.send((job, folder))
            result = self._connection.recv()
        except (EOFError, OSError):
            self._process.join()
            for output_folder in job.folders:
                remove_drafts_of(self._process.pid, output_folder)
            return WorkerKilled(
                f"{job.paths[0]} is not finished, since its worker was killed (exit code {self._process.exitcode}): "
                "analyse it again, with fewer --jobs if memory ran out"
            )
        if isinstance(result, OSError):
            raise result
        return result

    def stop(self) -> None:
        """Ask it to end. It leaves its files as Ctrl-C would."""
        self._is_stopped = True
        if self._process:
            self._process.terminate()

    def join(self) -> None:
        if self._process:
            self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._settings), daemon=True)
        process.start()
        theirs.close()
        self._process = process
        if self._is_stopped:
            process.terminate()


def in_parallel(settings: Settings, reports: Reports, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
    """Analyse `settings.jobs` takes at once. Each writes its text to a folder, and those are joined in order."""
    workers = [_Worker(settings) for _ in range(settings.jobs)]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def analyze(job: Job, folder: Path) -> Outcome:
        worker = idle.get()
        try:
            return worker.analyze(job, folder)
        finally:
            idle.put(worker)

    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in jobs]
        threads = ThreadPoolExecutor(settings.jobs)
        is_interrupted = False
        try:
            for outcome, folder in zip(threads.map(analyze, jobs, folders), folders, strict=True):
                reports.take_over(folder, is_wanted=not isinstance(outcome, WorkerKilled))
                yield outcome
        except KeyboardInterrupt:
            is_interrupted = True
            raise
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.stop()
            threads.shutdown()
            for worker in workers:
                worker.join()
            for folder in folders if is_interrupted else ():
                reports.take_over(folder)
