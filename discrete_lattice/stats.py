"""The paper's statistics of integer samples: three measures of dependence, and entropy."""

import torch
from torch import Tensor

from .multivariate._preimages import distinct_rows
from .numerics._arguments import TensorLike, promote, require_finite

__all__ = ["absolute_covariance", "covariance", "histogram_entropy", "lasso_coefficients"]


def covariance(samples: TensorLike) -> Tensor:
    """The unbiased covariance matrix of samples of shape ``(m, n)``."""
    x, dtype = _rows(samples)
    return torch.atleast_2d(x.T.cov()).to(dtype)


def absolute_covariance(samples: TensorLike) -> Tensor:
    """The covariance matrix of the samples' absolute values.

    >>> absolute_covariance([[-2, 2], [0, 0], [2, 2]])[0, 1]
    tensor(1.3333)
    """
    x, dtype = _rows(samples)
    return covariance(x.abs()).to(dtype)


def lasso_coefficients(samples: TensorLike, penalty: float = 0.1) -> Tensor:
    r"""The Lasso regression of each coordinate on the others, as the rows of a matrix.

    Row i minimises :math:`\frac{1}{2m} \|x_i - b - X w\|^2 + \mathrm{penalty} \, \|w\|_1` with
    :math:`w_i = 0`, by coordinate descent.
    """
    if not 0 <= penalty < float("inf"):
        raise ValueError(f"penalty must be finite and not negative, but got {penalty}")
    x, dtype = _rows(samples)
    gram = covariance(x.detach()) * (1 - 1 / len(x))
    weights = torch.zeros_like(gram)
    for _ in range(10_000):
        before = weights.clone()
        for j in gram.diagonal().nonzero()[:, 0].tolist():
            fit = gram[j] - weights @ gram[j] + weights[:, j] * gram[j, j]
            weights[:, j] = torch.nn.functional.softshrink(fit, penalty) / gram[j, j]
            weights[j, j] = 0
        if torch.allclose(weights, before, rtol=1e-10, atol=1e-12):
            return weights.to(dtype)
    raise ValueError("samples are too nearly collinear for the Lasso to converge: raise penalty")


def histogram_entropy(samples: TensorLike) -> Tensor:
    """The entropy, in nats, of the samples' own frequencies, for shape ``(m,)`` or ``(m, n)``.

    As an estimate it is too low, by about (distinct values - 1) / 2m.

    >>> histogram_entropy([5, 5, -1, -1]).exp()
    tensor(2.)
    """
    x, dtype = _rows(samples, least=1)
    return torch.special.entr(distinct_rows(x)[1].bincount().double() / len(x)).sum().to(dtype)


def _rows(samples: TensorLike, least: int = 2) -> tuple[Tensor, torch.dtype]:
    (x,) = promote(samples=samples)
    if x.dim() not in (1, 2) or len(x) < least:
        raise ValueError(f"samples must have shape (m, n) with m >= {least}, not {tuple(x.shape)}")
    require_finite("samples", x)
    return x.double().reshape(len(x), -1), x.dtype
