"""The analysis of one stream: samples to spectra, their checks, the estimator and the stems."""

import dataclasses
import logging
from typing import TYPE_CHECKING, cast

import numpy as np

from ..audio.loudspeaker.canceller import FRAMES
from ..audio.loudspeaker.reference import Reference
from ..constants import HOP, MAX_SOURCES, RATE_HZ, WINDOW
from ..diagnostics import silent_orders
from ..diagnostics.array_check import ArrayCheck
from ..diagnostics.finding import Finding
from ..diagnostics.input_check import InputCheck
from ..diagnostics.room_advice import HEIGHT_NOT_USED
from ..errors import InputError
from ..estimator import Estimator, EstimatorSetup, Hop, KnownSeat
from ..frames import Frame
from ..input.alignment import Alignment
from ..input.blocks import as_samples, checked_rate_hz, usable_top_hz
from ..input.stft import Stft
from ..input.stream import StreamInfo
from ..input.wiring import channels_needed, check_reference, encoding_of, order_of
from ..microphone.array_model import ArrayModel
from ..microphone.condition import FRAME_HOPS
from ..microphone.encoding import Encoding
from ..settings import AnalysisSettings
from .energy_map import EnergyMap

if TYPE_CHECKING:
    from ..audio.stems.separator import Separator
    from ..audio.take.analysis import SeatWatcher
    from .default_method import DefaultMethod
    from .live_control import LiveControl

log = logging.getLogger(__name__)

_LONG_GAP_S = 1.0  # After a longer break, what was heard before it says nothing about the present.


