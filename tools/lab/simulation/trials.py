"""Scenes with their truth, ready for the analysis: drawn at random, or made from measured responses."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gtvv.core.constants import MAX_HARMONICS
from gtvv.core.microphone.encoding import ambix_to_n3d, highest_order

from ..analysis import LabAnalyzer
from . import rigs, scenes, signals
from .lifelike import lived_in, random_cabinet
from .measured import Measurement
from .room import Room, Truth, random_room
from .scoring import FLAT_RULE, STRICT_RULE, Rule, Score

TAKE_S = 6.0
_SNR_DB = 30.0
# This is the strict rule, widened by the error of a measured truth.
_MEASURED_LABELS = Rule(17, 0.4, first_order_only=False)
_FRAME_STEP = 4  # Neighbouring frames say the same, and scoring them all is slower than the analysis.
_VARIED_KINDS = (
    *rigs.KINDS.values(),
    *(kind for kind in rigs.KINDS.values() if kind.order == 1 and kind.flat_side is None),
    *map(rigs.ideal, (1, 1, 2, 3, 3, 4)),
    rigs.Kind("matrix-voice", 2),
    rigs.Kind("tau", 1),
    rigs.Kind("cube", 2),
    rigs.Kind("octahedron", 2),
)


@dataclass(frozen=True)
class Trial:
    """One source, as one microphone delivers it."""

    audio: np.ndarray
    kind: rigs.Kind
    truth: Callable[[float], Truth]  # It gives the truth for the frame that ends at a time in seconds.
    mic_height_m: float | None = None  # This is given only if the analysis is told it.
    is_measured: bool = False
    is_remixed: bool = False

    @property
    def rule(self) -> Rule:
        """What a reflection's confidence is the probability of."""
        if self.is_measured:
            return _MEASURED_LABELS
        return STRICT_RULE if self.kind.flat_side is None else FLAT_RULE

    def analyzer(self) -> LabAnalyzer:
        """Return a new analyser for this trial."""
        return rigs.analyzer_for(self.kind, self.mic_height_m)

    def add_to(self, score: Score) -> Score:
        """Analyse the audio and score its frames."""
        score.rule = self.rule if score.rule in (STRICT_RULE, FLAT_RULE) else score.rule
        for frame in self.analyzer().process(self.audio)[::_FRAME_STEP]:
            score.add([frame], self.truth(frame.time_s))
        return score


@dataclass(frozen=True)
class Person:
    """How a talker moves."""

    sway_m: float = 0.0
    speed_m_s: float = 0.0

    def path(self, room: Room, rng: np.random.Generator) -> scenes.Path:
        """Return a random path in `room`."""
        course = scenes.walking(room, self.speed_m_s, TAKE_S, rng) if self.speed_m_s else None
        return scenes.swaying(course or scenes.staying(room.random_source(rng)), self.sway_m, rng)


def lifelike_trial(kind: rigs.Kind, person: Person, dry: np.ndarray, seed: int) -> Trial:
    """A talker in a random lived-in room. The room and the path depend on `seed` alone, not on the microphone."""
    rng = np.random.default_rng(seed)
    room = lived_in(random_room(rng), rng)
    path = person.path(room.plain, rng)
    rig = rigs.build(kind, rng)
    take = scenes.record(room, path, dry, rig, rng)
    return Trial(rig.deliver(take.capsules, _SNR_DB, rng), kind, take.truth)


def _varied_room(rng: np.random.Generator) -> Room:
    if rng.random() < 0.15:  # This is a hall.
        return random_room(rng, tuple(rng.uniform([8, 7, 3.5], [25, 15, 9])), rng.uniform(0.7, 2.0))
    room = random_room(rng)
    x, y, z = room.mic_m
    if rng.random() < 0.08:  # The microphone is on a table, which stands in for the floor.
        return dataclasses.replace(room, mic_m=(x, y, rng.uniform(0.04, 0.2)), mouth_heights_m=(0.3, 0.9))
    return dataclasses.replace(room, mic_m=(x, y, z if rng.random() < 0.8 else rng.uniform(0.2, 0.9)))


def varied_trial(
    talkers: signals.Talkers, rng: np.random.Generator, kinds: Sequence[rigs.Kind] = _VARIED_KINDS
) -> Trial:
    """Draw a trial: any microphone, new or worn, in a bare or cluttered room, mostly with speech."""
    kind = kinds[int(rng.integers(len(kinds)))]
    room = _varied_room(rng)
    sounds = (talkers.next, signals.claps, signals.pink_noise, signals.tone)
    dry = sounds[sound := rng.choice(4, p=[0.82, 0.05, 0.07, 0.06])](TAKE_S, rng)
    people = (Person(), Person(rng.uniform(0.005, 0.06)), Person(0.01, rng.uniform(0.15, 0.8)))
    person = people[0 if sound else rng.choice(3, p=[0.5, 0.28, 0.22])]
    rig = rigs.build(kind, rng, max(rng.uniform(-0.7, 2), 0))
    clutter = max(rng.uniform(-0.7, 2), 1e-3)
    cabinet = random_cabinet(rng) if person == Person() and rng.random() < 0.5 else None
    furnished = dataclasses.replace(lived_in(room, rng, clutter), cabinet=cabinet)
    take = scenes.record(furnished, person.path(room, rng), dry, rig, rng)
    audio = rig.deliver(take.capsules, rng.uniform(12, 40), rng)
    height_m = room.mic_m[2] + rng.normal(0, 0.01)
    return Trial(audio, kind, take.truth, mic_height_m=height_m if rng.random() < 0.35 and height_m > 0.1 else None)


def measured_trials(
    measurements: Sequence[Measurement], talkers: signals.Talkers, rng: np.random.Generator
) -> Iterator[Trial]:
    """A talker through each response, with the microphone's height where that is known."""
    for measurement in measurements:
        response = measurement.response
        audio = signals.with_noise(response.render(talkers.next(TAKE_S, rng)), _SNR_DB, rng)
        kind = rigs.ideal(highest_order(audio.shape[1]))
        yield Trial(audio, kind, scenes.Take(audio, [response]).truth, measurement.mic_height_m, is_measured=True)


def through_a_rig(trial: Trial, kind: rigs.Kind, rng: np.random.Generator) -> Trial:
    """A trial of AmbiX, as a simulated microphone that is small for its order would deliver it."""
    field = ambix_to_n3d(trial.kind.order) @ trial.audio.T
    rig = rigs.build(kind, rng, rng.uniform(0, 2))
    capsules = rig.late(np.pad(field, ((0, MAX_HARMONICS - len(field)), (0, 0))).astype(np.float32))
    return dataclasses.replace(trial, audio=rig.deliver(capsules, _SNR_DB, rng), kind=kind)
