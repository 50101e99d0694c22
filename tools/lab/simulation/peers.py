"""The open methods that need no training, as published, for the stems and tracks to be held against.

Spectra are complex, as (channels, bins, frames).
"""

import numpy as np

_WPE_LAGS = range(2, 12)
_WPE_ITERATIONS = 3
_MIXTURE_ITERATIONS = 10
MAX_CHANNELS = 8  # More would take minutes for each take.


def _outer_sum(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the sum over the frames of l r^H, for rows of frames."""
    return np.asarray(left @ right.conj().T)


def _solved(covariance: np.ndarray, right: np.ndarray, loading: float) -> np.ndarray:
    diagonal = loading * covariance.diagonal().real.mean() + 1e-30
    return np.linalg.solve(covariance + diagonal * np.eye(len(covariance)), right)


def _dry_bin(heard: np.ndarray) -> np.ndarray:
    padded = np.pad(heard, ((0, 0), (_WPE_LAGS[-1], 0)))
    past = np.vstack([padded[:, _WPE_LAGS[-1] - lag : -lag] for lag in _WPE_LAGS])
    dry = heard
    for _ in range(_WPE_ITERATIONS):
        variance = np.mean(abs(dry) ** 2, axis=0)
        weighted = past / (variance + 1e-4 * variance.mean() + 1e-30)
        dry = heard - _solved(_outer_sum(weighted, past), _outer_sum(weighted, heard), 1e-5).conj().T @ past
    return dry


def wpe(spectra: np.ndarray) -> np.ndarray:
    """Return the first channels less their late reverberation, by weighted prediction error (Nakatani et al., 2010)."""
    return np.stack([_dry_bin(heard) for heard in spectra[:MAX_CHANNELS].swapaxes(0, 1)], axis=1)


def _posteriors(heard: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
    """Return each class's share of each frame of one bin, under a mixture of complex angular Gaussians."""
    directions = heard / (np.linalg.norm(heard, axis=0) + 1e-30)
    shares = is_allowed / is_allowed.sum(axis=0)
    sizes = np.ones_like(shares)
    log_likelihoods = np.empty_like(shares)
    for _ in range(_MIXTURE_ITERATIONS):
        for k, share in enumerate(shares):
            inverse = _solved(_outer_sum(directions * share / sizes[k], directions), np.eye(len(heard)), 1e-6)
            sizes[k] = (directions.conj() * (inverse @ directions)).sum(axis=0).real + 1e-30
            log_prior = np.log(share.mean() + 1e-9) + np.linalg.slogdet(inverse)[1]
            log_likelihoods[k] = np.where(is_allowed[k], log_prior - len(heard) * np.log(sizes[k]), -np.inf)
        shares = np.exp(log_likelihoods - log_likelihoods.max(axis=0))
        shares /= shares.sum(axis=0)
    return np.asarray(shares)


def guided_separation(dry: np.ndarray, is_speaking: np.ndarray) -> np.ndarray:
    """Return each person's spectra by guided source separation (Boeddeker et al., CHiME-5 workshop, 2018).

    Args:
        dry: The result of `wpe`.
        is_speaking: The true turns, as (people, frames).
    """
    is_allowed = np.vstack([is_speaking, np.ones(dry.shape[2], bool)])
    voices = np.zeros((len(is_speaking), *dry.shape[1:]), complex)
    for f, heard in enumerate(dry.swapaxes(0, 1)):
        for person, share in enumerate(_posteriors(heard, is_allowed)[:-1]):
            others = _outer_sum(heard * (1 - share) * is_speaking[person], heard)
            ratio = _solved(others, _outer_sum(heard * share, heard), 1e-6)
            voices[person, f] = (ratio[:, 0] / (ratio.trace() + 1e-30)).conj() @ heard
    return voices