class Pipeline:
    """What stands behind an `Analyzer`, and what gtvv's own commands use. It is for one thread at a time.

    Args:
        settings: The checked settings.
        sample_rate_hz: The input's rate.
        encoding: What the channels are. By default that follows from `settings` alone.
        stems: Whether to make stems.
        look_ahead: The stems come half a second later, and hold a newcomer's first syllable too.
        has_feed: The stems have a further channel, the last, with whoever speaks.
        is_brief: It is dropped within seconds, so it takes memory only as it comes to need it.

    Raises:
        InputError: If the rate or the method does not suit the input.
    """

    def __init__(
        self,
        settings: AnalysisSettings,
        sample_rate_hz: float,
        encoding: Encoding | None = None,
        stems: bool = False,
        look_ahead: bool = False,
        has_feed: bool = False,
        is_brief: bool = False,
    ) -> None:
        self.sample_rate_hz = checked_rate_hz(sample_rate_hz)
        if not encoding:
            stream = StreamInfo("the input", self.sample_rate_hz, channels_needed(settings), is_device=True)
            encoding = encoding_of(stream, settings, lambda note: log.info("%s", note))
        _check_method(settings, encoding)
        self.method = settings.method
        self.dereverb = settings.dereverb
        self.order = settings.order or order_of(encoding)
        #: As it was given. The one in use follows what is learnt of an array.
        self.encoding = encoding
        #: The pursuit runs on one hop in this many. Raising it sheds load, and every hop still gives a frame.
        self.pursuit_interval = 1
        self.stft = Stft(self.order, self.sample_rate_hz, encoding)
        columns = self.stft.columns
        #: The fewest channels that a block may have.
        self.input_channels = encoding.matrix.shape[1] if encoding.array else int(columns.max()) + 1
        self._reference = None
        if settings.reference:
            check_reference(settings.reference, columns)
            self._reference = Reference(settings.reference, self.sample_rate_hz, self.stft.spectra)
            self.input_channels = max(self.input_channels, max(settings.reference) + 1)
        self.array_model = ArrayModel(encoding, self.order, self.stft.capsules) if encoding.array else None
        self._array_check = ArrayCheck(self.array_model, columns, self.sample_rate_hz) if self.array_model else None
        self._alignment: Alignment | None = None
        self._input_check = InputCheck(encoding, columns, self._array_check)
        self._encoding_in_use = encoding
        self._energy_map: EnergyMap | None = None
        self._order_peaks = np.zeros(self.order + 1)
        setup = EstimatorSetup(
            order=self.order,
            encoding=encoding,
            top_hz=usable_top_hz(sample_rate_hz),
            max_sources=settings.max_sources,
            mic_height_m=settings.mic_height_m,
            ignore=settings.ignore,
            seats=settings.seat,
            is_brief=is_brief,
        )
        self._start_estimator(setup)
        self._separator = self._make_separator(settings.max_sources, look_ahead, has_feed) if stems else None
        self._seat_watcher: SeatWatcher | None = None

    @property
    def stems_delay_samples(self) -> int | None:
        """How late the stems are, or None without them."""
        return self._separator.delay_samples if self._separator else None

    @property
    def findings(self) -> list[Finding]:
        """What has looked wrong with the input in the last ten seconds."""
        findings = self._input_check.findings + self.estimator.findings
        if self._reference:
            findings += self._reference.findings
        if not self.array_model and self._setup.order != self.order:
            findings.append(silent_orders.finding(self._setup.order))
        return findings

    @property
    def removed_db(self) -> float | None:
        """How far the reference has lately lowered the input while something played. None without one."""
        return self._reference.removed_db if self._reference else None

    @property
    def needs_mic_height(self) -> bool:
        """Whether range and walls are unlikely without the microphone's height, as at first order."""
        is_solid = self._setup.encoding.shape.dimensions == 3
        return self.method == "default" and self._setup.order == 1 and not self._setup.mic_height_m and is_solid

    @property
    def line_axis(self) -> tuple[float, ...] | None:
        """The axis of a line of capsules, which hears all directions round it alike. None for other arrays."""
        return self._setup.encoding.shape.turned(self.estimator.to_room).line_axis

    def known_seats(self) -> list[KnownSeat] | None:
        """The seats that are remembered, the silent ones too. None for a method that remembers none."""
        return self.estimator.known_seats()

    def levels_dbfs(self) -> dict[int, float]:
        """The RMS level over the last quarter of a second of each input channel in use, counted from 1."""
        return self._by_channel(10 * np.log10(self._input_check.meters.power + 1e-14))

    def peaks_dbfs(self) -> dict[int, float]:
        """The largest sample in the last quarter of a second of each input channel in use, counted from 1."""
        return self._by_channel(20 * np.log10(self._input_check.meters.peaks + 1e-7))

    def echogram(self, source_id: int | None = None) -> np.ndarray:
        """The size of a source's GTVV against delay, a value for each 1/16 ms up to 32 ms. By default the oldest's."""
        return self.estimator.echogram(source_id)

    def energy_map(self) -> np.ndarray:
        """The newest window's power by direction, as (24, 48) from up and back left, on no particular scale."""
        if not self._energy_map:
            self._energy_map = EnergyMap(self.estimator.microphone[0], self.estimator.top_hz)
        return self._energy_map.of(self.stft.spectra, self.estimator.to_room)

    def live_control(self, rotate: tuple[float, float, float]) -> "LiveControl":
        """What changes the default method between two blocks.

        The settings must have had that `rotate`, no seats and nothing to ignore.
        """
        from .live_control import LiveControl

        return LiveControl(lambda: cast("DefaultMethod", self.estimator), rotate)

    def set_dereverb(self, amount: float) -> None:
        """Let the stems lose that share of the reverberation from here on."""
        self.dereverb = amount
        if self._separator:
            self._separator.set_dereverb(amount)

    def watch_seats(self, watcher: "SeatWatcher") -> None:
        """See `audio.take.analysis.Analysis`."""
        self._seat_watcher = watcher
        self._tell_of_hop()  # The stems begin before the first frame is whole.

    def direct_stems(self) -> "Separator":
        """See `audio.take.analysis.Analysis`."""
        self._separator = self._make_separator(MAX_SOURCES)
        return self._separator

    def feed(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray | None]:
        """Take (samples, channels). Returns the frames that they complete, and as many samples of the stems if any."""
        samples = as_samples(block)
        separator = self._separator
        frames: list[Frame] = []
        stems = np.empty((len(samples), separator.channels), np.float32) if separator else None
        start = 0
        while start < len(samples):
            end = start + (min(self.stft.missing, separator.missing) if separator else self.stft.missing)
            part = self._alignment.aligned(samples[start:end]) if self._alignment else samples[start:end]
            frame = self._take_samples(part)
            if frame:
                frames.append(frame)
                self._tell_of_hop()
            if separator and stems is not None:
                separator.feed(part, stems[start:end])
            start = end
        return frames, stems

    def skip(self, samples: int) -> np.ndarray | None:
        """Move past `samples` lost samples. With stems, returns their first samples in the break."""
        self.stft.skip(samples)
        if self._reference:
            self._reference.skip(samples)
            if self._reference.is_awake:  # What was played in the gap is still heard.
                self.stft.spoil(FRAMES)
        if self._array_check:
            self._array_check.note_reopening()
        if samples > _LONG_GAP_S * self.sample_rate_hz:
            self.estimator.forget()
        return self._separator.ring_out(samples) if self._separator else None

    def _by_channel(self, levels_db: np.ndarray) -> dict[int, float]:
        return dict(zip((self.stft.columns + 1).tolist(), levels_db.round(1).tolist(), strict=True))

    def _make_separator(self, channels: int, look_ahead: bool = False, has_feed: bool = False) -> "Separator":
        from ..audio.stems.separator import Separator, StemOptions

        options = StemOptions(channels, self.dereverb, look_ahead, has_feed)
        return Separator(self._setup, self.sample_rate_hz, options, self.estimator, self.stft, self._reference)

    def _tell_of_hop(self) -> None:
        if self._separator:
            self._separator.cue(self.estimator)
        if self._seat_watcher:
            self._seat_watcher(cast("DefaultMethod", self.estimator).seats, self.stft.hops * HOP / RATE_HZ)

    def _take_samples(self, samples: np.ndarray) -> Frame | None:
        """Take in no more than the hop still lacks. Returns the frame, if that completes a whole window."""
        stft = self.stft
        stft.feed(samples)
        if self._reference:
            self._reference.feed(samples)
        if stft.missing:
            return None
        self._input_check.take_hop(*stft.hop_input(), stft.non_finite_samples)
        is_whole = stft.advance()
        loudspeaker_power = self._reference.take_out() if self._reference else None
        if not is_whole:
            return None
        if self._array_check and stft.hops % FRAME_HOPS == 0:
            is_playing = bool(self._reference and self._reference.is_heard)
            if self._array_check.take_frame(samples.shape[1], is_playing):
                stft.spoil(FRAME_HOPS)
        frame = self._estimate(loudspeaker_power)
        if self.array_model and self.array_model.encoding is not self._encoding_in_use:
            self._follow_array_model(self.array_model)
        elif self._input_check.has_recovered():
            # What the method learnt of the microphone while a channel was dead is wrong.
            self._restart_estimator(self._setup)
        return frame

    def _estimate(self, loudspeaker_power: np.ndarray | None) -> Frame:
        spectra = self.stft.spectra
        hops = self.stft.hops
        if self.order > 1 and not self.array_model and hops % silent_orders.INTERVAL_HOPS == 0:
            order = silent_orders.active_order(spectra, self._order_peaks, self._setup.order)
            if order != self._setup.order:
                self._restart_estimator(dataclasses.replace(self._setup, order=order))
        if hops % 2:
            self._input_check.take_spectra(spectra)
        hop = Hop(
            frame=hops - WINDOW // HOP,
            time_s=hops * HOP / RATE_HZ,
            pursue=hops % self.pursuit_interval == 0,
            least_uncertainty_deg=self._input_check.least_uncertainty_deg,
            is_spoilt=hops < self.stft.clean_from_hop,
            loudspeaker_power=loudspeaker_power,
        )
        return self.estimator.update(spectra, hop)

    def _follow_array_model(self, model: ArrayModel) -> None:
        """Go on with the array as it is now believed to be, if the method can."""
        encoding = model.encoding
        self._encoding_in_use = encoding
        if not self._alignment or self._alignment.delays_samples is not model.delays_samples:
            self._alignment = Alignment(self.stft.columns, model.delays_samples)
        if not (self.method == "default" or encoding.is_ambisonic):
            return
        self._restart_estimator(dataclasses.replace(self._setup, order=model.order, encoding=encoding, size=model.size))
        self.stft.use(model.order, encoding)
        self._input_check.use(encoding)
        if self._reference:
            self._reference.shift(self.stft.shift, self.input_channels)
            self._reference.use(self.stft.spectra)
        self.stft.spoil(FRAME_HOPS + 1)
        if self._separator:
            self._separator.use(self._setup, self.estimator)

    def _restart_estimator(self, setup: EstimatorSetup) -> None:
        earlier = self.estimator
        self._start_estimator(setup)
        self.estimator.take_over(earlier)

    def _start_estimator(self, setup: EstimatorSetup) -> None:
        self._setup = setup
        self._energy_map = None
        if self.method == "default":
            from .default_method import DefaultMethod

            self.estimator: Estimator = DefaultMethod(setup)
        else:
            from ..published.method import PublishedMethod

            self.estimator = PublishedMethod(self.method, setup)


def _check_method(settings: AnalysisSettings, encoding: Encoding) -> None:
    method = settings.method
    if settings.seat and method != "default":
        raise InputError(f"the method {method} knows no seats: use the default method, or declare none")
    if method != "default" and not encoding.is_ambisonic:
        raise InputError(f"the method {method} needs Ambisonics, which this array cannot give: use the default method")
    if settings.mic_height_m and encoding.shape.dimensions < 3:
        log.info("%s", HEIGHT_NOT_USED)
