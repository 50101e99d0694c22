"""A seeded mix of arrays, orders and limits. `test_bounds.py` runs it with bounds checks on."""

import contextlib
import sys

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import MAX_SEATS, MAX_SOURCES, METHODS
from gtvv.core.microphone.open_array import Capsule, OpenArray
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import spiral_grid, to_azimuth_elevation
from gtvv.core.pipeline.arrangement import VERBS, Change
from gtvv.core.pipeline.response_room import compile_response_kernels
from gtvv.tools import compiling
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import rigs, trials
from gtvv.tools.lab.simulation.signals import synthetic_talker
from support import RATE, heard_by, plane_wave


def crowd(order, rng):
    """More talkers than are followed, with echoes at the shortest and longest delays, from the poles too."""
    echoes = [(0, 90, 0.1, 0.5), (0, -90, 31.9, 0.6), *rng.uniform([-180, -80, 1, 0.1], [180, 80, 40, 0.4], (20, 4))]
    places = rng.uniform([-180, -60], [180, 60], (MAX_SOURCES + 2, 2))
    parts = [plane_wave(order, *place, 3, echoes[: 22 * (i == 0)], i) for i, place in enumerate(places)]
    return np.vstack([parts[0], sum(parts), *(part[:6000] for part in parts)])


def exercise(analyzer, audio, rng):
    audio = audio.copy()
    audio[rng.integers(len(audio), size=4), 0] = np.nan, np.inf, 1e30, -1e-42
    for block in np.split(audio, np.sort(rng.integers(len(audio), size=12))):
        analyzer.feed(block)[0]
        analyzer.pursuit_interval = rng.choice([1, 1, 8])
        analyzer.echogram(), analyzer.energy_map()
    for samples in (1, 99_999):
        analyzer.skip(samples), analyzer.process(audio[:9000]), analyzer.process(0 * audio[:9000])


def change_at_random(audio, rng):
    analyzer = LabAnalyzer(2, RATE, max_sources=MAX_SOURCES, stems=True)
    desk = analyzer.live_control((0.0, 0.0, 0.0))
    for block in np.array_split(audio, 600):
        verb = str(rng.choice([*VERBS, *["seat"] * 8]))
        arguments = [str(rng.integers(12)) if kind == "name" else rng.uniform(-90, 90) for kind in VERBS[verb]]
        with contextlib.suppress(InputError):
            desk.apply(Change(verb, tuple(arguments)))
        analyzer.feed(block)
        assert [seat.channel for seat in desk.arrangement.seats] == sorted(
            s.channel for s in analyzer.known_seats() if s.name
        )


def mix(rng):
    change_at_random(crowd(2, rng), rng)
    for rate_hz, references in ((8000, [5]), (44_100, [8, 5, 6, 7])):
        played = rng.standard_normal((3 * rate_hz, 4))
        audio = np.c_[np.roll(played, rate_hz // 4, axis=0), played]
        exercise(LabAnalyzer(1, rate_hz, reference=references, stems=True), audio, rng)
    for order in (1, 2, 4, 7):
        audio = crowd(order, rng)
        rate_hz = int(rng.choice([8000, RATE, 22_050, 44_100]))
        for sources in (1, MAX_SOURCES):
            options = {"max_sources": sources, "mic_height_m": rng.choice([None, 1.2]), "ignore": [(90, 0, 15)]}
            options["seat"] = [("a", 0, 90), ("b", 40, 0)][: sources - 1]
            exercise(LabAnalyzer(order, rate_hz, stems=True, look_ahead=sources > 1, **options), audio, rng)
        for method in METHODS[1:]:
            exercise(LabAnalyzer(order, 192_000 if order == 1 else RATE, method), audio, rng)
    places = (to_azimuth_elevation(*direction) for direction in spiral_grid(2 * MAX_SEATS))
    exercise(
        LabAnalyzer(3, RATE),
        np.vstack([plane_wave(3, *place, 0.5, seed=2) for place in rng.permutation([*places])]),
        rng,
    )
    for seed, kind in enumerate(rigs.KINDS.values()):
        audio = trials.lifelike_trial(kind, trials.Person(0.02), synthetic_talker(4, rng), seed).audio
        exercise(LabAnalyzer(kind.order, RATE, encoding=rigs.encoding_of(kind), stems=True), audio, rng)
    wide = OpenArray("wide", tuple(Capsule(tuple(place)) for place in 0.5 * spiral_grid(40)))
    for array in (wide, *(PRESETS[name] for name in ("respeaker-2", "ps3eye", "respeaker-6"))):
        audio = heard_by(array.refitted(range(array.capsule_count), 1.2), 80, 5, 7, [(-70, 20, 5, 0.5)])
        audio[2 * RATE : 3 * RATE, -1] = 0
        exercise(LabAnalyzer(sample_rate_hz=RATE, array=array, stems=True), audio, rng)


def with_a_bad_index():
    analyzer = LabAnalyzer(1, RATE)
    analyzer.estimator.analysis.microphone.channels = 5  # the spectra have four
    analyzer.process(plane_wave(1))


if __name__ == "__main__":
    compiled_here = []
    with compiling.telling_of_kernels(compiled_here.append):
        compiling.compile_kernels("default", stems=True)
        compile_response_kernels()
    assert not compiled_here
    with_a_bad_index() if "--spoil" in sys.argv else mix(np.random.default_rng(1))
