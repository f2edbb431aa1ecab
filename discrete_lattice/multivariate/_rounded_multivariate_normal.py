import torch
from torch import Generator, Tensor

from ..geometry._covariance import covariance_from_angles
from ..numerics import _random
from ..numerics._arguments import (
    TensorLike,
)
from ..numerics._special import log_normal_mass
from ..univariate._rounded_normal import RoundedNormal
from . import _cell_estimate, _normal_cells
from ._base import WithCovariance, in_chunks

MAX_DIMENSION = 256
_FIRST_POINTS = 4096


class RoundedMultivariateNormal(WithCovariance):
    r"""A correlated normal vector, rounded to the nearest lattice point.

    .. math:: P(y) = \int_{y + [-1/2, 1/2]^n} \mathcal{N}(x; \mathrm{loc}, \Sigma) \, dx

    ``log_prob`` is deterministic and differentiable. Up to n = 2 it is within 1e-8. Above that, to
    n = 256, it is a quasi-Monte Carlo **approximation**, which adds points until it is within
    1e-3 by its own estimate. It warns if it cannot get there, and raises a ``ValueError`` past a
    standard error of 0.25. ``mean`` and ``variance`` are exact.

    >>> d = RoundedMultivariateNormal(torch.zeros(2), torch.tensor([[4.0, 3.0], [3.0, 4.0]]))
    >>> d.log_prob(torch.tensor([[2, 2], [2, -2]]))
    tensor([-3.4219, -6.5503])

    :param loc: The mean of the normal, of shape ``(..., n)``.
    :param covariance_matrix: Its covariance, of shape ``(..., n, n)``.
    :param num_points: A fixed number of quasi-Monte Carlo points, best a power of two. By default
        it grows from 4,096 as needed, up to 2**24 / n; but not under ``vmap`` or tracing.
    """

    _adapts = False  # for pickles that were made before it could

    def __init__(
        self,
        loc: TensorLike,
        covariance_matrix: TensorLike,
        validate_args: bool | None = None,
        *,
        num_points: int | None = None,
    ) -> None:
        self._adapts = num_points is None
        if num_points is None:
            num_points = _FIRST_POINTS
        if not isinstance(num_points, int) or not 8 <= num_points <= 2**22:
            raise ValueError(f"num_points must be an integer from 8 to 2**22, not {num_points!r}")
        self.num_points = num_points
        super().__init__(loc, covariance_matrix, validate_args)

    @classmethod
    def from_angles(
        cls,
        scale: TensorLike,
        angles: TensorLike,
        loc: TensorLike = 0,
        validate_args: bool | None = None,
    ) -> "RoundedMultivariateNormal":
        """The paper's Forced TN (Eq. 26), whose covariance is :func:`covariance_from_angles`."""
        return cls(loc, covariance_from_angles(scale, angles), validate_args)

    @property
    def mean(self) -> Tensor:
        return self._marginals().mean.to(self._dtype)

    @property
    def variance(self) -> Tensor:
        return self._marginals().variance.to(self._dtype)

    def _marginals(self) -> RoundedNormal:
        loc, matrix = self._float64()
        law = RoundedNormal(loc, matrix.diagonal(0, -2, -1).sqrt(), validate_args=False)
        return law.expand(self.batch_shape + self.event_shape)

    @property
    def _pmf_error(self) -> float:
        return _cell_estimate.ERROR if self.event_shape[0] > 2 else 0.0

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, matrix = self._float64()
        noise = _random.normal(shape, self._device, generator)
        x = torch.einsum("...ij,...j->...i", torch.linalg.cholesky(matrix), noise)
        return x.add_(loc.frac()).round_().add_(loc.trunc() + 0.0).contiguous()

    def _log_prob(self, y: Tensor) -> Tensor:
        (loc, matrix), n = self._float64(), self.event_shape[0]
        if n > MAX_DIMENSION:
            raise ValueError(
                f"log_prob has a limit of n = {MAX_DIMENSION}, not {n}: use AutoregressiveLattice"
            )
        if n == 1:
            sd = matrix[..., 0].sqrt()
            return log_normal_mass((y - loc) / sd, 0.5 / sd)[..., 0]
        matrix = (matrix + matrix.mT) / 2
        shape = torch.broadcast_shapes(y.shape[:-1], loc.shape[:-1], matrix.shape[:-2])
        if not shape.numel():
            return y.new_zeros(shape)
        rows = (y - loc).expand(*shape, n).reshape(-1, n)
        if n == 2:
            matrices = matrix.expand(*shape, n, n).reshape(-1, n, n)
            return in_chunks(_normal_cells.bivariate, 512, rows, matrices).view(shape)
        trils = torch.linalg.cholesky(matrix).expand(*shape, n, n).reshape(-1, n, n)
        most = _cell_estimate.MAX_NUMBERS // n if self._adapts else self.num_points
        return _cell_estimate.log_mass(rows, trils, self.num_points, most).view(shape)
