"""A working day in a meeting room, minute by minute."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from gtvv.core.constants import RATE_HZ
from gtvv.core.numerics.directions import to_azimuth_elevation

from . import rigs, scenes
from .conversation import Conversation, converse
from .lifelike import lived_in
from .room import Room, Truth
from .signals import Talkers

MINUTE_S = 60
_CHAIRS = 8
_SITTERS = 6  # Each chair has this many positions, since nobody sits quite where the last one did.
_SHIFT_DEG = 8
_RANGE_M = (1.0, 1.8)
_ELEVATION_DEG = (8, 22)
_LOUDSPEAKER = (200, -15, 0.3)
_VOICES = 6
_RESPONSE_S = 0.6
_LEVEL = 0.02
_HISS = 0.03
_PLAYED_OVER_TALKER = 3.0
_MEETING_MINUTES = (5, 50)
_BREAK_MINUTES = (1, 12)
_FAILING_MINUTES = range(1, 6)  # A capsule fails in these minutes of each hour.
_CHANCE_OF_A_MOVE = 0.15  # These are the chances in each minute.
_CHANCE_OF_A_WALK = 0.15
_CHANCE_OF_A_MISHAP = 0.05
_LAP_S = 24  # A presenter walks round the chairs in this time, at half a metre a second.
_WALKWAY = (0, 18, 2.0)
_DRIFT_SAMPLES_A_MINUTE = 48  # The loudspeaker has its own clock, which is 50 ppm slow.

Message = tuple[str, list[str | float]]


@dataclass(frozen=True)
class Minute:
    """The channels, with the reference last; and the OSC that is sent as it begins."""

    audio: np.ndarray
    messages: list[Message] = field(default_factory=list)


class _Regulars(Talkers):
    """A few voices, each taken up at a random point, since making a day's worth would take longer than hearing it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._voices = [Talkers().next(MINUTE_S, rng).astype(np.float32) for _ in range(_VOICES)]

    def next(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        return np.roll(self._voices[rng.integers(_VOICES)], rng.integers(MINUTE_S * RATE_HZ))


class Office:
    """`trial` is a minute of four people, with its `talk` and their `truths`, for the start and the end of the day."""

    def __init__(self, kind: rigs.Kind, rng: np.random.Generator) -> None:
        self._rng = rng
        self._talkers = _Regulars(rng)
        rig = rigs.build(kind, rng)
        room = lived_in(Room((7.0, 5.5, 2.8), 0.4, (3.2, 2.8, 0.9)), rng)
        click = signal.unit_impulse(round(_RESPONSE_S * RATE_HZ))

        def heard_from(*place: float) -> scenes.Take:
            take = scenes.record(room, scenes.circling(room.plain, *place), click, rig, rng)
            return scenes.Take((take.capsules / np.linalg.norm(take.capsules[:, 0])).astype(np.float32), take.truths)

        def sitter(chair: int) -> scenes.Take:
            azimuth_deg = 360 * chair / _CHAIRS + rng.uniform(-_SHIFT_DEG, _SHIFT_DEG)
            return heard_from(azimuth_deg, rng.uniform(*_ELEVATION_DEG), rng.uniform(*_RANGE_M))

        self._places = [[sitter(chair) for _ in range(_SITTERS)] for chair in range(_CHAIRS)]
        self._loudspeaker = heard_from(*_LOUDSPEAKER)
        speech = self._talkers.next(MINUTE_S, rng)[: _LAP_S * RATE_HZ]
        lap = scenes.record(room, scenes.circling(room.plain, *_WALKWAY, 360 / _LAP_S), speech, rig, rng).capsules
        self._lap = (_LEVEL * speech.std() / lap[:, 0].std() * lap).astype(np.float32)
        regulars = [chair[0] for chair in self._places[::2]]
        self.talk = converse(len(regulars), MINUTE_S, self._talkers, rng)
        self.truths: list[Truth] = [place.truths[0] for place in regulars]
        self.trial = Minute(self._sound(self.talk, regulars))

    def day(self, minutes: int) -> Iterator[Minute]:
        """Meetings and breaks. A capsule fails for a while in each hour, and now and then the input goes wrong."""
        for number, minute in enumerate(itertools.islice(self._meetings(), minutes)):
            if number % 60 in _FAILING_MINUTES:
                minute.audio[:, 1] = 0
            if self._rng.random() < _CHANCE_OF_A_MISHAP:
                glitches = np.where(self._rng.random((len(minute.audio), 1)) < 1e-4, np.nan, 1)
                minute.audio[:] *= (1e-4, 0, glitches)[self._rng.integers(3)]
            yield minute

    def _meetings(self) -> Iterator[Minute]:
        rng = self._rng
        for number in itertools.count():
            seated = {int(chair): self._sit(chair) for chair in rng.permutation(_CHAIRS)[: rng.integers(2, _CHAIRS)]}
            is_a_call = number % 2 == 0
            host = next(iter(seated.values())).truths[0].direction
            messages: list[Message] = [("/gtvv/seat", ["Host", *to_azimuth_elevation(*host)])]
            messages += [("/gtvv/ignore", [*map(float, _LOUDSPEAKER[:2]), 10.0])] * is_a_call
            for minutes_gone in range(rng.integers(*_MEETING_MINUTES)):
                if rng.random() < _CHANCE_OF_A_MOVE:  # Someone comes, goes or changes chairs.
                    for chair in map(int, rng.permutation(_CHAIRS)[: rng.integers(1, 3)]):
                        if len(seated) > 2 and chair in seated:
                            del seated[chair]
                        else:
                            seated[chair] = self._sit(chair)
                talk = converse(len(seated) + is_a_call, MINUTE_S, self._talkers, rng)
                audio = self._sound(talk, [*seated.values()], minutes_gone if is_a_call else None)
                if rng.random() < _CHANCE_OF_A_WALK:
                    start = rng.integers(len(audio) - len(self._lap))
                    audio[start : start + len(self._lap), :-1] += self._lap
                yield Minute(audio, messages)
                messages = []
            messages = [("/gtvv/seat/remove", ["Host"]), ("/gtvv/ignore/clear", [])]
            for _ in range(rng.integers(*_BREAK_MINUTES)):
                yield Minute(self._sound(Conversation([], np.zeros((MINUTE_S * RATE_HZ, 0))), []), messages)
                messages = []

    def _sit(self, chair: int) -> scenes.Take:
        return self._places[chair][self._rng.integers(_SITTERS)]

    def _sound(self, talk: Conversation, places: list[scenes.Take], call_minutes: int | None = None) -> np.ndarray:
        """Return a minute's channels. In a call that has lasted `call_minutes`, the last voice is the far end's."""
        channels = self._loudspeaker.capsules.shape[1]
        voices = talk.voices.astype(np.float32)
        audio = np.zeros((len(voices), channels + 1), np.float32)
        audio[:, :-1] = _HISS * self._rng.standard_normal((len(voices), channels), np.float32)
        for person, start_s, end_s in talk.turns:
            if person < len(places):
                start = round(start_s * RATE_HZ)
                speech = voices[start : round(end_s * RATE_HZ), person, None]
                heard = signal.fftconvolve(speech, places[person].capsules, axes=0)[: len(audio) - start]
                audio[start : start + len(heard), :-1] += heard
        if call_minutes is not None:
            audio[:, -1] = voices[:, -1]
            slowed = signal.resample(voices[:, -1], len(audio) + _DRIFT_SAMPLES_A_MINUTE)
            played = np.pad(slowed, (call_minutes * _DRIFT_SAMPLES_A_MINUTE, 0))[:, None]
            heard = signal.oaconvolve(played, self._loudspeaker.capsules, axes=0)[: len(audio)]
            audio[:, :-1] += _PLAYED_OVER_TALKER * heard
        return _LEVEL * audio
