"""The soak's other process: it makes the day's sound and scores the trials, so that none of its memory is counted."""

import contextlib
import itertools
import signal
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from gtvv.realtime.frame_json import from_line

from .simulation import rigs
from .simulation.conversation import diarization_error
from .simulation.office import MINUTE_S, Office
from .simulation.scoring import FLAT_RULE, STRICT_RULE, Rule, Score, mean
from .soak_messages import PARTS, Accuracy, Feed, Plan

_SCORING_STEP_FRAMES = 16


def _score(office: Office, rule: Rule, recording: Path, start_s: float) -> Accuracy:
    frames = [from_line(line) for line in recording.read_bytes().splitlines()]
    score = Score(rule)
    frames = [replace(frame, time_s=frame.time_s - start_s) for frame in frames]
    for frame in frames[::_SCORING_STEP_FRAMES]:
        speakers = np.flatnonzero(office.talk.speaking(frame.time_s - np.array([0, 0.5])).all(axis=0))
        if len(speakers) == 1:
            score.add([frame], office.truths[speakers[0]], 0)
    return Accuracy(diarization_error(office.talk, frames), mean(score.doa_error_deg or [0]), mean(score.real or [0]))


def make_the_day(plan: Plan, line: Connection) -> None:
    """Send the Feed, and each minute's messages and sound. Then answer the trials' recordings with their Accuracy."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    kind = rigs.ideal(plan.order) if plan.order else rigs.KINDS["ReSpeaker 6-mic"]
    office = Office(kind, np.random.default_rng(plan.seed))
    rule = STRICT_RULE if kind.flat_side is None else FLAT_RULE
    trial = [replace(office.trial, messages=[("/gtvv/ignore/clear", [])]), office.trial]
    with contextlib.suppress(OSError, EOFError):
        line.send(Feed(kind.preset, office.trial.audio.shape[1]))
        for minute in itertools.chain(trial, office.day(plan.minutes), trial):
            line.send(minute.messages)
            for part in np.split(minute.audio, PARTS):
                line.send_bytes(part.tobytes())
        starts_s = MINUTE_S, (plan.minutes + 3) * MINUTE_S
        line.send([_score(office, rule, *each) for each in zip(line.recv(), starts_s, strict=True)])
