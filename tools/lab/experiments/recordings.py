"""Real recordings from real arrays, of which the talkers' azimuths and loud spans are known."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from gtvv.core import InputError, Source
from gtvv.core.constants import RATE_HZ, WINDOW
from gtvv.core.microphone.open_array import Capsule, OpenArray

from ...reports.display import print_table
from ..analysis import LabAnalyzer
from ..simulation.conversation import talking
from ..simulation.scoring import mean
from .common import figure

_FOUND_DEG = 15  # The truth is good to about 5 degrees.
_FALSE_DEG = 20
_OVERHEAD_DEG = 55
_SETTLING_S = 0.5
_FORM = (
    '{"a.flac": {"group": "office", "capsules_m": [[0.03, 0, 0], ...], '
    '"talkers": [{"azimuth_deg": 60, "loud_s": [[0.5, 2.1]]}]}}'
)


@dataclass
class _Score:
    talkers: int = 0
    ids_each: list[float] = field(default_factory=list)
    found: list[bool] = field(default_factory=list)
    false: list[bool] = field(default_factory=list)


def _is_within(source: Source, talker: dict[str, Any], reach_deg: float) -> bool:
    off_deg = abs((source.azimuth_deg - talker["azimuth_deg"] + 180) % 360 - 180)
    return bool(off_deg <= reach_deg and abs(source.elevation_deg) < _OVERHEAD_DEG)


def _add(score: _Score, analyzer: LabAnalyzer, audio: np.ndarray, talkers: list[dict[str, Any]]) -> None:
    ids = set()
    for frame in analyzer.process(audio):
        time_s = frame.time_s - WINDOW / 2 / RATE_HZ
        sources = talking(frame)
        ids |= {source.id for source in sources}
        score.false += [not any(_is_within(source, each, _FALSE_DEG) for each in talkers) for source in sources]
        for talker in talkers:
            spans_s = talker["loud_s"]
            if time_s > spans_s[0][0] + _SETTLING_S and any(start <= time_s < end for start, end in spans_s):
                score.found.append(any(_is_within(source, talker, _FOUND_DEG) for source in sources))
    score.talkers += len(talkers)
    score.ids_each.append(len(ids) / len(talkers))


def report(folder: Path) -> None:
    """Print a row for each group of the folder's truth.json. Impulse responses are passed over."""
    scores = dict[str, _Score]()
    refused = []
    try:
        for name, take in json.loads((folder / "truth.json").read_text(encoding="utf-8-sig")).items():
            if take.get("response"):
                continue
            audio, rate_hz = soundfile.read(folder / name, always_2d=True)
            try:
                array = OpenArray("its array", tuple(Capsule(tuple(place)) for place in take["capsules_m"]))
                analyzer = LabAnalyzer(sample_rate_hz=rate_hz, array=array)
            except InputError as error:
                refused.append(f"{name} was left out: {error}")
                continue
            _add(scores.setdefault(take["group"], _Score()), analyzer, audio, take["talkers"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError, soundfile.LibsndfileError) as error:
        raise InputError(f"cannot use {folder} ({error!r}): give it a truth.json such as {_FORM}") from error
    rows = [
        (
            f"{group} ({len(score.ids_each)} recordings, {score.talkers} talkers)",
            *(figure(mean(each), ".1%") for each in (score.found, score.false)),
            f"{mean(score.ids_each):.2f}",
        )
        for group, score in scores.items()
    ]
    print_table("Real recordings", ("", "speech found", "sources false", "ids for each"), rows)
    for line in refused:
        print(line)
