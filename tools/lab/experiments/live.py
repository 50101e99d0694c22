"""What an installation needs: who holds the floor, and a person beside an ignored loudspeaker."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gtvv.core import Frame
from gtvv.core.constants import HOP_S, RATE_HZ, WINDOW
from gtvv.core.numerics.directions import angle_between_deg, to_azimuth_elevation
from gtvv.realtime.sinks.turn_taking import Floor

from ...reports.display import print_table, progress
from ..simulation.conversation import Conversation, converse, talking
from ..simulation.scoring import direction_of
from ..simulation.signals import Talkers, pink_noise
from ..simulation.tables import KINDS, Table, measured_tables, simulated_table

ROOMS = 4
_SECONDS = 60.0
_BESIDE_S = 16.0
_SNR_DB = 30.0
_BESIDE_DEG = 41.0
_ZONE_DEG = 20.0
_FOUND_DEG = 15.0
# Each is an azimuth, an elevation and a range in metres.
_SEATS = ((0, 14, 1.3), (_BESIDE_DEG, 14, 1.6), (170, 15, 1.1))
_INTERJECTION_S = 0.3
_PROMPT_S = 0.5
_SOUNDING_POWER = 0.1

Scores = dict[str, list[float]]


def _sounding(dry: np.ndarray, frames: Sequence[Frame]) -> np.ndarray:
    ends = (round(frame.time_s * RATE_HZ) for frame in frames)
    return np.array([np.mean(dry[end - WINDOW : end] ** 2) > _SOUNDING_POWER for end in ends])


def _beside_a_loudspeaker(table: Table, talkers: Talkers, rng: np.random.Generator, scores: Scores) -> None:
    """Score a person beside a loudspeaker that plays all the time and as loudly. The person begins later."""
    person = talkers.next(_BESIDE_S, rng)
    person[: len(person) // 4] = 0
    zone = (*to_azimuth_elevation(*table.directions[1]), _ZONE_DEG)
    for kind, sound in (
        ("off", 0 * person),
        ("speech", talkers.next(_BESIDE_S, rng)),
        ("noise", pink_noise(_BESIDE_S, rng)),
    ):
        frames = table.frames(np.column_stack([person, sound]), ignore=[zone])
        for frame in itertools.compress(frames, _sounding(person, frames)):
            offs_deg = [angle_between_deg(direction_of(source), table.directions[0]) for source in talking(frame)]
            scores.setdefault(kind, []).append(any(off_deg < _FOUND_DEG for off_deg in offs_deg))


def _interject(talk: Conversation, talkers: Talkers, rng: np.random.Generator) -> Iterator[tuple[int, float]]:
    """Add a word or a cough in the middle of each long turn, and say whose it is and when."""
    samples = round(_INTERJECTION_S * RATE_HZ)
    for before, turn, after in zip(talk.turns, talk.turns[1:], talk.turns[2:], strict=False):
        if after.start_s - max(turn.start_s, before.end_s) > 2.5:
            at_s = max(turn.start_s, before.end_s) + 1.0
            speech = talkers.next(3.0, rng)
            loudest = int(np.convolve(speech**2, np.ones(samples), "valid").argmax())
            cough = 4 * pink_noise(_INTERJECTION_S, rng) * np.exp(-3 * np.linspace(0, 1, samples))
            talk.voices[round(at_s * RATE_HZ) :][:samples, before.person] = (
                cough if rng.random() < 0.5 else speech[loudest:][:samples]
            )
            yield before.person, at_s


def _hold_the_floor(table: Table, talkers: Talkers, rng: np.random.Generator, scores: Scores) -> None:
    """Score follow=speaker. A turn's delay counts from its first sound after the turn before has ended."""
    talk = converse(len(table.directions), _SECONDS, talkers, rng)
    floor = Floor()
    interjections = [*_interject(talk, talkers, rng)]
    frames = table.frames(talk.voices)
    times_s = np.array([frame.time_s for frame in frames])
    shown = np.array([np.argmax(table.directions @ direction_of(s)) if s else -1 for s in map(floor.speaker, frames)])
    for person, at_s in interjections:
        scores.setdefault("stolen", []).append(bool((shown[(times_s > at_s) & (times_s < at_s + 1)] == person).any()))
    is_alone = talk.speaking(times_s).sum(axis=1) == 1
    for person, start_s, end_s in talk.turns:
        own = np.flatnonzero(
            is_alone & (times_s > start_s) & (times_s < end_s) & _sounding(talk.voices[:, person], frames)
        )
        if len(own):
            is_shown = shown[own[0] :] == person
            scores.setdefault("delay_s", []).append(HOP_S * is_shown.argmax() if is_shown.any() else _SECONDS)
            scores.setdefault("right", []).extend(shown[own[times_s[own] > times_s[own[0]] + _PROMPT_S]] == person)


def _print(title: str, tables: Sequence[tuple[str, Table]], talkers: Talkers, rng: np.random.Generator) -> None:
    by_label: dict[str, Scores] = {}
    with progress("live", len(tables)) as advance:
        for label, table in tables:
            for trial in (_hold_the_floor, _beside_a_loudspeaker):
                trial(table, talkers, rng, by_label.setdefault(label, {}))
            advance(1)
    rows = [
        (
            label,
            *(f"{delay_s:.2f}" for delay_s in np.quantile(scores["delay_s"], (0.5, 0.9))),
            f"{np.mean(scores['right']):.0%}",
            f"{sum(scores['stolen'])} of {len(scores['stolen'])}",
        )
        for label, scores in by_label.items()
    ]
    print_table(
        f"follow=speaker, {title}",
        ("", "median delay, s", "90% within, s", "right after 0.5 s", "lost to a word or cough"),
        rows,
    )
    kinds = ("off", "speech", "noise")
    rows = [(label, *(f"{np.mean(scores[kind]):.0%}" for kind in kinds)) for label, scores in by_label.items()]
    print_table(f"A person found beside an ignored loudspeaker, {title}", ("it plays", *kinds), rows)


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each microphone."""
    _print(
        f"in {rooms} lived-in rooms",
        [(name, simulated_table(name, _SEATS, _SNR_DB, rng)) for name in KINDS * rooms],
        talkers,
        rng,
    )


def report_measured(talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path]) -> None:
    """Print a row for each folder, from those of its rooms that have three places well apart."""
    _print("in measured rooms", measured_tables(folders, _BESIDE_DEG, _SNR_DB, rng), talkers, rng)
