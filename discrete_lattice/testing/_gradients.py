"""The gradient of ``log_prob`` in a law's parameters."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints

from ._copies import rebuild, widen
from ._support import innermost
from ._table import Table

_STEPS = (1e-4, 1e-6)  # of the differences; a gradient has to agree with one
_ASIDE = 1e-3  # far enough from a kink that no step reaches it
_RELATIVE_ERROR = 1e-3
_POINTS, _MEMBERS = 6, 3  # each pair costs a backward pass


class _Parameter(NamedTuple):
    name: str
    tensor: Tensor
    constraint: Any
    is_discrete: bool


def gradients(table: Table) -> None:
    parameters = _parameters(table.original)
    real = [parameter for parameter in parameters if not parameter.is_discrete]
    points = table.at(table.landmarks(_POINTS))
    checked = [_agrees_with_differences(table, parameter, points) for parameter in real]
    if any(parameter.tensor.requires_grad for parameter in real):
        _require_centred_score(table, parameters)
    if not any(checked):
        raise NotImplementedError(f"{type(table.dist).__name__} has no differentiable parameter")


def _parameters(dist: Distribution) -> list[_Parameter]:
    """The parameters in ``arg_constraints``, of parts too, and all that requires grad."""
    found: dict[int, _Parameter] = {}

    def note(owner: Any, name: str, tensor: Tensor) -> Tensor:
        try:
            constraint = innermost(getattr(owner, "arg_constraints", {}).get(name))
            discrete = constraint is not None and constraint.is_discrete
        except NotImplementedError:
            constraint, discrete = None, False
        # Bounds are declared real so that they can be infinite, but they move by whole steps.
        declared = constraint is not None and name not in ("low", "high")
        wanted = declared or (tensor.requires_grad and id(tensor) not in found)
        if wanted and tensor.is_floating_point():
            found[id(tensor)] = _Parameter(name, tensor, constraint, discrete)
        return tensor

    rebuild(dist, note)
    return list(found.values())


def _agrees_with_differences(table: Table, parameter: _Parameter, points: Tensor) -> bool:
    """Whether the parameter has a gradient. Raises if that is wrong."""

    def log_prob(value: Tensor) -> Tensor:
        law = rebuild(
            table.original,
            lambda _, __, old: value if old is parameter.tensor else widen(old.detach()),
        )
        return law.log_prob(widen(table.values(points))).reshape(points.shape[:2])[:, members]

    members = torch.linspace(0, points.shape[1] - 1, _MEMBERS).long().unique().tolist()
    start, direction = parameter.tensor.detach().double(), _direction(parameter)
    asked = parameter.tensor.requires_grad
    try:
        slopes = _slopes(log_prob, start, direction)
    except RuntimeError:  # it goes through NumPy, or an operation that has no derivative
        if asked:
            raise
        return False
    if not asked and (not slopes.any() or (slopes.isnan().any() and _is_on_an_edge(parameter))):
        return False

    try:
        wrong, rates, kinked = _differences(table, log_prob, start, direction, slopes)
        if wrong.any() and kinked and slopes.isfinite().all():
            # Where several kinks meet, autograd may pick a side of each: look just beside them.
            start = start + _ASIDE * direction
            slopes = _slopes(log_prob, start, direction)
            wrong, rates, _ = _differences(table, log_prob, start, direction, slopes)
    except (ValueError, RuntimeError):  # a step left the parameter's domain
        return False
    if not wrong.any():
        return bool(slopes.any())
    row, column = wrong.nonzero()[0].tolist()
    where = table.describe(points[row, members[column]], members[column])
    if not slopes[row, column].isfinite():
        raise AssertionError(
            f"gradients: at {where}, the gradient in {parameter.name} is not finite"
        )
    raise AssertionError(
        f"gradients: at {where}, a change in {parameter.name} moves log_prob at the rate "
        f"{rates[row, column]:.6g}, but autograd gives {slopes[row, column]:.6g}"
    )


def _slopes(log_prob: Callable[[Tensor], Tensor], start: Tensor, direction: Tensor) -> Tensor:
    """Autograd's derivative of each score along the direction."""
    with torch.enable_grad():
        start = start.clone().requires_grad_()
        scores = log_prob(start)
        found = [(_gradient(score, [start])[0] * direction).sum() for score in scores.flatten()]
    return torch.stack(found).view(scores.shape)


