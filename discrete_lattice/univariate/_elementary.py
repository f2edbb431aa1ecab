"""A shortcut for small calls, whose time would go on dispatching operations, not on doing them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from ..numerics._arguments import TensorLike, broadcast, cast_exactly, exact_limit
from ..numerics._arrays import UNTHREADED, from_numpy, highest, to_numpy
from ..numerics._tensors import SMALL, Shape, as_tensor
from ._base import Univariate

PLAIN_COUNT = 2000  # with parameters below this, the usual formulas cancel to no worse than 5e-12

# The log pmf, and a function to be called once for its derivative in each parameter, or None.
Scores = tuple[Any, Callable[[], Sequence[Any]] | None]


class Elementary(Univariate):
    """A family that also has formulas for NumPy, which need only cover the usual arguments.

    They take the parameters last, in float64, and return None to leave a case to the general code.
    So goes every error, and whatever is traced, transformed or on another device.
    """

    @staticmethod
    def _log_pmf(*args: Any) -> Tensor:
        """`_log_prob` as a function of k and the parameters: exact anywhere, and differentiable."""
        raise NotImplementedError

    @staticmethod
    def _plain_scores(*args: Any) -> Scores | None:
        """From the array library, integers k that may be off the support, and the parameters."""
        raise NotImplementedError

    @staticmethod
    def _plain_draws(*args: Any) -> Any:
        """From the shape, the generator and the parameters: float64 draws in NumPy."""
        raise NotImplementedError

    def sample(self, sample_shape: Shape = (), generator: Generator | None = None) -> Tensor:
        draws = self._draw_plainly(torch.Size(sample_shape) + self._batch_shape, generator)
        if draws is None:
            return super().sample(sample_shape, generator)
        dtype = self._dtype
        if highest(abs(draws)) < exact_limit(dtype):
            return from_numpy(draws, dtype)
        return cast_exactly(as_tensor(draws), dtype)

    def log_prob(self, value: TensorLike) -> Tensor:
        k, dtype = self._as_tensor(value)
        arrays = None if k.requires_grad else to_numpy(k, *self._params.values(), most=SMALL)
        if arrays and broadcast(value=k.shape, batch=self._batch_shape).numel() <= SMALL:
            with np.errstate(all="ignore"):
                is_whole = not np.count_nonzero(arrays[0] - np.rint(arrays[0]))
                scores = self._plain_scores(np, *arrays) if is_whole else None
                result = self._attach(scores, k, dtype)
            if result is not None:
                return self._batched(result, dtype)
        return super().log_prob(value)

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        draws = self._draw_plainly(shape, generator)
        return super()._sample(shape, generator) if draws is None else as_tensor(draws)

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._log_pmf(k, *self._float64())

    def _draw_plainly(
        self, shape: torch.Size, generator: Generator | None, most: float = UNTHREADED
    ) -> Any:
        """`_plain_draws`, or None if they are not wanted or are more than ``most``."""
        params = to_numpy(*self._params.values(), most=UNTHREADED)
        if params is None or not 0 < shape.numel() <= most:
            return None
        with np.errstate(all="ignore"):
            return self._plain_draws(shape, generator, *params)

    def _attach(self, scores: Scores | None, k: Tensor, dtype: torch.dtype) -> Tensor | None:
        """The scores of k as a tensor in the graph of the parameters, if that can be done."""
        if scores is None:
            return None
        log_prob, slopes = scores
        result = log_prob if isinstance(log_prob, Tensor) else from_numpy(log_prob, dtype)
        params = self._params.values()
        if not (torch.is_grad_enabled() and any(param.requires_grad for param in params)):
            return result
        if slopes is None:
            return None
        # Copies, as the caller may go on to change these in place.
        copies = [tensor.clone() for tensor in (k, *params)]
        return _WithSlopes.apply((result, slopes(), self._log_pmf), *copies)


class _WithSlopes(torch.autograd.Function):
    """A log pmf with known derivatives, as one node of the graph in place of some twenty."""

    @staticmethod
    def forward(ctx: Any, known: tuple[Any, ...], k: Tensor, *params: Tensor) -> Tensor:
        result, slopes, ctx.log_pmf = known
        ctx.save_for_backward(k, *params, *map(as_tensor, slopes))
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        k, *saved = ctx.saved_tensors
        wanted = ctx.needs_input_grad[2:]
        params, slopes = saved[: len(wanted)], saved[len(wanted) :]
        if torch.is_grad_enabled():  # a higher derivative is coming, to which those are constants
            slopes = _differentiable_slopes(ctx.log_pmf, k, params)
        # Autograd sums each product to its parameter's shape.
        return None, None, *(grad * s if want else None for s, want in zip(slopes, wanted))


def _differentiable_slopes(
    log_pmf: Callable[..., Tensor], k: Tensor, params: list[Tensor]
) -> list[Tensor | None]:
    # With a parameter for each value, the gradient of the sum holds every slope.
    k, *spread = (tensor.double() for tensor in torch.broadcast_tensors(k, *params))
    inputs = [param for param in spread if param.requires_grad]
    slopes = iter(torch.autograd.grad(log_pmf(k, *spread).sum(), inputs, create_graph=True))
    return [next(slopes) if param.requires_grad else None for param in spread]
