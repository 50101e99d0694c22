"""What the page is shown, as one JSON object."""

from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from gtvv.core import Frame
from gtvv.core.constants import RATE_HZ
from gtvv.core.pipeline.arrangement import Arrangement
from gtvv.core.room.naming import room_size_m, size_in_words, wall_names

from ..frame_json import to_line
from ..status import Status
from ..text import printable

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

_ENERGY_FORGETTING = 0.75  # This applies at each snapshot.


def _echogram(pipeline: "Pipeline", source_id: int) -> list[float]:
    return pipeline.echogram(source_id).astype(float).round(4).tolist()


class Scene:
    """The newest of all that the worker has told the monitor. Only the worker may use it."""

    def __init__(self, name: str | None) -> None:
        self.pipeline: Pipeline | None = None
        self.frame: Frame | None = None
        self.status = Status()
        self._name = name
        self._energy: np.ndarray | None = None

    def snapshot(self, arrangement: Arrangement | None) -> dict[str, Any]:
        """Return what the page shows. `arrangement` is given if the page may change it."""
        pipeline, frame = (None, None) if self.status.state == "waiting" else (self.pipeline, self.frame)
        echograms = (
            {str(i): _echogram(pipeline, i) for i in sorted(source.id for source in frame.sources)}
            if pipeline and frame
            else {}
        )
        walls = self.frame.walls if self.frame else ()
        seats = self.pipeline.known_seats() if self.pipeline else None
        return {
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
            "control": _controls(arrangement) if arrangement else None,
        }

    def _energy_shades(self, pipeline: "Pipeline") -> list[list[int]]:
        """From 0 to 99, over the map's own range. Sound from all round alike gives 0."""
        power = pipeline.energy_map().astype(float)
        energy = power if self._energy is None else _ENERGY_FORGETTING * self._energy + power
        self._energy = energy
        return (99 * (energy - energy.min()) / (energy.max() + 1e-30)).astype(int).tolist()


def _controls(arrangement: Arrangement) -> dict[str, Any]:
    return {"ignore": [list(cone) for cone in arrangement.ignore], "rotate": arrangement.rotate}
