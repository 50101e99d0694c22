"""Holds up to 40 s of the stems with the channels' spectra, and improves them with hindsight.

A source that stays in one place gets a beam that is learnt from the whole stretch. On a walk, for a steady noise
and above 8 kHz, the live beam stays.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...constants import BINS, HOP_S, MAX_SOURCES
from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH, copy_to_lane, new_lanes
from ...numerics.layout import sparse_zeros
from ...numerics.records import Record, Spectrum, Vector
from ...numerics.vectors import store, sum_of
from ...sources.seat import STILL
from .. import late_room
from ..late_room import PAST_FRAMES
from ..stems.covariance import MAX_ROWS
from ..stems.hop import State, mix_inputs
from ..stems.overlap import HOPS_A_WINDOW, Overlap
from ..stems.separator import Separator
from .mixture import Guide, decorrelate, learnt_beams

_MAX_HOPS = round(40 / HOP_S)  # A longer stretch gains little, and people shift in their seats.
_MAX_SPECTRA = 16_000  # Hops times channels are limited too, to 65 MB.
_HOME_COSINE = math.cos(math.radians(10))
_MIN_HOME_FRAMES = round(2 / HOP_S)  # A beam that is learnt from fewer frames is worse than the live one.
_LANES = BINS // WIDTH


class _Aim(Record):
    """What one beam was on in one frame."""

    id: int
    can_be_learnt: bool
    direction: Vector


class _Memory(NamedTuple):
    """A frame is a hop in which some beam is open. Pages that no open beam touches take no memory."""

    mixing: np.ndarray  # (channels, inputs). It is fixed, where the analysis's follows what it learns.
    ungained: np.ndarray  # The same, over each input's gain.
    mixed: Any  # A Spectrum for each channel.
    frames: Any  # Lanes, as (lanes, PAST_FRAMES + frames, channels).
    aims: Any  # (frames, beams)
    unmasked: np.ndarray  # Complex, as (beams, frames, BINS).
    masked: np.ndarray
    sound: np.ndarray  # (beams, hops, samples in a hop), with room for the last grains' ends.
    diffuse_powers: np.ndarray  # For each lane: the power that no beam accounted for, and all the power.


@kernel
def _record_channels(state: State, heard: np.ndarray, memory: _Memory, frame: int) -> None:
    channels, inputs = memory.mixing.shape
    # The gains are still being learnt at the start of a take, so they are undone.
    for c in range(channels):
        for row in range(inputs):
            memory.ungained[c, row] = memory.mixing[c, row] / state.gains[row]
    mix_inputs(heard, memory.ungained, channels, state.line, memory.mixed)
    for lane in range(_LANES):
        for c in range(channels):
            copy_to_lane(memory.mixed[c], lane, memory.frames[lane, PAST_FRAMES + frame, c])


@kernel
def _record(boxed: Sequence[State], buffers: Overlap, memory: _Memory, hop: int, frame: int) -> bool:
    """Store the hop that the separator has just made. Return whether it was a frame."""
    state = boxed[0]
    cues = state.cue_queue.queue[state.cue_queue.hops % (state.cue_queue.lead_hops + 1)]
    for stem in range(state.stems):
        complete = buffers.sums[stem, : memory.sound.shape[2]]
        if complete[0] or complete[-1]:
            for n in range(len(complete)):
                memory.sound[stem, hop, n] = complete[n]
    if not state.is_open:
        return False
    _record_channels(state, buffers.heard, memory, frame)
    for lane in range(late_room.LANES):
        memory.diffuse_powers[lane, 0] += state.diffuse_powers[lane]
        memory.diffuse_powers[lane, 1] += sum_of(state.bank.power[lane * WIDTH : (lane + 1) * WIDTH])
    for stem in range(state.stems):
        aim = memory.aims[frame, stem]
        aim.id = cues[stem].id
        # A sound that never pauses cannot be told from the noise by its bins.
        is_a_machine = cues[stem].is_steady and not cues[stem].is_voice
        aim.can_be_learnt = cues[stem].movement < STILL and not is_a_machine
        store(aim.direction, cues[stem].direction)
        for f in range(min(buffers.spoken.shape[1], BINS) * (aim.id != 0)):
            memory.unmasked[stem, frame, f] = state.unmasked[stem, f]
            memory.masked[stem, frame, f] = buffers.spoken[stem, f]
    return True


class _Source(NamedTuple):
    """One source's part in a stretch. Each array has a value for each frame in which it has a beam."""

    frames: np.ndarray
    beams: np.ndarray
    is_home: np.ndarray


