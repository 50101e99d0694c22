"""One channel of whoever speaks: the voices' stems, or while no voice is known to speak, the omni channel.

A newcomer has no beam for the first syllable or two. The omni channel bridges that time, less its steady noise and the
bins that other sounds account for.
"""

from typing import Annotated

import numpy as np

from ...constants import BINS, HOP_S, MAX_SOURCES
from ...numerics.jit import kernel
from ...numerics.records import Bins, Record, Spectrum
from .beams import BeamBank
from .cues import Cue, Cues

_VERDICT_HOPS = round(0.6 / HOP_S)  # A source that has just woken may take this long to be called a voice.
_FADING = 0.7  # A weight falls by this factor in each hop, and rises at once.
_MIN_GAIN = np.float32(0.1)
_GAIN_FORGETTING = np.float32(0.7)
_NOISE_MARGIN = np.float32(2)
_ONE = np.float32(1)


class SpeakerFeed(Record):
    """How much of each part is in the feed."""

    stem_weights: Annotated[np.ndarray, "f8", MAX_SOURCES]
    omni_gains: Bins
    others_share: Bins  # The share of each bin that sounds other than voices account for.


@kernel
def _may_be_speaking(cue: Cue) -> bool:
    is_unjudged = cue.age_hops < _VERDICT_HOPS and not cue.is_steady
    return cue.id > 0 and cue.is_active and (cue.is_voice or is_unjudged)


@kernel
def mix_feed(feed: SpeakerFeed, bank: BeamBank, cues: Cues, omni: Spectrum, stems: np.ndarray, out: np.ndarray) -> None:
    """Fill the bins `out` from the finished `stems`, which are (stems, bins), and from `omni`."""
    out[:] = 0
    feed.others_share[:] = 0
    omni_weight = _ONE
    for stem in range(len(stems)):
        is_speaking = _may_be_speaking(cues[stem])
        feed.stem_weights[stem] = 1.0 if is_speaking else _FADING * feed.stem_weights[stem] * (cues[stem].id > 0)
        weight = np.float32(feed.stem_weights[stem])
        # The omni channel comes in only as far as the stems have faded, since it holds the same sound.
        omni_weight = min(omni_weight, _ONE - weight)
        if weight > 1e-3:
            for f in range(len(out)):
                out[f] += weight * stems[stem, f]
        if cues[stem].id > 0 and cues[stem].is_active and not is_speaking:
            for f in range(BINS):
                feed.others_share[f] += bank.beams[stem].claim[f]
    for f in range(BINS):
        gain = _ONE - max(_NOISE_MARGIN * bank.noise.share[f], feed.others_share[f])
        feed.omni_gains[f] = max(gain, _GAIN_FORGETTING * feed.omni_gains[f], _MIN_GAIN)
    for f in range(min(len(out), BINS)):
        out[f] += omni_weight * feed.omni_gains[f] * complex(omni.re[f], omni.im[f])
