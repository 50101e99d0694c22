"""Writes an impulse response for each source of a take that stayed in one place."""

import contextlib
import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core.numerics.directions import angle_between_deg, unit_vector
from gtvv.core.room.acoustics import Acoustics
from gtvv.realtime.text import printable
from gtvv.realtime.wav_file import WavFile, WavForm

from ..outputs.drafts import Output, writing
from ..outputs.provenance import STEMS_MARK, Origin, origin_of
from ..outputs.take_names import first_name_for, numbered
from .summary import Leg, SourceSummary, Summary

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_FLAG = "--save-responses"
_SAME_PLACE_DEG = 25
_MAX_AWAY_SHARE = 0.2


def _has_stayed(source: SourceSummary) -> bool:
    """Return whether a source ended where it spent nearly all of its time. In a hall, its direction can stray."""

    def is_at_home(leg: Leg) -> bool:
        here, home = (np.array(unit_vector(place.azimuth_deg, place.elevation_deg)) for place in (leg, source))
        return bool(angle_between_deg(here, home) < _SAME_PLACE_DEG)

    away_s = sum(leg.end_s - leg.start_s for leg in source.path if not is_at_home(leg))
    return away_s <= _MAX_AWAY_SHARE * source.heard_s and is_at_home(source.path[-1])


@dataclass(frozen=True)
class ResponseSet:
    """Where the responses of the take with that mark are to go, as FOLDER/TAKE_response_ID.wav."""

    folder: Path
    take_name: str
    take_mark: str

    def files_under(self, take_name: str) -> list[Path]:
        """Return the files in the folder that are named as responses of a take with that name."""
        pattern = re.compile(rf"{re.escape(take_name)}_response_\d+\.wav", re.IGNORECASE)
        return [path for path in self.folder.iterdir() if pattern.fullmatch(path.name)]

    def write(self, summary: Summary, pipeline: "Pipeline", acoustics: Acoustics) -> Summary:
        """Write the responses, and return the summary with their paths. Raises OSError."""
        from gtvv.core.pipeline.heard_response import build_response

        take_name = first_name_for(self.take_mark, numbered(self.take_name), self.files_under)
        stale = set(self.files_under(take_name))

        def with_response(source: SourceSummary) -> SourceSummary:
            heard = pipeline.estimator.heard_source(source.id) if _has_stayed(source) else None
            if not heard:
                log.info("source %d gets no response, since it did not stay in one place", source.id)
                return source
            tails = acoustics.sources[source.id].tails
            if not tails:
                log.warning(
                    "the response of source %d has no tail: that takes about 10 s of speech in a room", source.id
                )
            samples = build_response(heard, tails, summary.sample_rate_hz)
            form = WavForm.of_stems(summary.sample_rate_hz, samples.shape[1], f"{STEMS_MARK}; {self.take_mark}")
            output = Output(_FLAG, self.folder / f"{take_name}_response_{source.id}.wav", self.take_mark)
            with writing(output) as path, contextlib.closing(WavFile(path, form)) as file:
                file.write(samples)
            stale.discard(output.path)
            return replace(source, response=printable(str(output.path)))

        summary = replace(summary, sources=tuple(map(with_response, summary.sources)))
        for path in stale:
            if origin_of(_FLAG, path) is Origin.REMAKEABLE:
                path.unlink()
        return summary
