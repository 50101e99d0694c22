"""The published method in plain NumPy: the twin that the kernels are tested and timed against."""

import numpy as np

from gtvv.core.constants import WINDOW


def gtvv_in_numpy(frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The (channels, lags) GTVV of complex (frames, channels, bins) spectra, for a reference beam."""
    x = np.einsum("c,ucf->uf", weights, frames)[:, None] * frames.conj()
    x -= x.mean(axis=0)
    slope = (x.conj() * abs(frames) ** 2).sum(axis=0) / (abs(x) ** 2).sum(axis=0)
    return np.fft.irfft(slope, WINDOW)


def somp_in_numpy(gtvv: np.ndarray, atoms: np.ndarray, count: int) -> np.ndarray:
    """Rows of (atom, lag, amplitude) from a full search of (channels, directions) `atoms`."""
    residual = gtvv
    chosen = []
    rows = []
    for _ in range(count):
        scores = abs(atoms.T @ residual)
        atom, lag = divmod(int(scores.argmax()), WINDOW)
        chosen.append(atom)
        rows.append((atom, lag if lag <= WINDOW // 2 else lag - WINDOW, scores[atom, lag] / len(atoms)))
        residual = gtvv - atoms[:, chosen] @ np.linalg.lstsq(atoms[:, chosen], gtvv)[0]
    return np.array(rows)
