"""Talkers who keep still, sway and walk."""

import itertools

import numpy as np

from ...reports.display import progress
from ..simulation.rigs import KINDS
from ..simulation.scoring import Score
from ..simulation.signals import Talkers
from ..simulation.trials import TAKE_S, Person, lifelike_trial
from .common import print_summaries

ROOMS = 8
_PEOPLE = {"still": Person(), "swaying 5 cm": Person(0.05), "walking 0.5 m/s": Person(0.01, 0.5)}
_CASES = tuple(itertools.product(("Ambeo, raw", "ZM-1, raw"), _PEOPLE))


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each microphone and movement. Each frame is held against its own moment's truth."""
    scores = {case: Score() for case in _CASES}
    with progress("people", rooms) as advance:
        for seed in rng.integers(2**32, size=rooms):
            dry = talkers.next(TAKE_S, rng)
            for kind, person in _CASES:
                lifelike_trial(KINDS[kind], _PEOPLE[person], dry, int(seed)).add_to(scores[kind, person])
            advance(1)
    print_summaries(f"{rooms} lived-in rooms", {": ".join(case): score for case, score in scores.items()})
