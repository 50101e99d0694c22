"""Blocks of input in, as many samples of stems out, a constant delay later."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ...constants import BIN_HZ, BINS, MAX_CHANNELS
from ...estimator import Estimator, EstimatorSetup
from ...input import mixing
from ...input.mixing import Mixer, filter_bins
from ...input.stft import Stft, copy_columns
from ...microphone.response import Microphone
from ...numerics.jit import kernel
from ...numerics.records import Record, Spectra, Spectrum, as_floats, wipe
from ...numerics.spectra import invert, multiply, sum_powers
from ..loudspeaker.reference import Reference
from . import overlap, treble
from .beams import BeamBank, aim_beam, assign_beams, duck, hear, must_aim, remember
from .covariance import MAX_ROWS
from .cues import LOOK_AHEAD_HOPS, CueQueue, next_cues
from .overlap import HOPS_A_WINDOW, Overlap, add_grain, move_on, transform
from .playback import WAIT_HOPS, Playback
from .treble import Treble, aim, listen, nearest_to

_MIN_SHARE = np.float32(0.2)  # a harder mask would warble


class State(Record):
    """All that does not depend on the rate."""

    cue_queue: CueQueue
    bank: BeamBank
    mixer: Mixer
    band_bins: int  # those that are analysed
    gains: Annotated[np.ndarray, "f4", MAX_CHANNELS]  # of each input
    omni_filter: Spectrum  # as the analysis has learnt it
    omni_inverse: Spectrum
    line: Spectrum


@kernel
def _to_channels(state: State, heard: np.ndarray, spectra: Spectra) -> None:
    """As the analysis has them."""
    mixer = state.mixer
    line = state.line
    for c in range(mixer.channels):
        wipe(spectra[c])
    for row in range(mixer.inputs):
        for f in range(state.band_bins):
            line.re[f] = heard[row, f].real
            line.im[f] = heard[row, f].imag
        for c in range(mixer.channels):
            gain = mixer.matrix[c, row]
            target = spectra[c]
            if gain:
                for f in range(BINS):
                    target.re[f] = target.re[f] + gain * line.re[f]
                    target.im[f] = target.im[f] + gain * line.im[f]
    filter_bins(mixer, spectra)
    multiply(spectra[0], state.omni_filter)


@kernel
def _mask(bank: BeamBank, spoken: np.ndarray, totals: np.ndarray) -> None:
    """Scale each bin by the beam's share of the outputs' power, to the power 3/4."""
    totals[:] = 1e-30
    for stem in range(len(spoken)):
        if bank.beams[stem].id:
            for f in range(spoken.shape[1]):
                totals[f] += spoken[stem, f].real ** 2 + spoken[stem, f].imag ** 2
    for stem in range(len(spoken)):
        if bank.beams[stem].id:
            for f in range(spoken.shape[1]):
                value = spoken[stem, f]
                root = np.sqrt(max((value.real**2 + value.imag**2) / totals[f], _MIN_SHARE))
                spoken[stem, f] = value * (root * np.sqrt(root))


@kernel
def _hop(boxed: Sequence[State], microphones: Sequence[Microphone], buffers: Overlap, treble_beams: Treble) -> None:
    state = boxed[0]
    microphone = microphones[0]
    bank = state.bank
    cues = state.cue_queue.queue[next_cues(state.cue_queue)]
    move_on(buffers)
    assign_beams(bank, cues, microphone)
    beams_open = bank.count
    for stem in range(len(buffers.spoken)):
        beams_open += cues[stem].is_idle
    if not beams_open:
        return
    transform(buffers, state.cue_queue.hops, state.gains)
    _to_channels(state, buffers.heard, bank.spectra)
    sum_powers(bank.spectra, microphone.channels, 1e-20, bank.power)
    invert(state.omni_filter, state.omni_inverse)
    for stem in range(len(buffers.spoken)):
        beam = bank.beams[stem]
        out = buffers.spoken[stem]
        if cues[stem].id:
            if must_aim(bank, stem, cues[stem]):
                aim_beam(bank, beam, cues[stem], microphone)
                beam.nearest = nearest_to(treble_beams, cues[stem].direction)
            hear(bank, beam, microphone.channels)
            multiply(beam.output, state.omni_inverse)
            for f in range(state.band_bins):  # as the omni channel has it
                out[f] = complex(beam.output.re[f], beam.output.im[f]) * microphone.gains[0, f]
            aim(treble_beams, beam.nearest, beam.steering.harmonics, microphone.channels)
            listen(treble_beams, buffers.heard, state.band_bins, out)
    remember(bank, microphone)
    if bank.count > 1:
        _mask(bank, buffers.spoken, buffers.grains[0])
    duck(bank, cues)
    for stem in range(len(buffers.spoken)):
        if cues[stem].id:
            for f in range(buffers.spoken.shape[1]):
                buffers.spoken[stem, f] *= np.float32(bank.beams[stem].gain)
            add_grain(buffers, stem)


class Separator:
    """It takes the same columns of the input as `stft` does, with the same gains, less what `reference` plays."""

    def __init__(
        self,
        setup: EstimatorSetup,
        rate_hz: int,
        look_ahead: bool,
        estimator: Estimator,
        stft: Stft,
        reference: Reference | None = None,
    ) -> None:
        self._boxed = State.array(1)
        state: Any = self._boxed[0]
        self._rate_hz = rate_hz
        self._hop = overlap.hop_samples(rate_hz)
        lead_hops = LOOK_AHEAD_HOPS * look_ahead
        lead_hops = max(lead_hops, WAIT_HOPS if reference else 0)
        self._columns = stft.columns
        self._stated_columns = stft.columns.copy()
        state.cue_queue.lead_hops = lead_hops
        state.gains[:] = 1
        state.omni_filter.re[:] = 1
        self._buffers = overlap.allocate(self._hop, len(self._columns), setup.max_sources, lead_hops)
        self._playback = Playback(reference, self._columns, self._buffers.history) if reference else None
        #: What each channel is to hold from the next hop on, and what its beam has learnt.
        self.cues = state.cue_queue.latest
        self.beams = state.bank.beams
        #: How many models of the microphone it has had. A beam's covariance holds for one alone.
        self.models = 0
        self._omni_filter = as_floats(state.omni_filter)
        self._capsule_gains = np.asarray(stft.capsules)["gain"]
        self._gains = state.gains[: len(stft.capsules)]
        self._hops = 0
        self._filled = 0
        self.channels = setup.max_sources
        self.delay_samples = overlap.delay_samples(self._hop) + lead_hops * self._hop
        self.use(setup, estimator)

    def use(self, setup: EstimatorSetup, estimator: Estimator) -> None:
        """Follow the analysis to another model of the microphone."""
        state: Any = self._boxed[0]
        bin_hz = self._rate_hz / (HOPS_A_WINDOW * self._hop)
        mixing.set_up(state.mixer, setup.order, setup.encoding, self._stated_columns)
        state.bank.delay_scale = bin_hz / BIN_HZ
        state.band_bins = min(int(estimator.top_hz / bin_hz), BINS)
        self._treble = treble.design(setup.encoding, state.mixer, state.band_bins * bin_hz, self._rate_hz / 2, bin_hz)
        self._microphone = estimator.microphone
        self.models = self.models + 1
        self.rows = min(int(state.mixer.channels), MAX_ROWS)
        for beam in self.beams:
            beam.id = 0
            beam.last_id = 0
            beam.aimed_for = 0

    @property
    def missing(self) -> int:
        """Input samples still needed for the next hop."""
        return self._hop - self._filled

    def cue(self, estimator: Estimator) -> None:
        """Take note of the hop that it has just analysed."""
        self._microphone = estimator.microphone
        estimator.cue(self.cues, self._omni_filter)
        self._gains[:] = self._capsule_gains

    def feed(self, block: np.ndarray, out: np.ndarray) -> None:
        """Take at most `missing` float32 samples, and write as many to `out`."""
        history = self._buffers.history
        start = self._filled
        copy_columns(block, self._columns, history[self._hops % len(history)], start)
        if self._playback:
            self._playback.feed(block, self._hops, start)
        self._filled += len(block)
        out[:] = self._buffers.sums[:, start : self._filled].T
        if not self.missing:
            if self._playback:
                self._playback.take_out(self._hops + 1)
            _hop(self._boxed, self._microphone, self._buffers, self._treble)
            self._hops = self._hops + 1
            self._filled = 0

    def ring_out(self, samples: int) -> np.ndarray:
        """The stems during `samples` of silence, as far as they can be anything but silent."""
        out = np.empty((min(samples, self.delay_samples + HOPS_A_WINDOW * self._hop), self.channels), np.float32)
        silence = np.zeros((self._hop, MAX_CHANNELS), np.float32)
        at = 0
        while count := min(self.missing, len(out) - at):
            self.feed(silence[:count], out[at : at + count])
            at += count
        return out
