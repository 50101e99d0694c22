"""What the user is told of a raw array: the cause, what was done about it, and the cure."""

import math
from typing import NamedTuple

import numpy as np

from ..constants import LEFT_OUT
from ..errors import numbered, option
from ..microphone.condition import Fault
from .finding import INVALID_UNCERTAINTY_DEG, Finding

CHECK_THE_CABLE = "check the cable, phantom power and " + option("inputs")
_USUAL_RATES_HZ = (8000, 16_000, 24_000, 32_000, 48_000, 96_000, 192_000)
_RATE_LOG_TOLERANCE = 0.25


class CapsuleNames(NamedTuple):
    """For each capsule that is listened to: its number in the array, from 1, and its column of the input, from 0."""

    numbers: np.ndarray
    columns: np.ndarray

    def of(self, rows: np.ndarray | list[int]) -> str:
        """Name some capsules, with their channels if those have other numbers."""
        numbers = self.numbers[rows]
        channels = self.columns[rows] + 1
        names = numbered("capsule", numbers)
        return f"{names} ({numbered('channel', channels)})" if (numbers != channels).any() else names

    def as_inputs(self, sequence: np.ndarray | None = None) -> str:
        """The value of the option `inputs` that takes each capsule from its row in `sequence`, or from its own."""
        channels = dict(zip(self.numbers, self.columns[... if sequence is None else sequence] + 1, strict=True))
        return ",".join(str(channels.get(number, LEFT_OUT)) for number in range(1, self.numbers.max() + 1))


def _trim_advice(name: str, trim: float) -> str:
    if trim < 0:
        return f"{name} is inverted, which is corrected: reverse its polarity, at the preamplifier or in its cable"
    level = f"{abs(20 * math.log10(trim)):.0f} dB too {'loud' if trim < 1 else 'soft'}"
    return f"{name} is about {level}, which is corrected: match its gain to the others'"


def capsule_findings(names: CapsuleNames, capsules: np.ndarray) -> list[Finding]:
    """The findings of dead, noisy and mismatched capsules, from their Condition records."""
    findings = []
    faults = capsules["fault"]
    trims = capsules["trim"]
    for kind, fault, symptom in (("dead", Fault.DEAD, "no signal"), ("noisy", Fault.NOISY, "hiss or crackle")):
        if len(rows := np.flatnonzero(faults == fault)):
            # Of two capsules that disagree, either may be the faulty one.
            is_unsure = len(faults) == 2 and not capsules["is_silent"].any()
            who = f"one of {names.of([0, 1])}" if is_unsure else names.of(rows)
            remedy = "" if capsules["is_used"][rows].any() else ", which is left out until it recovers"
            findings.append(Finding(kind, f"{symptom} on {who}{remedy}: " + CHECK_THE_CABLE))
    if rows_trimmed := np.flatnonzero((trims != 1) & (faults == Fault.NONE)).tolist():
        findings.append(
            Finding("capsule", "; ".join(_trim_advice(names.of([row]), trims[row]) for row in rows_trimmed))
        )
    return findings


def late_channels(names: CapsuleNames, delays_samples: np.ndarray) -> Finding:
    """The finding for capsules that are that late."""
    parts = []
    for delay in np.unique(delays_samples[delays_samples > 0]):
        rows = np.flatnonzero(delays_samples == delay)
        parts.append(f"{names.of(rows)} {'is' if len(rows) == 1 else 'are'} {delay} sample{'s' * int(delay > 1)} late")
    cure = "check that the converters share one clock, and start together"
    return Finding("delay", f"{' and '.join(parts)}, which is corrected: {cure}")


def wrong_sequence(names: CapsuleNames, sequences: list[np.ndarray]) -> Finding:
    """The finding for swapped or shifted channels. Each sequence has the row that every capsule seems to be on."""
    is_a_swap = np.count_nonzero(sequences[0] != np.arange(len(sequences[0]))) == 2
    cause = "two channels seem swapped" if is_a_swap else "the channels seem shifted"
    cure = "try " + option("inputs", names.as_inputs(sequences[0]))
    for other in sequences[1:]:
        cure += " or else " + option("inputs", names.as_inputs(other))
    check = "and talk from the front and the left, since a mirrored or turned array would fit as well"
    return Finding("wiring", f"{cause}: " + cure + f", {check}", INVALID_UNCERTAINTY_DEG)


def learnt_size(size: float) -> str:
    """The note for an array that is `size` times as large as stated, which is within what can be corrected."""
    comparison = "larger" if size > 1 else "smaller"
    return f"the array sounds {abs(size - 1):.0%} {comparison} than stated, which is allowed for"


def wrong_size(size: float, rate_hz: int) -> Finding:
    """The finding for a size that is too far off to be a tolerance. A wrong rate would sound the same."""
    cause = f"the array sounds about {size:.1f} times as large as stated, so directions may be wrong"
    cure = "check " + option("array") + ", its unit, whether a diameter was taken for a radius, and the sample rate"
    likely_hz = min(_USUAL_RATES_HZ, key=lambda usual_hz: abs(math.log(usual_hz / (size * rate_hz))))
    if abs(math.log(likely_hz / (size * rate_hz))) < _RATE_LOG_TOLERANCE:
        cure += f", which would be {likely_hz} Hz and not {rate_hz}"
    return Finding("size", f"{cause}: " + cure, INVALID_UNCERTAINTY_DEG)
