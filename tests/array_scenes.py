"""A talker in a simulated room, as an array hears them, and what the analysis makes of that."""

import dataclasses
import functools

import numpy as np

from gtvv.core.errors import with_flags
from gtvv.core.microphone.presets import PRESETS
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import lifelike, rigs, scenes, signals
from gtvv.tools.lab.simulation.room import Room
from support import RATE, off_by_deg

PLACE = (40, 20)


@functools.cache
def talk(name, form="raw"):
    rng = np.random.default_rng(3)
    room = Room((6, 5, 3), 0.4, (2.6, 2.2, 1.1))
    rig = rigs.build(rigs.Kind(name, PRESETS[name].highest_order(), form), rng)
    path = scenes.circling(room, *PLACE, 1.5)
    dry = signals.synthetic_talker(10, rng)
    return 0.5 * rig.deliver(scenes.record(lifelike.lived_in(room, rng), path, dry, rig, rng).capsules, 35, rng)


@dataclasses.dataclass
class Run:
    frames: list
    said: dict  # by kind: when it first stood, and its words
    analyzer: LabAnalyzer

    def found(self, from_s, to_s, place=PLACE, within_deg=8):
        frames = [frame for frame in self.frames if from_s < frame.time_s < to_s]
        return np.mean(
            [any(off_by_deg(s, *place) < within_deg and s.uncertainty_deg < 15 for s in f.sources) for f in frames]
        )

    def misled(self, from_s):
        sources = [s for frame in self.frames if frame.time_s > from_s for s in frame.sources if s.active]
        return np.mean([off_by_deg(s, *PLACE) > max(3 * s.uncertainty_deg, 10) for s in sources])


def run(scene, **options):
    analyzer = LabAnalyzer(sample_rate_hz=RATE, **options)
    frames = []
    said = {}
    for at in range(0, len(scene), RATE // 10):
        frames += analyzer.process(scene[at : at + RATE // 10])
        said = {kind: (at / RATE, with_flags(words)) for kind, words in analyzer.warnings.items()} | said
    return Run(frames, said, analyzer)
