"""What the user is told of the array: the cause, what was done about it, and the cure."""

import math
from typing import NamedTuple

import numpy as np

from .condition import Fault

LEFT_OUT = "-"  # a capsule's place in --inputs


def numbered(word: str, numbers: np.ndarray) -> str:
    """As in "channels 2, 3"."""
    return f"{word}{'s' * (len(numbers) > 1)} " + ", ".join(map(str, numbers))


class Names(NamedTuple):
    """Of each capsule that is listened to: its number in the array, from 1, and its column of the input, from 0."""

    numbers: np.ndarray
    columns: np.ndarray

    def of(self, rows: np.ndarray | list[int]) -> str:
        """With the channels, if their numbers differ."""
        numbers, channels = self.numbers[rows], self.columns[rows] + 1
        return numbered("capsule", numbers) + f" ({numbered('channel', channels)})" * bool((numbers != channels).any())

    def inputs(self, sequence: np.ndarray | None = None) -> str:
        """The value of --inputs that takes each capsule from its row in `sequence`."""
        channels = dict(zip(self.numbers, self.columns[... if sequence is None else sequence] + 1, strict=True))
        return ",".join(str(channels.get(number, LEFT_OUT)) for number in range(1, self.numbers.max() + 1))


def _of_a_trim(name: str, trim: float) -> str:
    if trim < 0:
        return f"{name} is inverted, which is corrected: reverse its polarity, at the preamplifier or in its cable"
    level = f"{abs(20 * math.log10(trim)):.0f} dB too {'loud' if trim < 1 else 'soft'}"
    return f"{name} is about {level}, which is corrected: match its gain to the others'"


def of_capsules(names: Names, capsules: np.ndarray) -> dict[str, str]:
    """By kind, from the capsules' Conditions."""
    found, faults, trims = {}, capsules["fault"], capsules["trim"]
    for kind, fault, words in (("dead", Fault.DEAD, "no signal"), ("noisy", Fault.NOISY, "hiss or crackle")):
        if len(rows := np.flatnonzero(faults == fault)):
            is_unsure = len(faults) == 2 and not capsules["is_silent"].any()
            who = f"one of {names.of([0, 1])}" if is_unsure else names.of(rows)
            done = "" if capsules["is_used"][rows].any() else ", which is left out until it recovers"
            found[kind] = f"{words} on {who}{done}: check the cable, phantom power and --inputs"
    if len(rows := np.flatnonzero((trims != 1) & (faults == Fault.NONE))):
        found["capsule"] = "; ".join(_of_a_trim(names.of([row]), trims[row]) for row in rows.tolist())
    return found


def of_sequences(names: Names, sequences: list[np.ndarray]) -> str:
    """Each is the row that every capsule seems to be on."""
    is_a_swap = np.count_nonzero(sequences[0] != np.arange(len(sequences[0]))) == 2
    cures = " or else ".join(f"--inputs {names.inputs(sequence)}" for sequence in sequences)
    check = "and talk from the front and the left, since a mirrored or turned array would fit as well"
    return f"{'two channels seem swapped' if is_a_swap else 'the channels seem shifted'}: try {cures}, {check}"


def of_a_learnt_size(size: float) -> str:
    """A note."""
    return (
        f"the array sounds {abs(size - 1):.0%} {'larger' if size > 1 else 'smaller'} than stated, which is allowed for"
    )


def of_a_wrong_size(size: float) -> str:
    """For one that is too far off to be a tolerance."""
    cure = "check --array, its unit, whether a diameter was taken for a radius, and the sample rate"
    return f"the array sounds about {size:.1f} times as large as stated, so directions may be wrong: {cure}"
