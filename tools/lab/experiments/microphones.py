"""A seated talker in lived-in rooms, through the microphones that people own."""

import numpy as np

from ...reports.display import progress
from ..simulation.rigs import KINDS
from ..simulation.scoring import Score
from ..simulation.signals import Talkers
from ..simulation.trials import TAKE_S, Person, lifelike_trial
from .common import print_summaries

ROOMS = 12
_SEATED = Person(sway_m=0.01)


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each kind of microphone. All hear the same rooms."""
    scores = {name: Score() for name in KINDS}
    with progress("microphones", rooms) as advance:
        for seed in rng.integers(2**32, size=rooms):
            dry = talkers.next(TAKE_S, rng)
            for name, kind in KINDS.items():
                lifelike_trial(kind, _SEATED, dry, int(seed)).add_to(scores[name])
            advance(1)
    print_summaries(f"{rooms} lived-in rooms, and a talker who sways 1 cm", scores)
