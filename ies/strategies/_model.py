"""The search distribution of the lattice strategy, and its adaptation from ranks.

The updates are those of CMA-ES with diagonal decoding (Akimoto and Hansen, 2020), applied to a
triangular factor that includes the step size. Integers come first, so reals are drawn given them.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri

from discrete_lattice import DoubleGeometric
from discrete_lattice.geometry import reduce_factor
from discrete_lattice.multivariate import sample_autoregressive

from ..models._algebra import triangular_inverse
from ._draws import coarseness
from ._rates import Rates, expected_length, rates, usual_length

# A longer basis vector would make products with the basis inexact in float64.
_MAX_BASIS_ENTRY = 2**24
# A step this long still fits in int64. It lands far outside any box, and is folded back.
_MAX_OFFSET = 2.0**62
# The guess is rounded from an average of about this many means, plus one for each variable.
_MEMORY = 10
# Below this deviation a coordinate mostly stays put, and its draws say little of the metric.
GRAIN = 0.3


@dataclasses.dataclass
class DiagonalModel:
    """Independent coordinates. A point is ``origin + u``, and u is drawn about ``mean``.

    Arrays are replaced, never changed in place, so a shallow copy is a snapshot.
    """

    origin: np.ndarray  # of the box's dtype, so that huge coordinates stay exact
    factor: np.ndarray
    basis: np.ndarray
    mean: np.ndarray
    average: np.ndarray  # of recent means
    paths: np.ndarray  # whitened: for the step size, and for the rank-one update
    integers: int  # so many leading coordinates lie on the lattice

    @classmethod
    def start(cls, origin: np.ndarray, deviations: np.ndarray, integers: int) -> Any:
        mean, paths = np.zeros(len(origin)), np.zeros((2, len(origin)))
        return cls(origin, deviations, np.zeros(0), mean, mean, paths, integers)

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

    def own_spread(self) -> np.ndarray:
        """The same for reals, given the integers."""
        return self.factor

    def rescale(self, factors: np.ndarray | float) -> None:
        """Multiply the conditional deviations."""
        self.factor = self.factor * factors

    def confine(self, low: np.ndarray, high: np.ndarray) -> None:
        """Bring the mean of the last coordinates, which are reals, within these ends."""
        first = len(self.mean) - len(low)
        reals = self.mean[first:].clip(low - self.origin[first:], high - self.origin[first:])
        self.mean = np.concatenate([self.mean[:first], reals])

    def given_the_rest(self, reals: np.ndarray) -> Any:
        """The model of the last coordinates alone, about these values."""
        last = (slice(-len(reals), None),) * self.factor.ndim
        model = self.start(reals, np.ones(len(reals)), integers=0)
        return dataclasses.replace(model, factor=self.factor[last].copy())

    def limit(self, most: np.ndarray) -> None:
        """Cut the deviation of each variable to ``most``."""
        self.factor = np.minimum(self.factor, most)

    def draw(self, family: Any, count: int, guess: bool, generator: torch.Generator) -> np.ndarray:
        """So many u. With ``guess``, one more: the nearest to the average mean."""
        k = self.integers
        u = (
            self._draw_integers(family, count, guess, generator)
            if k
            else np.empty((count + guess, 0))
        )
        if k == len(self.mean):
            return u
        shape = (count + guess, len(self.mean) - k)
        noise = torch.randn(shape, dtype=torch.float64, device="cpu", generator=generator).numpy()
        noise[count:] = 0
        return np.hstack([u, self._reals(u, noise)])

    def points(self, u: np.ndarray) -> np.ndarray:
        if self.origin.dtype == np.float64:
            return self.origin + u
        return self.origin + np.rint(u).clip(-_MAX_OFFSET, _MAX_OFFSET).astype(np.int64)

    def centre(self) -> np.ndarray:
        """A point next to the mean."""
        return self.points(np.r_[np.rint(self.mean[: self.integers]), self.mean[self.integers :]])

    def distance(self, x: np.ndarray) -> np.ndarray:
        """From the mean to each point, in deviations."""
        return np.hypot.reduce(self._whiten(self._coordinates(x) - self.mean), axis=-1, initial=0)

    def within_reach(self, x: np.ndarray) -> np.ndarray:
        """The u of points that were not drawn, each pulled in to the length of a usual draw."""
        reach = usual_length(max(len(self.mean), 1))
        shorten = reach / np.maximum(self.distance(x), reach)
        return self.mean + (self._coordinates(x) - self.mean) * shorten[:, None]

    def tidy(self) -> None:
        """Move the origin to the mean, where float64 is finest."""
        k, shift = self.integers, np.rint(self.mean)
        if self.origin.dtype == np.float64:  # as far as the origin can really move
            shift[k:] = (self.origin[k:] + self.mean[k:]) - self.origin[k:]
        self.origin = self.points(shift)
        self.mean, self.average = self.mean - shift, self.average - shift

    def update(self, u: np.ndarray, weights: np.ndarray, parent_weights: np.ndarray) -> None:
        """Learn from the steps really taken, with a weight for each."""
        (m, n), y = u.shape, u - self.mean
        rate, z = rates(n, m), self._whiten(y)
        self.mean = self.mean + parent_weights @ y
        self.average = self.average + (self.mean - self.average) / (_MEMORY + n)

        # A unit step can be many deviations long. Such steps are shortened, and the bad ones
        # are all brought to one length, which keeps the covariance positive.
        squares = np.einsum("ij,ij->i", z, z)
        longest = 2 * usual_length(n) ** 2
        shorten = longest / np.maximum(squares, longest)
        weighted = weights * np.where(weights > 0, shorten, n / np.maximum(squares, n / 2))
        move = (parent_weights * np.sqrt(shorten)) @ z * math.sqrt(rate.effective)

        step_path = _fade(self.paths[0], move, rate.step_path)
        length = math.sqrt(step_path @ step_path)
        is_steady = length**2 < (2 + 4 / (n + 1)) * n  # CMA-ES's h_sigma
        self.paths = np.array([step_path, _fade(self.paths[1], move * is_steady, rate.path)])
        growth = np.full(n, _growth(step_path, rate))
        k = self.integers
        if 0 < k < n and self.deviations[:k].min() < GRAIN:
            # Integers that stay put shorten the path, which must not hurry the reals.
            growth[k:] = _growth(step_path[k:], rate)
        self._adapt(z, weighted, weights.sum(), rate, growth)

    def _draw_integers(
        self, family: Any, count: int, guess: bool, generator: torch.Generator
    ) -> np.ndarray:
        k = self.integers
        # The samplers refuse what float64 cannot count, so a wider law is drawn in coarser units.
        unit = coarseness(self.factor[:k])
        parameters = self.mean[:k] / unit, _scales(family, self.factor[:k] / unit)
        law = family(*map(torch.from_numpy, parameters), validate_args=False)
        u = law.sample((count,), generator).numpy() * unit
        return np.vstack([u, np.rint(self.average[:k])]) if guess else u

    def _reals(self, integers: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean[self.integers :] + noise * self.factor[self.integers :]

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        return (x - self.origin).astype(np.float64)

    def _whiten(self, y: np.ndarray) -> np.ndarray:
        return y / self.factor

    def _adapt(
        self, z: np.ndarray, w: np.ndarray, total: float, rate: Rates, growth: np.ndarray
    ) -> None:
        self.factor = self.factor * np.exp(growth + rate.diagonal / 2 * (w @ z**2 - total))


class FullModel(DiagonalModel):
    """Correlated coordinates. A point is ``origin + basis u``, and u has covariance L L^T.

    The basis mixes the integers only.
    """

    @classmethod
    def start(cls, origin: np.ndarray, deviations: np.ndarray, integers: int) -> Any:
        model = super().start(origin, np.diag(deviations), integers)
        return dataclasses.replace(model, basis=np.eye(len(origin)))

    @property
    def deviations(self) -> np.ndarray:
        return self.factor.diagonal()

    def spread(self) -> np.ndarray:
        return np.sqrt(((self.basis @ self.factor) ** 2).sum(1))

    def own_spread(self) -> np.ndarray:
        return np.linalg.norm(self.factor[:, self.integers :], axis=1)

    def limit(self, most: np.ndarray) -> None:
        k, cuts = self.integers, np.minimum(most / self.spread(), 1)[:, None]
        factor = self.factor.copy()
        if (cuts[:k] < 1).any():
            root = self.basis[:k, :k] @ factor[:k, :k] * cuts[:k]
            upper = np.linalg.qr(np.linalg.solve(self.basis[:k, :k], root).T)[1]
            factor[:k, :k] = upper.T * np.sign(upper.diagonal())
            factor[k:, :k] = self._regression() @ factor[:k, :k]
        factor[k:] *= cuts[k:]
        self.factor = factor

    def points(self, u: np.ndarray) -> np.ndarray:
        return super().points(u @ self.basis.T)

    def tidy(self) -> None:
        """Also reduce the basis, and carry everything into the new one."""
        super().tidy()
        k, identity = self.integers, np.eye(len(self.mean))
        if k < 2:
            return
        try:
            tril, *change = (part.numpy() for part in reduce_factor(self.factor[:k, :k]))
        except ValueError:  # the reduced basis is too long to hold
            return
        back, forward = identity.copy(), identity.copy()
        back[:k, :k], forward[:k, :k] = change
        if (back == identity).all() or abs(basis := self.basis @ back).max() >= _MAX_BASIS_ENTRY:
            return
        factor = self.factor.copy()
        factor[:k, :k] = tril
        factor[k:, :k] = self._regression() @ back[:k, :k] @ tril
        paths = self.paths @ self.factor.T @ forward.T
        self.factor, self.basis = factor, basis
        self.mean, self.average = forward @ self.mean, forward @ self.average
        self.paths = self._whiten(paths)

    def _draw_integers(
        self, family: Any, count: int, guess: bool, generator: torch.Generator
    ) -> np.ndarray:
        # The sampler of AutoregressiveLattice, in which the guess is a draw with scale zero.
        k = self.integers
        deviations = self.deviations[:k]
        start, scale = np.empty((2, k, count + guess))
        start[:, :count], start[:, count:] = self.mean[:k, None], self.average[:k, None]
        scale[:, :count], scale[:, count:] = _scales(family, deviations)[:, None], 0
        unit = torch.from_numpy(self.factor[:k, :k] / deviations)
        centres, scales = torch.from_numpy(start), torch.from_numpy(scale)
        return sample_autoregressive(family, centres, scales, unit, generator).numpy().T

    def _regression(self) -> np.ndarray:
        """How far the reals follow a unit step of each integer coordinate."""
        k = self.integers
        return self.factor[k:, :k] @ triangular_inverse(self.factor[:k, :k])

    def _reals(self, integers: np.ndarray, noise: np.ndarray) -> np.ndarray:
        k = self.integers
        followed = (integers - self.mean[:k]) @ self._regression().T if k else 0
        return self.mean[k:] + followed + noise @ self.factor[k:, k:].T

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.basis, super()._coordinates(x).T).T

    def _whiten(self, y: np.ndarray) -> np.ndarray:
        return y @ triangular_inverse(self.factor).T

    def _adapt(
        self, z: np.ndarray, w: np.ndarray, total: float, rate: Rates, growth: np.ndarray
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
        inverse = triangular_inverse(tril)
        information = 1 + (tril**2).sum(1) * (inverse**2).sum(0)
        scaling = rate.diagonal / 2 * np.einsum("ij,ji->i", tril @ gradient, inverse) / information
        self.factor = np.exp(growth + scaling)[:, None] * (tril @ root)


def _growth(path: np.ndarray, rate: Rates) -> float:
    """The change in log step size: up if the path is longer than a random one, else down."""
    excess = math.sqrt(path @ path) / expected_length(len(path)) - 1
    return min(1, rate.step_path / rate.damping * excess)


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
