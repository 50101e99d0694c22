"""Blocks of input in, and as many samples of stems out, a constant delay later."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...constants import BIN_HZ, BINS, MAX_CHANNELS
from ...estimator import Estimator, EstimatorSetup
from ...input import mixing
from ...input.stft import Stft, copy_columns
from ...numerics.records import as_floats
from ..late_room import new_live_room
from ..loudspeaker.reference import Reference
from . import covariance, overlap, treble
from .cues import LOOK_AHEAD_HOPS
from .hop import State, run_hop
from .overlap import HOPS_A_WINDOW
from .playback import WAIT_HOPS, Playback


class StemOptions(NamedTuple):
    """What a separator is to make."""

    channels: int
    dereverb: float  # The share of the reverberation to take out, from 0 to 1.
    look_ahead: bool = False  # The stems then come half a second later, and hold a newcomer's first syllable too.
    has_feed: bool = False  # The speaker feed then comes as a further channel, after the stems.


class Separator:
    """Makes the stems. It takes the same columns of the input as `stft`, with the same gains, less what is played."""

    def __init__(
        self,
        setup: EstimatorSetup,
        rate_hz: int,
        options: StemOptions,
        estimator: Estimator,
        stft: Stft,
        reference: Reference | None = None,
    ) -> None:
        self.boxed = State.array(1)
        state: Any = self.boxed[0]
        self._rate_hz = rate_hz
        self._hop = overlap.hop_samples(rate_hz)
        lead_hops = max(LOOK_AHEAD_HOPS * options.look_ahead, WAIT_HOPS if reference else 0)
        self._columns = stft.columns
        self._stated_columns = stft.columns.copy()
        state.cue_queue.lead_hops = lead_hops
        state.stems = options.channels
        state.dereverb = options.dereverb
        state.gains[:] = 1
        state.omni_filter.re[:] = 1
        self.channels = options.channels + options.has_feed
        self.buffers = overlap.allocate(self._hop, len(self._columns), self.channels, lead_hops)
        self._playback = Playback(reference, self._columns, self.buffers.history) if reference else None
        #: What each channel is to hold from the next hop on.
        self.cues = state.cue_queue.latest
        #: It is called after each hop, while the hop's spectra are still in `boxed` and `buffers`.
        self.after_hop: Callable[[], None] | None = None
        self._omni_filter = as_floats(state.omni_filter)
        self._capsule_gains = np.asarray(stft.capsules)["gain"]
        self._gains = state.gains[: len(stft.capsules)]
        self._hops = 0
        self._filled = 0
        self.delay_samples = overlap.delay_samples(self._hop) + lead_hops * self._hop
        self.use(setup, estimator)

    def use(self, setup: EstimatorSetup, estimator: Estimator) -> None:
        """Follow the analysis to another model of the microphone. What was learnt of the old channels is dropped."""
        state: Any = self.boxed[0]
        bin_hz = self._rate_hz / (HOPS_A_WINDOW * self._hop)
        mixing.set_up(state.mixer, setup.order, setup.encoding, self._stated_columns)
        channels = int(state.mixer.channels)
        state.bank.delay_scale = bin_hz / BIN_HZ
        state.band_bins = min(int(estimator.top_hz / bin_hz), BINS)
        self._treble = treble.design(setup.encoding, state.mixer, state.band_bins * bin_hz, self._rate_hz / 2, bin_hz)
        self._room = new_live_room(channels, int(state.band_bins), int(state.stems))
        self._microphone = estimator.microphone
        rows = min(channels, covariance.MAX_ROWS)
        state.bank.noise_covariance[: rows * (rows + 1) // 2].view(np.uint8).fill(0)
        for beam in state.bank.beams:
            beam.id = 0
            beam.last_id = 0
            beam.aimed_for = 0

    def set_dereverb(self, amount: float) -> None:
        """Take out that share of the reverberation from the next hop on."""
        self.boxed["dereverb"] = amount

    @property
    def missing(self) -> int:
        """Input samples still needed for the next hop."""
        return self._hop - self._filled

    def cue(self, estimator: Estimator) -> None:
        """Take note of the hop that the estimator has just analysed."""
        self._microphone = estimator.microphone
        estimator.cue(self.cues, self._omni_filter)
        self._gains[:] = self._capsule_gains

    def feed(self, block: np.ndarray, out: np.ndarray) -> None:
        """Take at most `missing` float32 samples, and write as many to `out`."""
        history = self.buffers.history
        start = self._filled
        copy_columns(block, self._columns, history[self._hops % len(history)], start)
        if self._playback:
            self._playback.feed(block, self._hops, start)
        self._filled += len(block)
        out[:] = self.buffers.sums[:, start : self._filled].T
        if not self.missing:
            if self._playback:
                self._playback.take_out(self._hops + 1)
            run_hop(self.boxed, self._microphone, self.buffers, self._treble, self._room)
            self._hops = self._hops + 1
            self._filled = 0
            if self.after_hop:
                self.after_hop()

    def ring_out(self, samples: int) -> np.ndarray:
        """Return the stems during `samples` of silence, as far as they can be anything but silent."""
        out = np.empty((min(samples, self.delay_samples + HOPS_A_WINDOW * self._hop), self.channels), np.float32)
        silence = np.zeros((self._hop, MAX_CHANNELS), np.float32)
        at = 0
        while count := min(self.missing, len(out) - at):
            self.feed(silence[:count], out[at : at + count])
            at += count
        return out
