"""Zero-inflated laws and mixtures, from the exact formulas of their parts."""

import math
from collections.abc import Callable

import torch
from torch import Generator, Tensor
from torch.nn.functional import logsigmoid

from ...numerics import _random
from ...numerics._special import TINY, logsumexp
from .._base import Univariate
from .._wrapper import Wrapper
from ._counts import log_odds


class ZeroInflated(Wrapper):
    def __init__(self, law: Univariate, **gate: Tensor) -> None:
        self._law = law
        self._start(gate, law.batch_shape, validate_args=False)

    def _name(self) -> str:
        return f"zero-inflated {self._law._name()}"

    def _bounds(self) -> tuple[Tensor, Tensor]:
        low, high = self._law._ends()
        return low.clamp(max=0), high.clamp(min=0)

    def _knots(self) -> list[Tensor]:
        mode = self._mode()
        ends = [torch.where(end.isfinite(), end, mode) for end in self._law._ends()]
        return [self._constant(0), *ends, *self._law._knots()]

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        ends = self._law._ends()
        first, last = self._law._reach(low.clamp(*ends), high.clamp(*ends))
        has_zero = (low <= 0) & (high >= 0)
        first, last = (
            torch.where(has_zero, first.clamp(max=0), first),
            torch.where(has_zero, last.clamp(min=0), last),
        )
        return first.clamp(low, high), last.clamp(low, high)

    def _odds(self) -> Tensor:
        if "probs" in self._params:  # added, since a clamp would lose the gradient at a gate of 0
            return log_odds({"probs": self._params["probs"].double() + TINY})
        return log_odds(self._params)

    def _inflated(self, log_mass: Tensor, has_zero: Tensor) -> Tensor:
        odds = self._odds()
        rest, gate = logsigmoid(-odds) + log_mass, logsigmoid(odds)
        both = torch.stack(torch.broadcast_tensors(gate, rest)).logsumexp(0)
        return torch.where(has_zero, both, rest)

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._inflated(self._law._point(k), k == 0)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return self._inflated(self._law._share(low, high), (low <= 0) & (high >= 0))

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        gated = _random.uniform(shape, self._device, generator) < self._odds().sigmoid()
        return self._law._sample(shape, generator).masked_fill(gated, 0)


class Mixture(Univariate):
    """The components lie along the last dimension of ``parts``."""

    _smooth = False  # its peaks may lie anywhere

    def __init__(self, parts: Univariate, logits: Tensor, batch_shape: torch.Size) -> None:
        self._parts, self._logits = parts, logits
        dtype = torch.promote_types(parts._dtype, logits.dtype)
        like = logits.new_empty((), dtype=dtype).expand(batch_shape)
        super().__init__({"like": like}, validate_args=False)

    def _name(self) -> str:
        return f"a mixture of {self._parts._name()}"

    def _precision(self) -> torch.dtype:
        return self._parts._precision()

    def _hull(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        return torch.atleast_1d(low).amin(-1), torch.atleast_1d(high).amax(-1)

    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._hull(*self._parts._ends())

    def _mode(self) -> Tensor:
        return torch.atleast_1d(self._parts._mode().detach()).amin(-1)

    def _mixed(self, function: Callable[..., Tensor], *args: Tensor) -> Tensor:
        logs = function(*(arg[..., None] for arg in args))
        return logsumexp(self._logits.double().log_softmax(-1) + logs, -1)

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._mixed(self._parts._point, k)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return self._mixed(self._parts._share, low, high)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        every = shape + self._logits.shape[-1:]
        race = _random.fine_uniform(every, self._device, generator).log().neg().log()
        chosen = (self._logits.double() - race).nan_to_num(-math.inf).argmax(-1, keepdim=True)
        return self._parts._sample(every, generator).gather(-1, chosen)[..., 0]
