"""The passes over a take's samples: one for the frames and the stems, and two more for an editor's files."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core import Frame
from gtvv.core.errors import worded
from gtvv.realtime.faults import WarnOnce
from gtvv.realtime.wav_file import STANDARD_OUTPUT, Aligner, WavFile, WavForm

from ..delivery.order import Order
from ..logs import unlogged
from ..outputs.drafts import Output, spool_for, writing
from ..outputs.provenance import STEMS_MARK
from ..settings.inputs import make_pipeline
from ..settings.record import Settings
from ..signals import uninterrupted
from ..streams import outlasting_the_reader
from .display import progress
from .responses import Envelope

if TYPE_CHECKING:
    from gtvv.core.audio.take.first_pass import FirstPass
    from gtvv.core.pipeline.stream import Pipeline
    from gtvv.realtime.files.recording import Recording

    from ..delivery.files import Delivery

log = logging.getLogger(__name__)

_LONG_FILE_S = 60


class Passes:
    """The passes over one take. Raises InputError if the file cannot be what the settings say."""

    def __init__(self, file: "Recording", stems: Output | None, order: Order, settings: Settings) -> None:
        self._file = file
        self._stems = stems
        self._order = order
        self._settings = settings
        self.pipeline = make_pipeline(file.info, settings, stems=bool(stems), look_ahead=True)
        #: It is there once the first pass has found those who are to get a track or turns.
        self.delivery: Delivery | None = None
        self._advance: Callable[[float], None]

    def run(self, take_frames: Callable[[list[Frame]], None], has_files: bool) -> None:
        """Hand over each block's frames. The stems are written on the way, and the order is filled after the last."""
        from gtvv.core.audio.take.first_pass import FirstPass

        file = self._file
        order = self._order
        pipeline = self._skipped(self.pipeline)
        total = file.samples * (1 + 2 * order.has_audio)
        is_long = self._settings.jobs == 1 and total > _LONG_FILE_S * file.info.rate_hz
        first_pass = FirstPass(pipeline) if order else None
        warnings = WarnOnce(f"{file.info.name}: ")
        envelope = Envelope(file)
        with progress(file.path.name, total, is_long) as self._advance:
            with self._writing_stems(has_files) as write:
                for block in self._blocks():
                    with uninterrupted():  # The stems and the reports then end at the same sample.
                        frames, stems = (first_pass or pipeline).feed(block)
                        write(stems)
                        take_frames(frames)
                    warnings.log(pipeline.findings)
                    envelope.add(block)
            if envelope.is_a_response():
                log.warning(
                    "%s looks like an impulse response: %s lists its arrivals",
                    file.info.name,
                    worded("response=True", "--response"),
                )
            if first_pass:
                self._deliver(first_pass)

    def _skipped(self, pipeline: "Pipeline") -> "Pipeline":
        """Move a pipeline on to the excerpt's start, so that its times are the file's."""
        if self._file.first_sample:
            pipeline.skip(self._file.first_sample)
        return pipeline

    def _blocks(self) -> Iterator[np.ndarray]:
        for block in self._file.blocks():
            yield block
            self._advance(len(block))

    @contextlib.contextmanager
    def _writing_stems(self, has_files: bool) -> Iterator[Callable[[np.ndarray | None], None]]:
        if not self._stems:
            yield lambda _: None
            return
        pipeline = self.pipeline
        aligner = Aligner(self.pipeline.stems_delay_samples)

        is_piped = self._stems.path == STANDARD_OUTPUT

        def write(stems: np.ndarray | None) -> None:
            assert stems is not None
            with outlasting_the_reader(is_piped and has_files):
                out.write(aligner.trim(stems))

        form = WavForm.of_stems(
            pipeline.sample_rate_hz, self._settings.stem_channels, f"{STEMS_MARK}; {self._order.take_mark}"
        )
        with writing(self._stems, is_useful_in_part=True) as path, contextlib.closing(WavFile(path, form)) as out:
            try:
                yield write
            except KeyboardInterrupt:
                write(pipeline.skip(pipeline.stems_delay_samples or 0))
                raise
            write(pipeline.skip(pipeline.stems_delay_samples or 0))

    def _deliver(self, first_pass: "FirstPass") -> None:
        from gtvv.core.audio.take.passages import Passages
        from gtvv.core.audio.take.second_pass import SecondPass

        from ..delivery.files import Delivery

        file = self._file
        plan = first_pass.plan(self._settings.seat)
        delivery = Delivery(plan, file, self._order, self._settings)
        self.delivery = delivery
        delivery.write_turns()
        if not self._order.has_audio:
            return
        with spool_for(self._order.audio_path) as spool:
            with unlogged():
                second_pass = SecondPass(self._skipped(make_pipeline(file.info, self._settings)), plan, spool)
                second_pass.run(self._blocks())
            passages = Passages(self.pipeline, plan, second_pass, file.first_sample)
            delivery.write_audio(passages.of(self._blocks_again()), second_pass.tone(), self.pipeline.encoding)

    def _blocks_again(self) -> Iterator[np.ndarray]:
        """Yield the blocks, and keep the log silent only while they are read."""
        blocks = self._blocks()
        while True:
            with unlogged():
                block = next(blocks, None)
            if block is None:
                return
            yield block
