"""A talker under the device's own loudspeaker, through measured responses or in simulated rooms."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gtvv.core import Source
from gtvv.core.constants import RATE_HZ
from gtvv.core.numerics.directions import angle_between_deg

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from ..simulation.conversation import talking
from ..simulation.scoring import direction_of
from ..simulation.separation import sdr_db
from ..simulation.signals import Talkers
from ..simulation.tables import KINDS, Table, measured_tables, simulated_table

ROOMS = 3
_SECONDS = 16
_TALKER_S = 5
_CHANGE_S = 8
_SCORED_S = 11
_OVER_TALKER = 10.0
_DELAY_SAMPLES = 640
_FOUND_DEG = 15.0
_SNR_DB = 50.0
# These are the talker, the loudspeaker, and the place that the loudspeaker is moved to.
_SEATS = ((0, 18, 1.7), (170, -15, 0.25), (150, -15, 0.25))


def _later(dry: np.ndarray) -> np.ndarray:
    return dry * (np.arange(len(dry)) > _CHANGE_S * RATE_HZ)


# From what is played to the sound at the loudspeaker's two places.
_CASES: dict[str, Callable[[np.ndarray], Sequence[np.ndarray]]] = {
    "silent": lambda played: [0 * played],
    "steady": lambda played: [played],
    "turned up 8 dB": lambda played: [0.4 * played + 0.6 * _later(played)],
    "moved": lambda played: [played - _later(played), _later(played)],
    "distorting 3%": lambda played: [played + 0.03 * (played**2 - 1) / (played**2).std()],
}


def _trial(table: Table, case: str, talker: np.ndarray, played: np.ndarray) -> tuple[float, ...]:
    sounds = (_OVER_TALKER * np.pad(sound, (_DELAY_SAMPLES, 0))[: len(played)] for sound in _CASES[case](played))
    audio = table.hear(np.column_stack([talker, *sounds]))
    analyzer = LabAnalyzer(sample_rate_hz=RATE_HZ, stems=True, reference=audio.shape[1] + 1, **table.options)
    frames, stems = analyzer.separate(np.column_stack([audio, 0.1 * played * (case != "silent")]))
    late = [frame for frame in frames if frame.time_s > _SCORED_S]

    def is_the_talker(source: Source) -> bool:
        return bool(angle_between_deg(direction_of(source), table.directions[0]) < _FOUND_DEG)

    scored = stems[_SCORED_S * RATE_HZ + (analyzer.stems_delay_samples or 0) :].T
    return (
        float(np.mean([any(map(is_the_talker, frame.sources)) for frame in late])),
        float(np.mean([not all(map(is_the_talker, talking(frame))) for frame in late])),
        max((sdr_db(stem, talker[_SCORED_S * RATE_HZ :][: len(stem)]) for stem in scored if stem.any()), default=-20.0),
    )


def _print(title: str, tables: Sequence[tuple[str, Table]], talkers: Talkers, rng: np.random.Generator) -> None:
    scores: dict[str, list[tuple[float, ...]]] = {}
    with progress("loudspeaker", len(tables)) as advance:
        for label, table in tables:
            talker = np.pad(talkers.next(_SECONDS - _TALKER_S, rng), (_TALKER_S * RATE_HZ, 0))
            played = talkers.next(_SECONDS, rng)
            for case in _CASES:
                scores.setdefault(f"{label}: {case}", []).append(_trial(table, case, talker, played))
            advance(1)
    means = {label: np.mean(each, axis=0) for label, each in scores.items()}
    rows = [(label, f"{found:.0%}", f"{stray:.0%}", f"{sdr:.1f}") for label, (found, stray, sdr) in means.items()]
    print_table(f"A loudspeaker 20 dB over a talker, {title}", ("", "found", "another talks", "stem's SDR, dB"), rows)


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each microphone and case."""
    tables = [(name, simulated_table(name, _SEATS, _SNR_DB, rng)) for name in KINDS[:2] * rooms]
    _print(f"in {rooms} lived-in rooms", tables, talkers, rng)


def report_measured(talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path]) -> None:
    """The same for each folder."""
    _print("in measured rooms", measured_tables(folders, 90.0, _SNR_DB, rng), talkers, rng)
