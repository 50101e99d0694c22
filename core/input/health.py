"""Signs that the input is not what it was taken for. They are reported, never acted on."""

import numpy as np

from ..constants import BIN_HZ, BINS, HOP_S
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from ..numerics.spectra import sum_powers, weighted_product
from .encoding import Encoding

_REVIEW_HOPS = 16
_LINGER_HOPS = round(10 / HOP_S)  # a warning stands this long after its last sign
_FULL_SCALE = (np.float32(0.98), np.float32(1.0001))  # floats beyond it were not clipped by a converter
_CLIPPED_REPEATS = 3
_DEAD_POWER = 1e-4  # against the loudest channel of its kind
_SLOW_KEEP = 0.8  # a review
_BALANCE_KEEP = 0.99  # a frame
_BALANCE_FRAMES = 34  # by then a dead channel has been noticed
_BALANCE_BINS = (round(300 / BIN_HZ), round(2500 / BIN_HZ))  # above rumble, and below where arrays alias
_TOO_WEAK, _TOO_STRONG, _FUMA_OR_N3D = 0.62, 1.5, 2.15  # rooms give 0.9 to 1.1, FuMa 1.6 to 2 and N3D 2.3 to 2.9
_CARDIOID_CORRELATION = 0.2  # 0.67 in a diffuse field, where Ambisonic channels have none


@kernel
def _meter(buffer: np.ndarray, start: int, stop: int, power: np.ndarray, repeats: np.ndarray) -> None:
    """Add each row's variance to `power`, and its flat stretches at full scale to `repeats`."""
    for row in range(len(power)):
        line, total, square = buffer[row, start:stop], np.float32(0), np.float32(0)
        for n in range(len(line)):
            total += line[n] - line[0]
            square += (line[n] - line[0]) ** 2
        power[row] += max(square / len(line) - (total / len(line)) ** 2, 0.0)
        if square + abs(line[0]) > 0.5:
            later, flat = line[1:], np.int32(0)
            for n in range(len(later)):
                size = abs(line[n])
                flat += np.int32((later[n] == line[n]) & (size >= _FULL_SCALE[0]) & (size <= _FULL_SCALE[1]))
            repeats[row] += flat


@kernel
def _add_first_order_covariance(spectra: Spectra, weight: np.ndarray, covariance: np.ndarray) -> None:
    low, high = _BALANCE_BINS
    sum_powers(spectra, 4, 1e-30, weight)
    # Bins count alike down to 30 dB under the mean, so that neither one loud partial nor the self-noise decides.
    knee = np.float32(1e-3) * weight[low:high].mean()
    for f in range(BINS):
        weight[f] = np.float32(1) / (weight[f] + knee) if low <= f < high else np.float32(0)
    for c in range(4):
        for d in range(c + 1):
            total = weighted_product(spectra[c], spectra[d], weight)
            covariance[c, d] = covariance[d, c] = _BALANCE_KEEP * covariance[c, d] + total


def _balance(covariance: np.ndarray) -> float:
    """The power of first order over that of order 0, which is 1 for any sound field in the right convention."""
    return float(covariance.diagonal()[1:].sum() / (3 * covariance[0, 0] + 1e-30))


def _numbers(columns: np.ndarray) -> str:
    return f"channel{'s' * (len(columns) > 1)} " + ", ".join(str(column + 1) for column in columns)


