"""What the page is shown, as one JSON object."""

import math
import secrets
import time
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from gtvv.core import Frame
from gtvv.core.constants import HOME_DEG, HOP_S, RATE_HZ, SAME_PLACE_DEG
from gtvv.core.descriptions.places import MAX_NAME_CHARACTERS, MIN_APART_DEG
from gtvv.core.pipeline.arrangement import SAME_CENTRE_DEG
from gtvv.core.room.naming import room_size_m, size_in_words, wall_names

from ..control.inbox import Inbox
from ..frame_json import to_line
from ..status import Status
from ..text import printable

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

_ENERGY_FORGETTING = 0.75  # This applies at each snapshot.
_SLOW_INTERVAL_S = 0.5
# The page needs these to say beforehand what a change will do.
_LIMITS = {
    "name_characters": MAX_NAME_CHARACTERS,
    "name_reach_deg": HOME_DEG,
    "noise_reach_deg": SAME_PLACE_DEG,
    "seats_apart_deg": MIN_APART_DEG,
    "same_centre_deg": SAME_CENTRE_DEG,
}


def _echogram(pipeline: "Pipeline", source_id: int) -> list[float]:
    return pipeline.echogram(source_id).astype(float).round(4).tolist()


class Scene:
    """The newest of all that the worker has told the monitor. Only the worker may use it."""

    def __init__(self, name: str | None) -> None:
        self.pipeline: Pipeline | None = None
        self.frame: Frame | None = None
        self.status = Status()
        self._name = name
        self._run = secrets.token_hex(8)
        self._slow_due_s = 0.0
        self._energy: np.ndarray | None = None

    def snapshot(self, inbox: Inbox | None) -> dict[str, Any]:
        """Return what the page shows. `inbox` is given if the page may make changes."""
        pipeline, frame = (None, None) if self.status.state == "waiting" else (self.pipeline, self.frame)
        echograms = (
            {str(i): _echogram(pipeline, i) for i in sorted(source.id for source in frame.sources)}
            if pipeline and frame
            else {}
        )
        walls = self.frame.walls if self.frame else ()
        seats = self.pipeline.known_seats() if self.pipeline else None
        slow_news = {}
        if pipeline and frame and time.monotonic() >= self._slow_due_s:
            self._slow_due_s = time.monotonic() + _SLOW_INTERVAL_S
            slow_news = _slow_news(pipeline, frame)
        return slow_news | {
            "run": self._run,
            "name": self._name,
            "status": vars(self.status) | {"input": printable(self.status.input)},
            "frame": orjson.Fragment(to_line(frame)[:-1]) if frame else None,
            "levels": list(pipeline.levels_dbfs().items()) if pipeline else [],
            "gtvv": next(iter(echograms.values()), []),
            "gtvv_step_ms": 1000 / RATE_HZ,
            "chosen_gtvvs": echograms,
            "peaks": list(pipeline.peaks_dbfs().values()) if pipeline else [],
            "energy": self._energy_shades(pipeline) if pipeline else [],
            "needs_height": bool(pipeline and pipeline.needs_mic_height),
            "wall_names": {str(i): name for i, name in wall_names(walls).items()},
            "room_size": size_in_words(room_size_m(walls)),
            "line_axis": pipeline.line_axis if pipeline else None,
            "seats": None if seats is None else [seat._asdict() for seat in seats],
            "control": _controls(inbox) if inbox else None,
        }

    def _energy_shades(self, pipeline: "Pipeline") -> list[list[int]]:
        """From 0 to 99, over the map's own range. Sound from all round alike gives 0."""
        power = pipeline.energy_map().astype(float)
        energy = power if self._energy is None else _ENERGY_FORGETTING * self._energy + power
        self._energy = energy
        return (99 * (energy - energy.min()) / (energy.max() + 1e-30)).astype(int).tolist()


def _controls(inbox: Inbox) -> dict[str, Any]:
    arrangement = inbox.arrangement
    return {
        "ignore": [list(cone) for cone in arrangement.ignore],
        "rotate": arrangement.rotate,
        "turned_deg": math.remainder(inbox.start_rotate[0] - arrangement.rotate[0], 360),
        "fronts_deg": inbox.fronts_deg,
        "limits": _LIMITS,
    }


def _slow_news(pipeline: "Pipeline", frame: Frame) -> dict[str, Any]:
    """Return the room's decay, and the echoes of those who are silent."""
    estimator = pipeline.estimator
    decay = estimator.decay()
    listed_ids = {source.id for source in frame.sources}
    silent_ids = [seat.id for seat in pipeline.known_seats() or () if seat.id and seat.id not in listed_ids]
    return {
        "decay": [
            {"hz": hz, "rt60_s": decay.rt60_by_octave_s[str(hz)], "levels_db": levels_db, "step_s": HOP_S}
            for hz, levels_db in decay.levels_db.items()
        ],
        "last_heard": {
            str(i): {"reflections": estimator.last_echoes(i), "echogram": _echogram(pipeline, i)} for i in silent_ids
        },
    }
