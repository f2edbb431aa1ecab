"""The search distribution of the lattice strategy, and its adaptation from ranks.

The updates are those of CMA-ES with diagonal decoding (Akimoto and Hansen, 2020), applied to a
triangular factor that includes the step size.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import lapack
from scipy.special import ndtri

from discrete_lattice import DoubleGeometric
from discrete_lattice.geometry._reduction import reduce
from discrete_lattice.multivariate import sample_autoregressive

_MAX_BASIS_ENTRY = 2**24


class Rates(NamedTuple):
    weights: np.ndarray  # by rank: positive for the better half, negative for the worse
    effective: float  # the effective number of parents
    rank_one: float
    rank_mu: float
    diagonal: float
    path: float
    step_path: float
    damping: float


@functools.lru_cache(maxsize=32)
def rates(n: int, m: int) -> Rates:
    """The learning rates for n variables and a population of m."""
    raw = math.log((m + 1) / 2) - np.log(np.arange(1, m + 1))
    good, bad = raw[: m // 2], raw[m // 2 :]
    mu, mu_bad = (part.sum() ** 2 / (part**2).sum() for part in (good, bad))
    gain = mu + 1 / mu - 2 + m / (2 * (m + 5))
    one, one_diagonal = (1 / (2 * (per + 1) * (n + 1) ** 0.75 + mu / 2) for per in ((n + 1) / 2, 1))
    # Faster than CMA-ES's: the metric is needed only roughly, and before the grain is reached.
    rank_mu = min(min(1 + n / 27, 2.2) * gain * one, 1 - one)
    negative = min(1 + one / rank_mu, 1 + 2 * mu_bad / (mu + 2))
    step_path = (mu + 2) / (n + mu + 5)
    return Rates(
        weights=np.concatenate([good / good.sum(), bad / -bad.sum() * negative]),
        effective=mu,
        rank_one=one,
        rank_mu=rank_mu,
        diagonal=min(gain * one_diagonal, 1 - one_diagonal),
        path=math.sqrt(mu * one) / 2,
        step_path=step_path,
        damping=1 + step_path + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1),
    )


@dataclasses.dataclass
class DiagonalModel:
    """Independent coordinates. A point is ``origin + u``, and u is drawn about ``mean``.

    Arrays are replaced, never changed in place, so a shallow copy is a snapshot.
    """

    origin: np.ndarray  # int64, so that huge coordinates stay exact
    factor: np.ndarray
    basis: np.ndarray
    mean: np.ndarray
    average: np.ndarray  # of recent means
    paths: np.ndarray  # whitened: for the step size, and for the rank-one update

    @classmethod
    def start(cls, origin: np.ndarray, deviations: np.ndarray) -> Any:
        n = len(origin)
        return cls(origin, deviations, np.zeros(0), np.zeros(n), np.zeros(n), np.zeros((2, n)))

    def at(self, origin: np.ndarray) -> Any:
        """The same metric, afresh at another point."""
        still = {name: 0 * getattr(self, name) for name in ("mean", "average", "paths")}
        return dataclasses.replace(self, origin=origin, **still)

    @property
    def deviations(self) -> np.ndarray:
        """Of each coordinate of u, given the earlier ones."""
        return self.factor

    def spread(self) -> np.ndarray:
        """The deviation of each variable."""
        return self.factor

    def rescale(self, factors: np.ndarray | float) -> None:
        """Multiply the conditional deviations."""
        self.factor = self.factor * factors

    def limit(self, most: np.ndarray) -> None:
        """Cut the deviation of each variable to ``most``."""
        self.factor = np.minimum(self.factor, most)

    def draw(self, family: Any, count: int, guess: bool, generator: torch.Generator) -> np.ndarray:
        """So many u. With ``guess``, one more: the nearest to the average mean."""
        parameters = map(torch.from_numpy, (self.mean, _scales(family, self.deviations)))
        u = family(*parameters, validate_args=False).sample((count,), generator).numpy()
        return np.vstack([u, np.rint(self.average)]) if guess else u

    def points(self, u: np.ndarray) -> np.ndarray:
        return self.origin + u.astype(np.int64)

    def tidy(self) -> None:
        """Move the origin to the mean, where float64 is finest."""
        shift = np.rint(self.mean)
        self.origin = self.points(shift)
        self.mean, self.average = self.mean - shift, self.average - shift

    def update(self, u: np.ndarray, weights: np.ndarray, parent_weights: np.ndarray) -> None:
        """Learn from the integer steps really taken, with a weight for each."""
        (m, n), y = u.shape, u - self.mean
        rate, z = rates(n, m), self._whiten(y)
        self.mean = self.mean + parent_weights @ y
        self.average = self.average + (self.mean - self.average) / (10 + n)

        # A unit step can be many deviations long. Such steps are shortened, and the bad ones
        # are all brought to one length, which keeps the covariance positive.
        squares = np.einsum("ij,ij->i", z, z)
        longest = 2 * (math.sqrt(n) + 2 * n / (n + 2)) ** 2
        shorten = longest / np.maximum(squares, longest)
        weighted = weights * np.where(weights > 0, shorten, n / np.maximum(squares, n / 2))
        move = (parent_weights * np.sqrt(shorten)) @ z * math.sqrt(rate.effective)

        step_path = _fade(self.paths[0], move, rate.step_path)
        length = math.sqrt(step_path @ step_path)
        path = _fade(self.paths[1], move * (length**2 < (2 + 4 / (n + 1)) * n), rate.path)
        self.paths = np.array([step_path, path])
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        growth = min(1, rate.step_path / rate.damping * (length / expected - 1))
        self._adapt(z, weighted, weights.sum(), rate, growth)

    def _whiten(self, y: np.ndarray) -> np.ndarray:
        return y / self.factor

    def _adapt(
        self, z: np.ndarray, w: np.ndarray, total: float, rate: Rates, growth: float
    ) -> None:
        self.factor = self.factor * np.exp(growth + rate.diagonal / 2 * (w @ z**2 - total))


class FullModel(DiagonalModel):
    """Correlated coordinates. A point is ``origin + basis u``, and u has covariance L L^T."""

    @classmethod
    def start(cls, origin: np.ndarray, deviations: np.ndarray) -> Any:
        model = super().start(origin, np.diag(deviations))
        return dataclasses.replace(model, basis=np.eye(len(origin)))

    @property
    def deviations(self) -> np.ndarray:
        return self.factor.diagonal()

    def spread(self) -> np.ndarray:
        return np.sqrt(((self.basis @ self.factor) ** 2).sum(1))

    def limit(self, most: np.ndarray) -> None:
        if ((spread := self.spread()) > most).any():
            root = self.basis @ self.factor * np.minimum(most / spread, 1)[:, None]
            tril = np.linalg.qr(np.linalg.solve(self.basis, root).T)[1].T
            self.factor = tril * np.sign(tril.diagonal())

    def draw(self, family: Any, count: int, guess: bool, generator: torch.Generator) -> np.ndarray:
        # The sampler of AutoregressiveLattice, in which the guess is a draw with scale zero.
        start, scale = np.empty((2, len(self.mean), count + guess))
        start[:, :count], start[:, count:] = self.mean[:, None], self.average[:, None]
        scale[:, :count], scale[:, count:] = _scales(family, self.deviations)[:, None], 0
        centres, scales, unit = map(torch.from_numpy, (start, scale, self.factor / self.deviations))
        return sample_autoregressive(family, centres, scales, unit, generator).numpy().T

    def points(self, u: np.ndarray) -> np.ndarray:
        return super().points(u @ self.basis.T)

    def tidy(self) -> None:
        """Also reduce the basis, and carry everything into the new one."""
        super().tidy()
        if reduced := reduce(self.factor):
            factor, forward, back = reduced
            if abs(basis := self.basis @ back).max() < _MAX_BASIS_ENTRY:
                paths = self.paths @ self.factor.T @ forward.T
                self.factor, self.basis = factor, basis
                self.mean, self.average = forward @ self.mean, forward @ self.average
                self.paths = self._whiten(paths)

    def _whiten(self, y: np.ndarray) -> np.ndarray:
        return y @ _inverse(self.factor).T

    def _adapt(
        self, z: np.ndarray, w: np.ndarray, total: float, rate: Rates, growth: float
    ) -> None:
        tril, identity = self.factor, np.eye(len(self.factor))
        gradient = (z.T * w) @ z - total * identity
        change = rate.rank_mu * gradient + rate.rank_one * (
            np.outer(self.paths[1], self.paths[1]) - identity
        )
        try:
            root = np.linalg.cholesky(identity + change)
        except np.linalg.LinAlgError:  # negative weights overshot: keep a quarter of each variance
            root = np.linalg.cholesky(identity + change * (0.75 / -np.linalg.eigvalsh(change)[0]))

        # Each coordinate's own scale learns faster, by its gradient over its Fisher information,
        # at half the rate of a model that has nothing else to learn.
        inverse = _inverse(tril)
        information = 1 + (tril**2).sum(1) * (inverse**2).sum(0)
        scaling = rate.diagonal / 2 * np.einsum("ij,ji->i", tril @ gradient, inverse) / information
        self.factor = np.exp(growth + scaling)[:, None] * (tril @ root)


def _inverse(tril: np.ndarray) -> np.ndarray:
    """By blocks so small that SciPy starts no threads: its pool and NumPy's starve each other."""
    if len(tril) <= 32:
        return lapack.dtrtri(tril, lower=1)[0]
    k, result = len(tril) // 2, np.zeros_like(tril)
    result[:k, :k], result[k:, k:] = _inverse(tril[:k, :k]), _inverse(tril[k:, k:])
    result[k:, :k] = -result[k:, k:] @ tril[k:, :k] @ result[:k, :k]
    return result


def _fade(path: np.ndarray, move: np.ndarray, rate: float) -> np.ndarray:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate)) * move


def _scales(family: Any, deviations: np.ndarray) -> np.ndarray:
    """The scales that give these deviations about an integer: exactly for DG, to 8% for TN."""
    if family is DoubleGeometric:
        return 0.5 / np.arcsinh(math.sqrt(0.5) / deviations)
    # Up to a variance of 0.2 every move is a unit step. From about there, rounding adds 1/12.
    variance = deviations**2
    rare = -0.5 / ndtri(np.minimum(variance, 0.2) / 2)
    return np.maximum(rare, np.sqrt(np.maximum(variance - 1 / 12, 0)))
