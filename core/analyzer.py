"""The streaming analysis, as a program meets it: blocks of samples in, frames out."""

import os
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .constants import MAX_CHANNELS
from .descriptions.places import AnySeat
from .errors import InputError
from .frames import Frame
from .input.blocks import as_samples
from .pipeline.stream import Pipeline
from .settings import AnalysisSettings

_MAX_ROWS_OF_CHANNELS = 64  # A first block with no more rows than this, and more columns, lies on its side.


class Analyzer:
    """Finds sources and their early reflections in one stream of audio, every 16 ms.

    It builds on the Generalized Time Domain Velocity Vector of Kitić and Daniel (arXiv 2110.06304). Calls from several
    threads take turns.

    Args:
        order: The Ambisonic order, 1 to 7. It may be left out with `array` or `inputs`.
        sample_rate_hz: 8,000 to 192,000.
        method: "default", or one of the paper's: "paper", "htdvv" or "tramp".
        max_sources: How many are reported at once, and how many stems there are: 1 to 8. It grows to hold `seat`.
        mic_height_m: The microphone's height above the floor. It helps the range.
        ignore: (azimuth, elevation, radius) in degrees, for each place from which no source is to be reported.
        stems: Allows `separate`.
        look_ahead: The stems come half a second later, and hold a newcomer's first syllable too.
        format: "ambix", which is the default, "n3d" or "fuma".
        array: For raw capsules: a preset's name, or the path of an array file.
        inputs: The microphone's channels in their sequence, from 1, as [5, 6, 7, 8] or "5-8".
        mount: "upright", "inverted" or "endfire".
        rotate: The microphone's (yaw, pitch, roll), in degrees.
        seat: (name, azimuth, elevation) for each person's place, which gets that name and a channel of its own.
        reference: The channels, from 1, that carry what loudspeakers in the room play. That sound is taken out.
        dereverb: How much of the room's reverberation the stems lose, from 0 to 1.

    Attributes:
        stems_delay_samples: How late the stems are, or None without them.

    Raises:
        InputError: For settings outside their limits.

    Example:
        >>> bursts = np.random.default_rng(1).standard_normal(16_000) * (np.arange(16_000) % 4000 < 2000)
        >>> from_the_left = np.outer(bursts, [1, 1, 0, 0])  # W, Y, Z, X
        >>> frames = Analyzer(order=1, sample_rate_hz=16_000).process(from_the_left)
        >>> round(frames[-1].sources[0].azimuth_deg)
        90
    """

    def __init__(
        self,
        order: int | None = None,
        sample_rate_hz: float | None = None,
        method: str = "default",
        *,
        max_sources: int = 4,
        mic_height_m: float | None = None,
        ignore: Sequence[tuple[float, float, float]] = (),
        stems: bool = False,
        look_ahead: bool = False,
        format: str | None = None,
        array: str | os.PathLike[str] | None = None,
        inputs: str | Sequence[int] | None = None,
        mount: str | None = None,
        rotate: Sequence[float] | None = None,
        seat: Sequence[AnySeat] = (),
        reference: str | int | Sequence[int] | None = None,
        dereverb: float = 1.0,
    ) -> None:
        settings = AnalysisSettings.checked(
            order=order,
            method=method,
            max_sources=max_sources,
            mic_height_m=mic_height_m,
            ignore=ignore,
            format=format,
            array=array,
            inputs=inputs,
            mount=mount,
            rotate=rotate,
            seat=seat,
            reference=reference,
            dereverb=dereverb,
        )
        if sample_rate_hz is None or not (settings.order or settings.array or settings.inputs):
            raise InputError("give the order and the rate, as in Analyzer(order=1, sample_rate_hz=48_000)")
        self._pipeline = Pipeline(settings, sample_rate_hz, stems=stems, look_ahead=look_ahead)
        self._lock = threading.Lock()
        self._has_had_a_block = False
        self.stems_delay_samples = self._pipeline.stems_delay_samples

    @property
    def warnings(self) -> dict[str, str]:
        """What has looked wrong with the input in the last ten seconds, in plain words, by kind."""
        with self._lock:
            return {finding.kind: str(finding.advice) for finding in self._pipeline.findings}

    @property
    def removed_db(self) -> float | None:
        """How far the `reference` has lately lowered the input while something played. None without one."""
        return self._pipeline.removed_db

    def process(self, block: ArrayLike) -> list[Frame]:
        """Take (samples, channels) of any length, and return the frames that they complete.

        The frames do not depend on how the input is cut into blocks. NaN and infinite samples count as zero,
        and channels beyond those of the order are ignored.
        """
        with self._lock:
            return self._pipeline.feed(self._checked(block))[0]

    def separate(self, block: ArrayLike) -> tuple[list[Frame], np.ndarray]:
        """As `process`, and also return the stems: float32 (samples, `max_sources`), `stems_delay_samples` late.

        A source is in the column `channel` - 1.
        """
        if self.stems_delay_samples is None:
            raise InputError("this Analyzer makes no stems: create it with stems=True")
        with self._lock:
            frames, stems = self._pipeline.feed(self._checked(block))
        assert stems is not None
        return frames, stems

    def skip(self, samples: int) -> np.ndarray | None:
        """Tell of a break in the input, of `samples` lost samples. No window will straddle it.

        With stems, returns their first samples in the break. The rest of it is silent.
        """
        if samples < 0:
            raise InputError(f"cannot skip {samples} samples: give a count of 0 or more")
        with self._lock:
            return self._pipeline.skip(samples)

    def _checked(self, block: ArrayLike) -> np.ndarray:
        samples = np.asarray(block)
        channels = self._pipeline.input_channels
        if samples.ndim != 2 or samples.shape[1] < channels or samples.dtype.kind not in "fi":
            raise InputError(
                f"order {self._pipeline.order} needs real samples shaped (samples, {channels}), "
                f"not {samples.dtype} shaped {samples.shape}"
            )
        is_short_and_wide = channels <= len(samples) <= _MAX_ROWS_OF_CHANNELS < samples.shape[1]
        if samples.shape[1] > MAX_CHANNELS or (is_short_and_wide and not self._has_had_a_block):
            raise InputError(
                f"a block shaped {samples.shape} seems to have its channels first: "
                f"give (samples, channels), as in block.T, with at most {MAX_CHANNELS} channels"
            )
        self._has_had_a_block = True
        return as_samples(samples)
