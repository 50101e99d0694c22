"""One hop of the stems: the transform, the late room, the beams, their masks, and back to sound."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...constants import BINS, MAX_CHANNELS, MAX_SOURCES
from ...input.mixing import Mixer, filter_bins
from ...microphone.response import Microphone
from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH
from ...numerics.records import Record, Spectra, Spectrum, replace, wipe
from ...numerics.spectra import invert, multiply, sum_powers, weigh
from ..late_room import LANES, LiveRoom, dry_frame, forget_the_past, use_fit_of
from .beams import BeamBank, aim_beam, assign_beams, hear, measure_misfit, must_aim, remember
from .cues import CueQueue, Cues, next_cues
from .masks import duck, turn_down_misfit, turn_down_rivals
from .overlap import Overlap, add_grain, move_on, transform
from .speaker_feed import SpeakerFeed, mix_feed
from .steady_noise import follow_noise
from .treble import Treble, aim, listen, nearest_to

_LEADER_FAVOUR = 2.0  # The late room's fit changes hands only for a source with this many times the power.


class State(Record):
    """All of the stems' state that does not depend on the rate."""

    cue_queue: CueQueue
    bank: BeamBank
    mixer: Mixer
    stems: int  # Any further row of the output is the speaker feed.
    band_bins: int  # How many bins are analysed.
    dereverb: float
    is_open: bool  # Whether the last hop had a beam.
    leader: int  # The channel of the source whose fit of the late room is in use.
    diffuse_powers: Annotated[np.ndarray, "f8", LANES]  # In each lane, what no beam accounted for in the last hop.
    gains: Annotated[np.ndarray, "f4", MAX_CHANNELS]  # There is one for each input.
    omni_filter: Spectrum  # The analysis has learnt this for the first channel.
    omni_inverse: Spectrum
    unmasked: Annotated[np.ndarray, "c8", MAX_SOURCES, BINS]  # Each beam as it was before any mask.
    feed: SpeakerFeed
    line: Spectrum


@kernel
def _to_channels(state: State, heard: np.ndarray, spectra: Spectra) -> None:
    """Turn the inputs' bins into the channels that the analysis has."""
    mixer = state.mixer
    mix_inputs(heard, mixer.matrix, mixer.channels, state.line, spectra)
    filter_bins(mixer, spectra)
    multiply(spectra[0], state.omni_filter)


@kernel
def mix_inputs(heard: np.ndarray, matrix: np.ndarray, channels: int, line: Spectrum, spectra: Spectra) -> None:
    """Fill the first `channels` of `spectra` with `matrix` times `heard`, as (inputs, bins). `line` is scratch."""
    wipe(line)
    for c in range(channels):
        wipe(spectra[c])
    for row in range(len(heard)):
        for f in range(min(heard.shape[1], BINS)):
            line.re[f] = heard[row, f].real
            line.im[f] = heard[row, f].imag
        for c in range(channels):
            gain = matrix[c, row]
            target = spectra[c]
            if gain:
                for f in range(BINS):
                    target.re[f] = target.re[f] + gain * line.re[f]
                    target.im[f] = target.im[f] + gain * line.im[f]


@kernel
def _as_omni(state: State, microphone: Microphone, spectrum: Spectrum) -> Spectrum:
    """Return a beam's output, or the first channel, as the microphone's own omni channel would have it."""
    replace(state.line, spectrum)
    multiply(state.line, state.omni_inverse)
    weigh(state.line, microphone.gains[0])
    return state.line


@kernel
def _take_out_late_room(state: State, room: LiveRoom) -> None:
    """Dry the frame with the fit of the source that has lately been loudest."""
    beams = state.bank.beams
    for i in range(MAX_SOURCES):
        leader = beams[state.leader]
        if beams[i].id and (not leader.id or beams[i].claimed_power > _LEADER_FAVOUR * leader.claimed_power):
            state.leader = i
    source_id = beams[state.leader].id
    if source_id:
        use_fit_of(room, source_id)
    dry_frame(room, state.bank.spectra, state.diffuse_powers, state.dereverb, source_id != 0)