def _is_home(aims: Any) -> np.ndarray:
    """Return which of a source's frames are in the place where it stays longest."""
    directions = aims["direction"]
    places = directions[:: _MIN_HOME_FRAMES // 4]
    is_there = (places @ directions.T > _HOME_COSINE) & aims["can_be_learnt"]
    is_home = is_there[is_there.sum(axis=1).argmax()]
    return np.asarray(is_home & (is_home.sum() >= _MIN_HOME_FRAMES))


class Stretch:
    """Records the hops of `separator`, for a take of about `samples`. `amount` is as for `--dereverb`."""

    def __init__(self, separator: Separator, samples: int, amount: float) -> None:
        self._separator = separator
        self._amount = amount
        mixer = separator.boxed[0].mixer
        self._mixing = mixer.matrix[: min(mixer.channels, MAX_ROWS), : mixer.inputs].copy()
        self._hop_samples = separator.buffers.history.shape[2]
        # The take is cut into equal stretches, since a short last one would have too little to learn from.
        take_hops = (samples + separator.delay_samples) // self._hop_samples + 1
        self._most_hops = -(-take_hops // -(-take_hops // min(_MAX_HOPS, _MAX_SPECTRA // len(self._mixing))))
        self._frames = new_lanes(_LANES, PAST_FRAMES + self._most_hops, len(self._mixing))
        self._start_afresh()

    def _start_afresh(self) -> None:
        hops = self._most_hops
        self._memory = _Memory(
            mixing=self._mixing,
            ungained=self._mixing.copy(),
            mixed=Spectrum.array(len(self._mixing)),
            frames=self._frames,
            aims=_Aim.array(hops * MAX_SOURCES).reshape(hops, MAX_SOURCES),
            unmasked=sparse_zeros((MAX_SOURCES, hops, BINS), np.complex64),
            masked=sparse_zeros((MAX_SOURCES, hops, BINS), np.complex64),
            sound=sparse_zeros((MAX_SOURCES, hops + HOPS_A_WINDOW, self._hop_samples), np.float32),
            diffuse_powers=np.full((late_room.LANES, 2), 1e-30),
        )
        self._hops = 0
        self._frame_hops: list[int] = []  # The hop of each frame.

    @property
    def is_full(self) -> bool:
        """Whether it must be finished before another hop is recorded."""
        return self._hops == self._most_hops

    def record(self) -> None:
        """Take in the hop that the separator has just made."""
        separator = self._separator
        if _record(separator.boxed, separator.buffers, self._memory, self._hops, len(self._frame_hops)):
            self._frame_hops.append(self._hops)
        self._hops += 1

    def finish(self) -> np.ndarray:
        """Return the beams' sound as (beams, samples), and start on the next stretch.

        The sound runs on past the recorded hops by HOPS_A_WINDOW, which is to be added to the next stretch's start.
        """
        sound = self._memory.sound[:, : self._hops + HOPS_A_WINDOW]
        count = len(self._frame_hops)
        last_frames = self._frames[:, count : count + PAST_FRAMES].copy()
        sources = self._sources()
        if self._amount and any(source.is_home.any() for source in sources):
            for lane in range(_LANES):
                self._improve(lane, sources)
            for source in sources:
                self._add_changes(source, sound)
        self._frames[:, :PAST_FRAMES] = last_frames
        self._start_afresh()
        return sound.reshape(MAX_SOURCES, -1)

    def _sources(self) -> list[_Source]:
        aims = self._memory.aims[: len(self._frame_hops)]
        places = (np.nonzero(aims["id"] == source_id) for source_id in np.unique(aims["id"]) if source_id)
        return [_Source(frames.copy(), beams, _is_home(aims[frames, beams])) for frames, beams in places]

    def _improve(self, lane: int, sources: Sequence[_Source]) -> None:
        """Replace one lane of each source's masked beam, while it is at home, by the change that hindsight makes."""
        memory = self._memory
        bins = slice(lane * WIDTH, (lane + 1) * WIDTH)
        frames = memory.frames[lane, : PAST_FRAMES + len(self._frame_hops)]
        decorrelate(frames)
        if lane < late_room.LANES:
            diffuse_power, power = memory.diffuse_powers[lane]
            late_room.dry_stretch(frames, diffuse_power / power, self._amount)
        guides = [
            Guide(chosen, is_home, memory.unmasked[beams, chosen, bins], memory.masked[beams, chosen, bins])
            for chosen, beams, is_home in sources
        ]
        for (chosen, beams, is_home), learnt in zip(
            sources, learnt_beams(frames[PAST_FRAMES:], guides, self._amount), strict=True
        ):
            at_home = (beams[is_home], chosen[is_home], bins)
            memory.masked[at_home] = self._amount * (learnt - memory.masked[at_home])

    def _add_changes(self, source: _Source, sound: np.ndarray) -> None:
        window = self._separator.buffers.window_out
        size = HOPS_A_WINDOW * self._hop_samples
        hops = np.array(self._frame_hops)
        home = np.flatnonzero(source.is_home)
        for part in np.array_split(home, len(home) // 64 + 1):
            beams = source.beams[part]
            frames = source.frames[part]
            grains = np.zeros((len(part), size), np.float32)
            changes = fft.irfft(self._memory.masked[beams, frames], size, norm="forward")
            grains[:, : len(window)] = window * changes[:, -len(window) :]
            for later, quarter in enumerate(np.split(grains, HOPS_A_WINDOW, axis=1)):
                sound[beams, hops[frames] + later] += quarter