@torch.no_grad()
def _differences(
    table: Table,
    log_prob: Callable[[Tensor], Tensor],
    start: Tensor,
    direction: Tensor,
    slopes: Tensor,
) -> tuple[Tensor, Tensor, bool]:
    """Which slopes no step bears out, the central differences, and whether there is a kink."""
    middle = log_prob(start)
    wrong = middle.isfinite()
    for step in _STEPS:
        ahead = (log_prob(start + step * direction) - middle).double() / step
        behind = (middle - log_prob(start - step * direction)).double() / step
        rounding = 100 * torch.finfo(middle.dtype).eps * middle.abs().clamp(min=1) / step
        slack = max(_RELATIVE_ERROR, 10 * table.tolerance) * slopes.abs() + 1e-6 + rounding
        # At a kink, any slope between the two sides is right. A side that is NaN says nothing.
        least, most = ahead.minimum(behind) - slack, ahead.maximum(behind) + slack
        wrong &= (slopes < least) | (slopes > most) | ~slopes.isfinite()
        if not wrong.any():
            break
    return wrong, (ahead + behind) / 2, bool(((ahead - behind).abs() > 10 * slack).any())


def _is_on_an_edge(parameter: _Parameter) -> bool:
    """As a rate of 0 is, where no gradient need exist."""
    ends = (getattr(parameter.constraint, end, math.inf) for end in ("lower_bound", "upper_bound"))
    return any((parameter.tensor == end).any() for end in (*ends, -math.inf, math.inf))


def _direction(parameter: _Parameter) -> Tensor:
    """A random change that keeps the parameter's signs, zeros and symmetry, unless it is free."""
    value = parameter.tensor.detach().double()
    generator = torch.Generator().manual_seed(0)
    weights = (torch.rand(value.shape, generator=generator) + 0.5).to(value)
    if value.dim() > 1 and value.shape == value.mT.shape and torch.allclose(value, value.mT):
        weights = (weights + weights.mT) / 2
    size = torch.ones_like(value) if parameter.constraint is constraints.real else value
    return (weights * size).masked_fill(~value.isfinite(), 0)


def _gradient(output: Tensor, inputs: list[Tensor]) -> list[Tensor]:
    if not output.requires_grad:
        return [torch.zeros_like(tensor) for tensor in inputs]
    return list(torch.autograd.grad(output, inputs, retain_graph=True, materialize_grads=True))


def _require_centred_score(table: Table, parameters: list[_Parameter]) -> None:
    """The pmf always sums to one, so the mean gradient of its log is zero.

    This follows the caller's own graph, and so sees a normaliser that the constructor detached.
    """
    possible = table.probs > 0
    points = torch.where(possible[..., None], table.points, table.at(table.landmarks(3))[1])
    with torch.enable_grad():
        scores = rebuild(table.original).log_prob(table.values(points)).reshape(possible.shape)
        # Off the simplex, or between two counts, a pmf need not sum to one.
        bound = _leaves(
            [p.tensor for p in parameters if p.is_discrete or p.constraint is constraints.simplex]
        )
        leaves = [leaf for key, leaf in _leaves([scores]).items() if key not in bound]
        if not leaves:
            return
        means = _gradient((scores * table.probs).sum(), leaves)
        # With these weights, the gradient has the score's own standard deviation.
        noise = torch.randn(4, *scores.shape, generator=torch.Generator().manual_seed(0))
        tries = [
            _gradient((scores * table.probs.sqrt() * z.to(scores)).sum(), leaves) for z in noise
        ]
    for leaf, mean, *others in zip(leaves, means, *tries):
        spread = torch.stack(others).square().mean(0).sqrt()
        wrong = ~(mean.abs() <= math.sqrt(table.tolerance) * (10 * spread + 1))
        if wrong.any():
            name = next((p.name for p in parameters if p.tensor is leaf), "a parameter")
            raise AssertionError(
                f"gradients: the gradient of log_prob in {name} has the mean {mean[wrong][0]:.6g} "
                "under the pmf, and not 0. Is the normaliser detached?"
            )


def _leaves(tensors: list[Tensor]) -> dict[int, Tensor]:
    """The tensors that ``backward`` would give a gradient, by their ids."""
    found = {id(tensor): tensor for tensor in tensors if tensor.is_leaf and tensor.requires_grad}
    seen: set[Any] = {None}
    stack: list[Any] = [tensor.grad_fn for tensor in tensors]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            stack.extend(parent for parent, _ in node.next_functions)
            if hasattr(node, "variable"):
                found[id(node.variable)] = node.variable
    return found
