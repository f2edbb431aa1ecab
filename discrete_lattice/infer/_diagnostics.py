"""Effective sample size and R-hat, by the ranks of split chains (Vehtari and others 2021)."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import ndtri

_NUMBERS = 2**20  # draws ranked at a time


class Mixing(NamedTuple):
    """For each quantity. One that never varies counts as fully mixed."""

    n_eff: np.ndarray
    r_hat: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """The bulk effective size and R-hat of draws by chain, step and quantity."""
    chains, steps, size = draws.shape
    n_eff, r_hat = np.full(size, np.nan), np.full(size, np.nan)
    half, batch = steps // 2, max(_NUMBERS // (chains * steps), 1)
    for start in range(0, size if half > 1 else 0, batch):
        part = slice(start, start + batch)
        split = np.concatenate([draws[:, :half, part], draws[:, -half:, part]]).transpose(2, 0, 1)
        split = np.ascontiguousarray(split)
        bulk = _normal_scores(split)
        tails = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        n_eff[part], r_hat[part] = _effective_size(bulk), np.maximum(_r_hat(bulk), _r_hat(tails))
    return Mixing(n_eff, r_hat)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    count = draws[0].size
    table = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))  # ties share a rank
    scores = np.empty(draws.shape)
    for row, out in zip(draws, scores):
        _, inverse, ties = np.unique(row, return_inverse=True, return_counts=True)
        out[:] = table[2 * ties.cumsum() - ties - 1][inverse].reshape(row.shape)
    return scores


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the whole."""
    steps = scores.shape[2]
    within = scores.var(2, ddof=1).mean(1)
    return within, within * (steps - 1) / steps + scores.mean(2).var(1, ddof=1)


def _r_hat(scores: np.ndarray) -> np.ndarray:
    within, whole = _variances(scores)
    ratio = np.where(within > 1e-20, whole / np.maximum(within, 1e-20), np.inf)
    return np.where(whole > 1e-20, np.sqrt(ratio), 1)


def _effective_size(scores: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    _, chains, steps = scores.shape
    within, whole = _variances(scores)
    length = scipy.fft.next_fast_len(2 * steps, real=True)
    spectrum = scipy.fft.rfft(scores - scores.mean(2, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(1)
    covariance = scipy.fft.irfft(power, length)[:, : steps // 2 * 2] / steps
    correlation = 1 - (within[:, None] - covariance) / np.maximum(whole, 1e-20)[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = np.maximum(2 * pairs.clip(min=0).sum(1) - 1, 1 / np.log10(chains * steps))
    return chains * steps / np.where(whole > 1e-20, time, 1)