@kernel
def _measure_diffuse(state: State, cues: Cues) -> None:
    bank = state.bank
    shares = bank.unclaimed
    shares[:] = 1
    for stem in range(state.stems):
        if cues[stem].id:
            for f in range(BINS):
                shares[f] = min(shares[f], abs(np.float32(1) - bank.beams[stem].claim[f]))
    for lane in range(LANES):
        total = np.float32(0)
        for f in range(lane * WIDTH, (lane + 1) * WIDTH):
            total += shares[f] * bank.power[f]
        state.diffuse_powers[lane] = total


@kernel
def _form_beam(state: State, stem: int, cues: Cues, microphone: Microphone, buffers: Overlap, treble: Treble) -> None:
    """Fill a row of `spoken`: with the full beam in the analysed band, and a plain one above it."""
    bank = state.bank
    beam = bank.beams[stem]
    out = buffers.spoken[stem]
    if must_aim(bank, stem, cues[stem]):
        aim_beam(bank, beam, cues[stem], microphone)
        beam.nearest = nearest_to(treble, cues[stem].direction)
    hear(bank, beam, microphone.channels)
    line = _as_omni(state, microphone, beam.output)
    for f in range(state.band_bins):
        out[f] = complex(line.re[f], line.im[f])
    aim(treble, beam.nearest, beam.steering.harmonics, microphone.channels)
    listen(treble, buffers.heard, state.band_bins, out)
    for f in range(min(len(out), BINS)):
        state.unmasked[stem, f] = out[f]


@kernel
def _apply_masks(state: State, cues: Cues, microphone: Microphone, buffers: Overlap) -> None:
    bank = state.bank
    spoken = buffers.spoken[: state.stems]
    if bank.count > 1:
        turn_down_rivals(bank, spoken, buffers.grains[0])
    duck(bank, cues)
    for stem in range(state.stems):
        beam = bank.beams[stem]
        if cues[stem].id and state.dereverb:
            measure_misfit(bank, beam, microphone.channels)
            turn_down_misfit(beam, state.dereverb, spoken[stem, : state.band_bins])
        if cues[stem].id and beam.gain < 1:
            for f in range(spoken.shape[1]):
                spoken[stem, f] *= np.float32(beam.gain)


@kernel
def run_hop(
    boxed: Sequence[State], microphones: Sequence[Microphone], buffers: Overlap, treble: Treble, room: LiveRoom
) -> None:
    """Add the next grain of each stem, and of the feed if there is one, to `buffers.sums`."""
    state = boxed[0]
    microphone = microphones[0]
    bank = state.bank
    cues = state.cue_queue.queue[next_cues(state.cue_queue)]
    has_feed = len(buffers.spoken) > state.stems
    move_on(buffers)
    assign_beams(bank, cues, microphone)
    was_open = state.is_open
    state.is_open = False
    for stem in range(state.stems):
        state.is_open |= cues[stem].id != 0
    if not (state.is_open or has_feed):
        return
    transform(buffers, state.cue_queue.hops, state.gains)
    _to_channels(state, buffers.heard, bank.spectra)
    if state.is_open and state.dereverb:
        if not was_open:
            forget_the_past(room)
        _take_out_late_room(state, room)
    sum_powers(bank.spectra, microphone.channels, 1e-20, bank.power)
    follow_noise(bank.noise, bank.power)
    invert(state.omni_filter, state.omni_inverse)
    if state.is_open:
        for stem in range(state.stems):
            if cues[stem].id:
                _form_beam(state, stem, cues, microphone, buffers, treble)
        _measure_diffuse(state, cues)
        _apply_masks(state, cues, microphone, buffers)
        remember(bank, microphone)
    for stem in range(state.stems):
        if cues[stem].id:
            add_grain(buffers, stem)
    if has_feed:
        omni = _as_omni(state, microphone, bank.spectra[0])
        mix_feed(state.feed, bank, cues, omni, buffers.spoken[: state.stems], buffers.spoken[state.stems])
        add_grain(buffers, state.stems)
