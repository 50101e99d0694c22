"""Range and walls from the arrivals of impulse responses, by the same model as from a talker's echoes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..constants import RATE_HZ
from ..diagnostics.finding import Finding
from ..echoes.atoms import Echoes
from ..frames import Frame
from ..input.wiring import order_of
from ..microphone.encoding import Encoding
from ..numerics.directions import unit_vector
from ..numerics.jit import compile_for, kernel
from ..numerics.records import Record, Rotation, Vector, wipe
from ..room import survey
from ..room.feedback import annotate_echoes
from ..room.view import fill_view
from .report import Report, ReportReader, write_room

_DIRECT_ERROR_RAD = math.radians(3)  # This is divided by the order.
_MAX_CLARITY = 0.95  # A peak that stands clear may still be two echoes.
_DOUBTFUL_ERROR_RAD = math.radians(13)  # Such a peak lies between the two, at any order.


class _ResponseSurvey(Record):
    room: survey.Room
    direction: Vector
    error_rad: float
    to_room: Rotation
    echoes: Echoes
    report: Report


@kernel
def _prepare_survey(boxed: Sequence[_ResponseSurvey]) -> None:
    state = boxed[0]
    room = state.room
    if room.is_stale:
        survey.forget(room)
    fill_view(room.newest, state.direction, state.error_rad, state.echoes, state.to_room)
    room.is_still = True
    room.must_search = True


@kernel
def _apply_survey(boxed: Sequence[_ResponseSurvey]) -> None:
    state = boxed[0]
    annotate_echoes(state.room, state.room.range, state.echoes, state.to_room)
    write_room(state.report, state.room)


def compile_response_kernels() -> None:
    """Cache the kernels that only impulse responses need."""
    for stage in (_prepare_survey, _apply_survey):
        compile_for(stage, _ResponseSurvey.array(1))


class ResponseRoom:
    """One room, with the microphone in one place."""

    def __init__(self, encoding: Encoding, mic_height_m: float | None) -> None:
        self._boxed = _ResponseSurvey.array(1)
        self._order = order_of(encoding)
        survey.set_up(self._boxed[0].room, self._order, encoding.shape, mic_height_m or 0.0)
        self._boxed[0].room.newest.doubtful_error_rad = _DOUBTFUL_ERROR_RAD
        self._boxed[0].to_room[:] = np.eye(3)
        self._reader = ReportReader(self._boxed[0].report, ())

    @property
    def findings(self) -> list[Finding]:
        """What the responses say against the settings."""
        return self._reader.findings

    def locate(self, frame: Frame) -> Frame:
        """Take in a response's frame, and return it with the range, the walls and each echo's wall."""
        state = self._boxed[0]
        if not (frame.sources and state.room.is_possible):
            return frame
        (source,) = frame.sources
        wipe(state.room.range)
        state.direction[:] = unit_vector(source.azimuth_deg, source.elevation_deg)
        state.error_rad = _DIRECT_ERROR_RAD / self._order
        state.echoes.count = len(source.reflections)
        for atom, echo in zip(state.echoes.atoms, source.reflections, strict=False):
            atom.cluster_direction[:] = unit_vector(echo.azimuth_deg, echo.elevation_deg)
            atom.delay_samples = echo.delay_ms * RATE_HZ / 1000
            atom.restored_gain = echo.gain
            atom.verdict.clarity = min(echo.confidence, _MAX_CLARITY)
        for _ in range(survey.CONTRADICTIONS_TO_RESET):
            _prepare_survey(self._boxed)
            survey.survey(self._boxed["room"])
        _apply_survey(self._boxed)
        reflections = tuple(
            dataclasses.replace(echo, wall=int(atom.verdict.wall_id) or None)
            for atom, echo in zip(state.echoes.atoms, source.reflections, strict=False)
        )
        found = state.room.range
        distance_m = round(float(found.distance_m), 3) if found.is_sure else None
        source = dataclasses.replace(source, distance_m=distance_m, reflections=reflections)
        return dataclasses.replace(frame, sources=(source,), walls=self._reader.read(frame.frame, frame.time_s).walls)
