"""People who take turns round a table: does each keep an id and a channel?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gtvv.core.constants import RATE_HZ

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from ..simulation import rigs, scenes
from ..simulation.conversation import Conversation, Diarization, converse, diarization
from ..simulation.lifelike import lived_in
from ..simulation.room import Room
from ..simulation.signals import Talkers

ROOMS = 3
SECONDS = 60.0
_SNR_DB = 30.0
_KINDS = ("H3-VR, its own AmbiX", "ReSpeaker 6-mic")
# Each seat's azimuth and elevation in degrees, and range in metres.
_TABLES = {
    "four apart": ((0, 14, 1.2), (85, 18, 1.1), (175, 12, 1.3), (-95, 15, 1.2)),
    "two of three 25 deg apart": ((0, 14, 1.3), (25, 14, 1.3), (150, 15, 1.1)),
    "one of three behind another": ((0, 8, 1.1), (4, 8, 2.2), (150, 15, 1.1)),
}


def score(talk: Conversation, audio: np.ndarray, **options: Any) -> Diarization:
    """Score a live run with the LabAnalyzer's `options`."""
    analyzer = LabAnalyzer(sample_rate_hz=RATE_HZ, max_sources=max(talk.voices.shape[1], 4), stems=True, **options)
    frames, stems = analyzer.separate(audio)
    return diarization(talk, frames, stems[analyzer.stems_delay_samples :])


def print_scores(title: str, scores: Mapping[str, Sequence[Diarization]]) -> None:
    """A row of means for each label."""
    means = {label: np.mean(each, axis=0) for label, each in scores.items()}
    rows = [(label, f"{ids:.2f}", *(f"{share:.1%}" for share in shares)) for label, (ids, *shares) in means.items()]
    print_table(title, ("", "ids for each", "diarization error", "on own channel", "in first 0.3 s"), rows)


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each table and microphone."""
    scores: dict[str, list[Diarization]] = {}
    with progress("conversations", rooms * len(_TABLES)) as advance:
        for table, seats in [*_TABLES.items()] * rooms:
            x, y, z = rng.uniform([5.6, 5.2, 2.5], [8, 6.5, 3.1])
            room = lived_in(Room((x, y, z), rng.uniform(0.3, 0.5), (x / 2 - 0.3, y / 2 + 0.1, 0.9)), rng)
            talk = converse(len(seats), SECONDS, talkers, rng)
            turn_deg = rng.uniform(0, 360)
            paths = [scenes.circling(room.plain, azimuth_deg + turn_deg, *rest) for azimuth_deg, *rest in seats]
            for name in _KINDS:
                rig = rigs.build(kind := rigs.KINDS[name], rng)
                takes = (scenes.record(room, *person, rig, rng) for person in zip(paths, talk.voices.T, strict=True))
                audio = rig.deliver(np.sum([take.capsules for take in takes], axis=0), _SNR_DB, rng)
                options = {"order": kind.order, "encoding": rigs.encoding_of(kind)}
                scores.setdefault(f"{table}: {name}", []).append(score(talk, audio, **options))
            advance(1)
    print_scores(f"Conversations of {SECONDS:.0f} s in {rooms} lived-in rooms, live", scores)
