import torch
from torch import Generator, Tensor

from ..geometry import closest_points
from ..numerics._arguments import cast_exactly
from ..numerics._tensors import concrete
from ._base import WithCovariance
from ._gaussian_draws import draw
from ._gaussian_sum import GaussianSum, times


class LatticeGaussian(WithCovariance):
    r"""The Gaussian weight on the integer lattice: the most entropy for its mean and covariance.

    .. math:: P(x) \propto \exp\left(-\tfrac12 (x - \mathrm{loc})^T \Sigma^{-1}
        (x - \mathrm{loc})\right)

    The normaliser is differentiable, and it and the draws leave out under 1e-12 of the mass, for
    any covariance up to n = 10. Above that, many directions with a deviation near 0.4 pass the work
    limit and raise a ``ValueError``. This is no mechanism for differential privacy.

    >>> d = LatticeGaussian([0.4, 0.7], [[4.0, 3.9], [3.9, 4.0]])
    >>> d.mode, d.log_prob(torch.tensor([[1, 1], [1, 0]]))
    (tensor([1., 1.]), tensor([-1.9587, -5.9333]))

    :param loc: The centre, of shape ``(..., n)``.
    :param covariance_matrix: :math:`\Sigma`, of shape ``(..., n, n)``. It and ``loc`` are the law's
        moments only when it is wide: ``mean`` and ``variance`` are the true ones.
    """

    @property
    def mode(self) -> Tensor:
        """The closest integer point to ``loc``, in the metric of the covariance."""
        loc, matrix = self._float64()
        if not concrete(loc):
            raise NotImplementedError("mode is a search, which cannot be traced: find it outside")
        points = closest_points(loc, matrix)[0][..., 0, :]
        return self._vectors(cast_exactly(points.double(), self._dtype))

    @property
    def mean(self) -> Tensor:
        law = self._sum()
        return self._vectors(
            law.points.anchor + times(law.frame.basis @ law.tril, law.moments()[0])
        )

    @property
    def variance(self) -> Tensor:
        law = self._sum()
        root, (first, second) = law.frame.basis @ law.tril, law.moments()
        spread = second - first[..., None] * first[..., None, :]
        return self._vectors((root @ spread * root).sum(-1).clamp(min=0))

    def entropy(self) -> Tensor:
        law = self._sum()
        first, second = law.moments()
        energy = (second.diagonal(0, -2, -1) / 2 + first * law.start).sum(-1)
        return self._batched(law.log_normaliser() + energy)

    def _sum(self) -> GaussianSum:
        loc, matrix = self._float64()
        return GaussianSum(loc, matrix)

    def _vectors(self, values: Tensor) -> Tensor:
        return values.to(self._dtype).expand(self.batch_shape + self.event_shape)

    def _log_prob(self, y: Tensor) -> Tensor:
        return self._sum().log_prob(y)

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, matrix = self._float64()
        return draw(loc, matrix, shape, generator) if shape.numel() else loc.new_empty(shape)