class InputHealth:
    """`warnings` holds the findings of the last ten seconds, by kind. `power` is that of each of `columns`."""

    def __init__(self, encoding: Encoding, columns: np.ndarray) -> None:
        self.warnings: dict[str, str] = {}
        self.columns = columns
        self.power = np.zeros(len(columns))
        matrix = encoding.matrix[:, columns]
        self._kind = encoding.kind
        orders = np.sqrt(abs(matrix).argmax(axis=0)).astype(int)
        self._groups = np.ones_like(orders) if self._kind in ("capsules", "matrix") else np.maximum(orders, 1)
        self._unmix = np.linalg.pinv(encoding.matrix[:4, encoding.matrix[:4].any(axis=0)])
        self._power_sum, self._slow_power = np.zeros((2, len(columns)))
        self._repeats = np.zeros(len(columns), np.int64)
        self._covariance = np.zeros((4, 4))
        self._weight = np.zeros(BINS, np.float32)
        self._raised_at_hop: dict[str, int] = {}
        self._hops = self._source_frames = self._non_finite = 0

    def meter(self, buffer: np.ndarray, start: int, stop: int, non_finite_so_far: int) -> None:
        """Take in a hop as it came from the input."""
        _meter(buffer, start, stop, self._power_sum, self._repeats)
        self._hops += 1
        if non_finite_so_far > self._non_finite:
            self._non_finite = non_finite_so_far
            self._raise("non-finite", "the input has NaN or infinite samples, which count as zero")
        if self._hops % _REVIEW_HOPS == 0:
            self._review_channels()
        elif self._hops % _REVIEW_HOPS == _REVIEW_HOPS // 2 and self._source_frames >= _BALANCE_FRAMES:
            self._review_balance()

    def weigh(self, spectra: Spectra) -> None:
        """Take in a frame that holds a source."""
        _add_first_order_covariance(spectra, self._weight, self._covariance)
        self._source_frames += 1

    def _raise(self, kind: str, message: str) -> None:
        self.warnings[kind], self._raised_at_hop[kind] = message, self._hops

    def _review_channels(self) -> None:
        self.power = self._power_sum / _REVIEW_HOPS
        self._slow_power = _SLOW_KEEP * self._slow_power + self.power + 1e-30
        if self._repeats.max() >= _CLIPPED_REPEATS:
            self._raise("clipping", f"clipping on {_numbers(self.columns[self._repeats > 0])}: turn the gain down")
        loudest = np.zeros(self._groups.max() + 1)
        np.maximum.at(loudest, self._groups, self._slow_power)
        dead = self._slow_power < _DEAD_POWER * loudest[self._groups]
        if self._hops >= 4 * _REVIEW_HOPS and dead.any():
            cure = "check the cable, phantom power and --inputs (a mix with no height is silent there by design)"
            self._raise("dead", f"no signal on {_numbers(self.columns[dead])}: {cure}")
        self._power_sum.fill(0)
        self._repeats.fill(0)
        for kind in [kind for kind in self.warnings if self._hops - self._raised_at_hop[kind] > _LINGER_HOPS]:
            del self.warnings[kind]

    def _review_balance(self) -> None:
        balance = _balance(self._covariance)
        if _TOO_WEAK < balance < _TOO_STRONG or "dead" in self.warnings:
            return
        if self._kind == "capsules":
            guess = "check --array, or drop it if the input is B-format already"
        elif balance < 1:
            guess = (
                "it may be AmbiX: try --format ambix" if self._kind in ("n3d", "fuma") else "check the encoder's gains"
            )
        elif self._looks_like_a_format():
            guess = "it may be raw A-format: try --array tetra (or else --format n3d)"
        elif balance < _FUMA_OR_N3D:
            guess = "it may be FuMa: try --format fuma (or else --format n3d)"
        else:
            guess = "it may be N3D: try --format n3d"
        level = f"{abs(10 * np.log10(balance + 1e-9)):.1f} dB too {'strong' if balance > 1 else 'weak'}"
        self._raise(
            "normalisation", f"first order is {level} for {self._kind} input, so directions may be wrong; {guess}"
        )

    def _looks_like_a_format(self) -> bool:
        """Neighbouring cardioids hear much the same."""
        raw = self._unmix @ self._covariance @ self._unmix.T
        if len(raw) != 4:
            return False
        correlation = raw / np.sqrt(np.outer(raw.diagonal(), raw.diagonal()) + 1e-60)
        return bool(correlation.min() > _CARDIOID_CORRELATION)
