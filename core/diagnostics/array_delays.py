"""Finds channels that run late, as when one of a board's converters is a sample behind the other.

A late group of channels does two things to the times at which a direct sound arrives. It leaves a part that no
direction explains, which shows that something is late. The rest passes for a turn, so one talker in one place often
fits several groups equally well. Reverberation comes from all round and tells those apart, a little for each place.
So each likely fault has a probability. One that is all but certain is corrected, and the others count as uncertainty.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..constants import SPEED_OF_SOUND_M_S
from ..microphone.encoding import Array
from ..numerics.directions import spiral_grid
from ..numerics.records import wipe
from .array_evidence import BLOCK_SHARE, HALF_WEIGHT_BINS, PAIR_BANDS, Pairs, pair_leads_s, set_up_pairs
from .likeness import miswirings

LONGEST_DELAY_S = 0.0005
_FINEST_RATE_HZ = 48_000  # Finer steps than this rate's samples turn no direction by much.
_FAULT_PRIOR = 0.02  # This share of arrays is taken to have late channels.
_MAX_FREE_CAPSULES = 8  # With up to this many, any group of channels may be late.
_FIRST_BIN = 20
_BAND_BINS = 12
_LAG_STEP_S = 20e-6
_TOLERANCE_S = 3e-6  # A capsule is within a millimetre of its place.
_NEAR_TALKER_M = 0.6
_BLUR_S = 4e-6  # Reflections move a time this far when they have halved the coherence.
_DEGREES_OF_FREEDOM = 8.0  # Student's distribution allows for a block that two talkers have spoilt.
_SAME_PLACE_SHARE = 0.2  # Times that differ by less than this share of the array's reach come from one place.
_MAX_PLACES = 8
_FORGETTING_PER_BLOCK = 0.97
_FLOW_SHARE = 0.2  # The reverberation's net flow is about this share of the direct sound's.
_FLOW_SPREAD = 0.15  # It strays from that by this much.
_FEW_DECAY_BINS = 300.0  # With only this many bins of reverberation, the flow's variance is doubled.
_DRY_ROOM_PRIOR = 0.02  # In a dry room the decays are the talker's own, and tell nothing.
_LENGTH_SPREAD = 0.06  # A measured direction's length strays from 1 by this much.
_WRONG_SIZE_PRIOR = 0.05  # A wrong size gives a wrong length too.
_CERTAIN = 0.93  # A correction is made once it is this likely to help.
_UNCOVERED_SHARE = 0.1  # The uncertainty covers all faults but the worst, which together are this likely.


def _nearest_pairs(nearness: np.ndarray) -> np.ndarray:
    """Return the fewest pairs of neighbours that link all capsules."""
    linked = [0]
    pairs = []
    while len(linked) < len(nearness):
        candidates = nearness[linked]
        candidates[:, linked] = -math.inf
        row, capsule = np.unravel_index(candidates.argmax(), candidates.shape)
        pairs.append((int(capsule), linked[row]))
        linked.append(int(capsule))
    return np.array(pairs)


def _late_groups(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups that may be late, as (groups, capsules), and their probabilities.

    A converter serves channels that follow each other, or else every other one.
    """
    count = len(columns)
    ranks = columns.argsort().argsort()
    kinds = [
        (0.35, [ranks >= split for split in range(1, count)]),
        (0.15, [ranks >= count // 2, ranks % 2 == 1]),
        (0.2, [ranks == rank for rank in range(count)]),
        (0.2, [ranks // size == block for size in (2, 4, 8) for block in range(count // size) if size < count]),
    ]
    if count <= _MAX_FREE_CAPSULES:
        kinds.append((0.1, [np.array(group) for group in itertools.product((False, True), repeat=count)][1:-1]))
    groups = np.array([group for _, members in kinds for group in members])
    return groups, np.array([share / len(members) for share, members in kinds for _ in members])


def _merged(delays: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the faults that differ only by a delay of all channels."""
    delays, places = np.unique(delays - delays.min(axis=1, keepdims=True), axis=0, return_inverse=True)
    return delays, np.bincount(places.ravel(), priors)


@dataclass
class _Place:
    """What was heard from one place, as it came in before any correction."""

    onsets: np.ndarray
    decays: np.ndarray
    counts: np.ndarray  # The bins in each band of the onsets and of the decays.
    blocks: float = 0.0
    leads_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    misfits: np.ndarray = field(default_factory=lambda: np.zeros(0))  # Each fault's negative log-likelihood.
    overruns: np.ndarray = field(default_factory=lambda: np.zeros(0))  # The same, for a direction's length.


class DelayGauge:
    """Weighs the likely faults of timing against what is heard.

    Attributes:
        delays_samples: How late each capsule is taken to be. The input is corrected by this before it gets here.
        doubt: The probability that some other delays are the true ones.
        uncertainty_deg: How far those may have turned a direction.
    """

    def __init__(self, array: Array, nearness: np.ndarray, columns: np.ndarray, rate_hz: int, sums: Pairs) -> None:
        pairs = _nearest_pairs(nearness)
        self.pair_count = len(pairs)
        self.delays_samples = np.zeros(len(columns), int)
        self.doubt = 0.0
        self.uncertainty_deg = 0.0
        self.blocks = 0
        self._sums = sums
        self._rate_hz = rate_hz
        self._hz = set_up_pairs(sums, pairs, _FIRST_BIN, _BAND_BINS)
        self._differences = np.eye(len(columns))[pairs[:, 0]] - np.eye(len(columns))[pairs[:, 1]]
        self._to_capsules = np.linalg.pinv(self._differences)
        self._is_flat = array.shape.dimensions < 3
        self._places: list[_Place] = []
        self._model_the_array(array, pairs)

        groups, shares = _late_groups(columns)
        step = max(round(rate_hz / _FINEST_RATE_HZ), 1)
        sizes = np.arange(step, LONGEST_DELAY_S * rate_hz + 1, step, dtype=int)
        sizes = np.concatenate([sizes, -sizes])
        self._steps, priors = _merged(
            np.vstack(sizes[:, None, None] * groups), np.outer(1 / abs(sizes), shares).ravel()
        )
        self._step_priors = _FAULT_PRIOR * priors / priors.sum()
        # Swapped channels can pass for late ones, so they are weighed too.
        self._swaps = np.array(miswirings(len(columns), itertools.combinations(range(len(columns)), 2))).T
        self._swap_log_priors = np.full(len(self._swaps.T), math.log(_FAULT_PRIOR / 2 / len(self._swaps.T)))
        self._list_faults(1.0)

    def review(self) -> bool:
        """Weigh the faults again if enough has been heard since the last time, and return whether it was."""
        if self._sums.onsets.counts.sum() < BLOCK_SHARE * PAIR_BANDS * _BAND_BINS:
            return False
        if not self._add_block():
            return False
        probabilities = self._probabilities()
        best = int(probabilities.argmax())
        corrected_deg = 0.0  # The analysis needs a moment to follow a correction.
        if best != self._present and probabilities[self._are_halved_by(self._faults[best])].sum() > _CERTAIN:
            corrected_deg = float(self._turns_deg[best])
            self.delays_samples = self._faults[best]
            self._list_faults(math.exp(self._log_priors[best]))
            probabilities = self._probabilities()
        self.doubt = float(probabilities.sum() - probabilities[self._present])
        covered = np.searchsorted(probabilities[self._by_turn].cumsum(), probabilities.sum() - _UNCOVERED_SHARE)
        self.uncertainty_deg = max(float(self._turns_deg[self._by_turn[covered]]), corrected_deg)
        return True

    def forget(self) -> None:
        """Drop what was heard, because it came through a wrong polarity or the wrong channels."""
        self._places.clear()
        wipe(self._sums.onsets)
        wipe(self._sums.decays)
        self.doubt = 0.0
        self.uncertainty_deg = 0.0

    def _are_halved_by(self, delays_samples: np.ndarray) -> np.ndarray:
        """Say for each fault whether that correction would leave at most half of what the present one leaves."""
        left = np.ptp(self._faults - delays_samples, axis=1)
        return np.asarray(2 * left <= np.ptp(self._faults - self.delays_samples, axis=1))

    def _model_the_array(self, array: Array, pairs: np.ndarray) -> None:
        """Fit the times of arrival as linear in the direction. What that leaves, as on a sphere, is tolerance."""
        directions, pair_leads = pair_leads_s(array, pairs, self._hz)
        directions = directions @ np.linalg.svd(directions, full_matrices=False)[2][: array.shape.dimensions].T
        leads_s = pair_leads @ self._to_capsules.T
        places_s = np.linalg.lstsq(directions, leads_s, rcond=None)[0]
        plane_s = directions @ places_s
        curved_s = ((places_s**2).sum(axis=0) - plane_s**2) * SPEED_OF_SOUND_M_S / (2 * _NEAR_TALKER_M)
        errors_s = np.vstack([leads_s - plane_s, curved_s])
        self._reach_s = float(abs(plane_s).max())
        covariance = errors_s.T @ errors_s / len(directions) + _TOLERANCE_S**2 * np.eye(len(errors_s.T))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        explained = whitening @ np.vstack([places_s, np.full(len(covariance), _TOLERANCE_S)]).T
        self._to_direction = (np.linalg.pinv(explained) @ whitening)[:-1]
        unexplained = np.linalg.svd(explained)[0][:, len(explained.T) :].T @ whitening
        _, self._precisions_per_s, patterns = np.linalg.svd(unexplained, full_matrices=False)
        self._to_unexplained = self._precisions_per_s[:, None] * patterns

        waves = array.plane_waves(array.shape.fold(spiral_grid(200)), self._hz)
        products = (waves[pairs[:, 0]] * waves[pairs[:, 1]].conj()).real.sum(axis=1)
        self._diffuse_coherences = products / (abs(waves[pairs[:, 0]] * waves[pairs[:, 1]]).sum(axis=1) + 1e-30)
        lags = math.ceil((1.2 * abs(pair_leads).max() + LONGEST_DELAY_S) / _LAG_STEP_S) + 2
        self._lags_s = np.arange(-lags, lags + 1) * _LAG_STEP_S
        self._to_lags = np.exp(-2j * np.pi * np.outer(self._hz, self._lags_s))

    def _list_faults(self, present_prior: float) -> None:
        """The faults are none, one late group, the present correction, and that with one late group more."""
        steps = np.vstack([0 * self.delays_samples, self._steps])
        priors = np.append(1.0, self._step_priors)
        self._faults, priors = _merged(
            np.vstack([steps, steps + self.delays_samples]), np.append(priors, present_prior * priors) / 2
        )
        self._log_priors = np.log(priors)
        self._present = int(np.flatnonzero((self._faults == self.delays_samples).all(axis=1))[0])
        self._unexplained = self._to_unexplained @ self._faults.T / self._rate_hz
        self._turns = self._to_direction @ self._faults.T / self._rate_hz
        lengths = np.linalg.norm(self._turns - self._turns[:, [self._present]], axis=0)
        self._turns_deg = np.degrees(np.minimum(lengths, 1))
        self._by_turn = self._turns_deg.argsort(kind="stable")
        for place in self._places:
            self._weigh(place)

    def _correlations(self, phases: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.asarray(phases / (counts + HALF_WEIGHT_BINS) @ self._to_lags).real

    def _leads_s(self, phases: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
        """Return how early the sound is at each capsule, and the pairs' mean coherence at those times."""
        correlations = self._correlations(phases, counts)
        peaks = correlations[:, 1:-1].argmax(axis=1) + 1
        before, peak, after = correlations[np.arange(len(peaks)), np.add.outer((-1, 0, 1), peaks)]
        shifts = ((after - before) / (2 * (2 * peak - before - after) + 1e-30)).clip(-1, 1)
        coherence = peak.mean() / ((counts / (counts + HALF_WEIGHT_BINS)).sum() + 1e-30)
        return self._to_capsules @ (self._lags_s[peaks] + shifts * _LAG_STEP_S), float(coherence)

    def _add_block(self) -> bool:
        """Add the sums to the place that they came from. Return False if a capsule seems inverted."""
        sums = self._sums
        undone = np.exp(-2j * np.pi * np.outer(self._differences @ self.delays_samples / self._rate_hz, self._hz))
        onsets = sums.onsets.sums[: self.pair_count] * undone
        decays = sums.decays.sums[: self.pair_count] * undone
        counts = np.array([sums.onsets.counts, sums.decays.counts])
        wipe(sums.onsets)
        wipe(sums.decays)
        correlations = self._correlations(onsets, counts[0])
        if (correlations.min(axis=1) + correlations.max(axis=1)).min() < 0:
            return False
        leads_s = self._leads_s(onsets, counts[0])[0]
        same_s = _SAME_PLACE_SHARE * self._reach_s + _TOLERANCE_S
        place = min(self._places, key=lambda other: abs(other.leads_s - leads_s).max(), default=None)
        if not place or abs(place.leads_s - leads_s).max() > same_s:
            place = _Place(0 * onsets, 0 * decays, 0 * counts)
            self._places = [*sorted(self._places, key=lambda other: -other.blocks)[: _MAX_PLACES - 1], place]
        for other in self._places:
            other.blocks *= _FORGETTING_PER_BLOCK
        place.onsets = _FORGETTING_PER_BLOCK * place.onsets + onsets
        place.decays = _FORGETTING_PER_BLOCK * place.decays + decays
        place.counts = _FORGETTING_PER_BLOCK * place.counts + counts
        place.blocks += 1
        self.blocks += 1
        self._weigh(place)
        return True

    def _under_each_fault(self, matrix: np.ndarray, of_faults: np.ndarray, leads_s: np.ndarray) -> np.ndarray:
        """Apply a matrix to the times as they would be without each fault, and then without each swap."""
        return np.hstack([(matrix @ leads_s)[:, None] + of_faults, matrix @ leads_s[self._swaps]])

    def _weigh(self, place: _Place) -> None:
        place.leads_s, coherence = self._leads_s(place.onsets, place.counts[0])
        decay_leads_s = self._leads_s(place.decays * self._diffuse_coherences, place.counts[1])[0]
        directions = self._under_each_fault(self._to_direction, self._turns, place.leads_s)
        flows = self._under_each_fault(self._to_direction, self._turns, decay_leads_s) - _FLOW_SHARE * directions
        unexplained = self._under_each_fault(self._to_unexplained, self._unexplained, place.leads_s)
        variance = _FLOW_SPREAD**2 * (1 + _FEW_DECAY_BINS / (place.counts[1].sum() + 1e-9))
        flow_fits = np.logaddexp(-(flows**2).sum(axis=0) / (2 * variance), math.log(_DRY_ROOM_PRIOR))
        blur_s = _BLUR_S * (1 / max(coherence, 0.01) - 1)
        squares = 1 / (1 + (blur_s * self._precisions_per_s) ** 2) @ unexplained**2
        place.misfits = (_DEGREES_OF_FREEDOM + len(self._unexplained)) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)
        place.misfits -= flow_fits
        excess = np.linalg.norm(directions, axis=0) - 1
        place.overruns = (
            np.log1p((np.maximum(excess, 0) if self._is_flat else excess) ** 2 / _LENGTH_SPREAD**2 / 4) * 2.5
        )

    def _probabilities(self) -> np.ndarray:
        places = self._places
        weights = np.array([place.blocks / (place.blocks + 0.5) for place in places])
        # A misplaced capsule misleads at every place alike, so the places count for less than their number.
        misfits = weights @ [place.misfits for place in places] / max(weights.sum(), 1) ** 0.5
        lengths = np.logaddexp(-weights @ [place.overruns for place in places], math.log(_WRONG_SIZE_PRIOR))
        scores = np.append(self._log_priors, self._swap_log_priors) - misfits + lengths
        probabilities = np.exp(scores - scores.max())
        return np.asarray(probabilities[: len(self._faults)] / probabilities.sum())
