"""The parameter at which a law has a given mean step."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..numerics._arguments import require
from ..numerics._tensors import concrete

_STEP = 1e-5  # of a central difference, whose error is then about 1e-10
_MOST_STEPS, _TRACED_STEPS = 100, 6


def solve_mean_l1(mean_l1: Callable[[Tensor], Tensor], target: Tensor, guess: Tensor) -> Tensor:
    """The positive x at which the rising function ``mean_l1(x)`` is ``target``.

    Newton's method on the logs of both. The last step is differentiated, which at a root gives the
    inverse function's derivative.
    """

    def newton(x: Tensor, goal: Tensor) -> Tensor:
        with torch.no_grad():
            less, here, more = mean_l1(torch.stack([x * (1 - _STEP), x, x * (1 + _STEP)])).log()
        step = (goal.log() - here) * (2 * _STEP / (more - less))
        return torch.where(step.isfinite(), step, (goal.detach().log() - here).sign()).clamp(-1, 1)

    x, step = guess.detach(), torch.zeros_like(target)
    for _ in range(_MOST_STEPS if concrete(x) else _TRACED_STEPS):
        step = newton(x, target.detach())
        x = x * step.exp()
        if concrete(x) and not (step.abs() > 1e-7).any():
            break
    require(~(step.abs() > 1e-7), "mean_l1", "a mean step that the family can have", target)
    return x * newton(x, target).exp()
