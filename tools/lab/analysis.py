"""An analysis whose insides the lab can reach."""

from typing import Any

import numpy as np

from gtvv.core import Frame
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.pipeline.stream import Pipeline
from gtvv.core.settings import AnalysisSettings


class LabAnalyzer(Pipeline):
    """A Pipeline that is made and fed as an Analyzer is. It also takes a ready-made `encoding`."""

    def __init__(
        self,
        order: int | None = None,
        sample_rate_hz: float = 0,
        method: str = "default",
        *,
        encoding: Encoding | None = None,
        stems: bool = False,
        look_ahead: bool = False,
        **options: Any,
    ) -> None:
        settings = AnalysisSettings.checked(order=order, method=method, **options)
        super().__init__(settings, sample_rate_hz, encoding, stems, look_ahead)

    @property
    def warnings(self) -> dict[str, str]:
        """Each finding's advice, by its kind."""
        return {finding.kind: finding.advice for finding in self.findings}

    def process(self, block: np.ndarray) -> list[Frame]:
        """The frames that a block completes."""
        return self.feed(block)[0]

    def separate(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray]:
        """The frames, and the stems, which must have been asked for."""
        frames, stems = self.feed(block)
        assert stems is not None
        return frames, stems
