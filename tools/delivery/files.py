"""From a take's plan to the files that were ordered."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gtvv.core.audio.take.passages import Passage
from gtvv.core.audio.take.peak import PeakMeter
from gtvv.core.audio.take.plan import TakePlan
from gtvv.core.audio.take.room_tone import RoomTone
from gtvv.core.constants import MAX_SEATS
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.numerics.directions import to_azimuth_elevation
from gtvv.realtime.files.recording import Recording
from gtvv.realtime.files.slate import dated
from gtvv.realtime.text import printable
from gtvv.realtime.wav_file import WavFile, WavForm

from ..outputs.drafts import Output, draft_for, spool_for, writing
from ..reports.summary import Person
from ..settings.record import Settings
from .adm import BED_NAME, AdmObject, Bed, adm_chunks
from .broadcast import Parent, broadcast_chunks
from .names import NUMBERED, REST, SOUND, distinct
from .order import Order
from .track_set import TrackSet
from .turns import FORMATS, Speaker

log = logging.getLogger(__name__)

_ADM_PEAK = 0.8  # A louder take is brought down to this.
_COPIED_SAMPLES = 16_384

Writer = Callable[[Passage], None]


class Delivery:
    """An editor's files of one take."""

    def __init__(self, plan: TakePlan, file: Recording, order: Order, settings: Settings) -> None:
        self._plan = plan
        #: The turns of every source in the take.
        self.turns = plan.turns
        self._order = order
        self._rate_hz = file.info.rate_hz
        self._start_s = file.first_sample / self._rate_hz
        slate = dataclasses.replace(file.slate, start_sample=file.slate.start_sample + file.first_sample)
        self._parent = Parent(printable(file.path.name), order.take_mark, dated(slate, file.path.stat().st_mtime))
        self._title = Path(self._parent.file_name).stem
        people = [
            settings.seat[part.declared - 1].name if part.declared else f"{NUMBERED} {part.id}" for part in plan.people
        ]
        self._names = distinct([*people, *(f"{SOUND} {part.id}" for part in plan.sounds)])
        self._track_paths: list[Path] = []
        if plan.left_out:
            log.warning(
                "%d who spoke least get no track of their own, since a take has %d people at most",
                len(plan.left_out),
                MAX_SEATS,
            )
        if not plan.people:
            log.warning("nobody was heard in %s, so it has no people's tracks and no turns", file.info.name)

    def people(self) -> tuple[Person, ...]:
        """Each person as the summary has them. A track is named only once it is whole."""
        return tuple(
            Person(
                name,
                bool(talker.declared),
                talker.id or None,
                *to_azimuth_elevation(*talker.home),
                heard_s=talker.heard_s,
                turns=len(talker.turns),
                track=printable(str(self._track_paths[i])) if self._track_paths else None,
            )
            for i, (name, talker) in enumerate(zip(self._names, self._plan.people, strict=False))
        )

    def track_of(self, source_id: int) -> str | None:
        """The path of the track that holds a source, once it is whole. A person's comes before a sound's."""
        whole_id = self._plan.joined_ids.get(source_id, source_id)
        paths = (path for part, path in zip(self._plan.tracks, self._track_paths, strict=False) if part.id == whole_id)
        return next((printable(str(path)) for path in paths), None)

    @property
    def rest_track(self) -> str | None:
        """The path of the track that holds all that the others do not, once it is whole."""
        return printable(str(self._track_paths[-1])) if self._track_paths else None

    def write_turns(self) -> None:
        """Write the turns if they were ordered. Raises OSError."""
        if output := self._order.turns:
            people = zip(self._names, self._plan.people, strict=False)
            speakers = [Speaker(name, part.id, part.turns) for name, part in people]
            with writing(output) as path:
                path.write_bytes(FORMATS[output.path.suffix.lower()](self._title, speakers).encode())

    def write_audio(self, passages: Iterable[Passage], tone: np.ndarray, encoding: Encoding) -> None:
        """Write the tracks, with that room tone, and the ADM file. They appear only when whole. Raises OSError."""
        with contextlib.ExitStack() as stack:
            writers = []
            if self._order.tracks:
                writers.append(stack.enter_context(self._writing_tracks(self._order.tracks, tone)))
            if self._order.adm:
                writers.append(stack.enter_context(self._writing_adm(self._order.adm, encoding)))
            for passage in passages:
                for write in writers:
                    write(passage)

    @contextlib.contextmanager
    def _writing_tracks(self, tracks: TrackSet, spectrum: np.ndarray) -> Iterator[Writer]:
        tone = RoomTone(spectrum, len(self._names))

        def write(passage: Passage) -> None:
            toned = passage.tracks + passage.room * tone.next(len(passage.take))
            for file, samples in zip(files, (*toned.T, passage.rest), strict=True):
                file.write(samples)

        with contextlib.ExitStack() as drafting:
            drafts = [drafting.enter_context(draft_for(path)) for path in tracks.paths(self._names)]
            with contextlib.ExitStack() as closing:
                files = []
                for draft, name in zip(drafts, (*self._names, REST), strict=True):
                    form = WavForm(self._rate_hz, 1, broadcast_chunks(self._parent, self._rate_hz, [name]))
                    files.append(closing.enter_context(contextlib.closing(WavFile(draft, form))))
                yield write
            self._track_paths = tracks.publish(drafts, self._names)

    @contextlib.contextmanager
    def _writing_adm(self, output: Output, encoding: Encoding) -> Iterator[Writer]:
        paths = [part.path() for part in self._plan.tracks]
        movers = [
            AdmObject(name, [point._replace(time_s=point.time_s - self._start_s) for point in path])
            for name, path in zip(self._names, paths, strict=True)
        ]
        # Raw capsules give no Ambisonic bed, so what is nobody's becomes one more object, from all round.
        bed = None if encoding.array else Bed(encoding, paths, self._rate_hz)
        if not bed:
            movers.append(AdmObject(distinct([*self._names, REST])[-1], ()))
        bed_names = [f"{BED_NAME} ACN{acn}" for acn in range(bed.channels if bed else 0)]
        names = [mover.name for mover in movers] + bed_names
        adm = adm_chunks(self._title, movers, len(bed_names), self._plan.samples / self._rate_hz)
        form = WavForm(self._rate_hz, len(names), broadcast_chunks(self._parent, self._rate_hz, names, adm), 3)
        meter = PeakMeter(self._rate_hz)
        # The gain is known only once the last sample is, so the samples wait in a file.
        with writing(output) as path, spool_for(output.path) as spool:

            def write(passage: Passage) -> None:
                samples = np.column_stack([passage.tracks, bed.of(passage) if bed else passage.rest])
                meter.add(passage.take[:, : len(self._plan.omni_weights)], samples)
                spool.write(samples.astype(np.float32).tobytes())

            yield write
            spool.seek(0)
            with contextlib.closing(WavFile(path, form)) as file:
                self._copy_within_full_scale(spool, file, form.channels, meter.peak(), output.path)

    def _copy_within_full_scale(self, spool: BinaryIO, file: WavFile, channels: int, peak: float, name: Path) -> None:
        gain = _ADM_PEAK / max(peak, _ADM_PEAK)
        if gain < 1:
            log.info("%s is %.1f dB below the take, or its 24 bits might clip", name, -20 * np.log10(gain))
        time_s = self._start_s
        has_clipped = False
        while data := spool.read(4 * channels * _COPIED_SAMPLES):
            samples = gain * np.frombuffer(data, np.float32).reshape(-1, channels)
            peaks = abs(samples).max(axis=1)
            if not has_clipped and peaks.max() > 1:
                has_clipped = True
                at_s = time_s + peaks.argmax() / self._rate_hz
                log.warning("%s is clipped where the take has wild samples, first at %.3f s", name, at_s)
            file.write(samples)
            time_s += len(samples) / self._rate_hz
