"""A normal law that resembles a correlated normal cut to a unit cell, to draw from in its place.

Expectation propagation (Cunningham, Hennig and Lacoste-Julien, 2011) replaces the cut in each
coordinate by a "site", exp(shift x - precision x^2 / 2). Here x is measured from the cell's centre.
An error in this file would make the estimate noisier, and would not bias it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..numerics._special import legendre
from ..numerics._tensors import concrete

# Sites get this share of their precision: a proposal should be wider than its target.
_SHARPNESS = 0.8
# All sites move at once, and so only this share of the way.
_DAMPING = 0.6
# After the usual number, a usable proposal will do: rounding may keep it from settling.
_MAX_SWEEPS, _USUAL_SWEEPS = 400, 60
# Of the largest move of a mean, in deviations: where sweeps stop, and where a proposal is usable.
_SETTLED, _USABLE = 1e-7, 0.05
_DEPTH = 20  # a moment leaves out what is e^-20 below the peak


class Proposal(NamedTuple):
    """Given the earlier ones, the whitened z_i is normal about ``offsets_i + slopes_i @ z``."""

    offsets: Tensor
    slopes: Tensor
    deviations: Tensor
    usable: Tensor  # whether the sites have settled. If not, an estimate can be wild


def propose(y: Tensor, tril: Tensor) -> Proposal:
    """For the cells about y, of shape (m, n), and the normals ``tril @ z``.

    From the last coordinate back, ``exp(linear @ z - z @ quadratic @ z / 2)`` is what the later
    sites say of the earlier coordinates.
    """
    precisions, shifts, usable = _sites(y, tril)
    n = y.shape[-1]
    quadratic, linear = torch.zeros_like(tril), torch.zeros_like(y)
    offsets, slopes, variances = [], [], []
    for i in reversed(range(n)):
        variance, coupling = 1 / (1 + quadratic[:, i, i:].clamp(min=0)), quadratic[:, i, :i]
        offset, slope = variance * linear[:, i:], -variance * coupling
        # With z_i integrated out, x_i is normal about `centre + weights @ z`, and meets its site.
        own, precision = tril[:, i, i, None], precisions[:, i, None]
        centre, weights = own * offset - y[:, i, None], tril[:, i, :i] + own * slope
        blur = 1 + precision * own.square() * variance
        linear = linear[:, :i] - offset * coupling
        linear = linear + (shifts[:, i, None] - precision * centre) / blur * weights
        quadratic = quadratic[:, :i, :i] + slope[:, None] * coupling[..., None]
        quadratic = quadratic + (precision / blur * weights)[:, None] * weights[..., None]
        offsets.append(offset)
        slopes.append(torch.nn.functional.pad(slope, (0, n - i)))
        variances.append(variance)
    deviations = torch.cat(variances[::-1], 1).sqrt()
    return Proposal(torch.cat(offsets[::-1], 1), torch.stack(slopes[::-1], 1), deviations, usable)


def _sites(y: Tensor, tril: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The sites' precisions and shifts, and whether they have settled."""
    identity = torch.eye(y.shape[-1], dtype=y.dtype, device=y.device)
    whiten = torch.linalg.solve_triangular(tril, identity, upper=False)
    inverse = whiten.mT @ whiten

    def pull(x: Tensor) -> Tensor:
        return (whiten.mT @ (whiten @ (x + y)[..., None]))[..., 0]

    precisions, shifts, present = torch.zeros_like(y), torch.zeros_like(y), -y
    for sweep in range(_MAX_SWEEPS if concrete(y) else _USUAL_SWEEPS):
        # The mean is corrected, not solved for afresh, which would square the condition number.
        covariance = torch.linalg.inv_ex(inverse + precisions.diag_embed()).inverse
        residual = shifts - precisions * present - pull(present)
        present = present + (covariance @ residual[..., None])[..., 0]
        # Each coordinate's law under all sites but its own, in a form that subtracts no precisions.
        variance = covariance.diagonal(0, -2, -1) / (covariance * inverse).sum(-1)
        centre = present - variance * pull(present)

        mean, cut_variance = _cut_moments(centre, variance)
        precision = _SHARPNESS * (1 / cut_variance - 1 / variance).clamp(min=0)
        shift = mean * precision + (mean - centre) / variance
        precisions, shifts = precisions.lerp(precision, _DAMPING), shifts.lerp(shift, _DAMPING)
        move = ((mean - present).abs() / cut_variance.sqrt()).amax(-1)
        if concrete(move) and not (move > (_SETTLED if sweep < _USUAL_SWEEPS else _USABLE)).any():
            break
    return precisions, shifts, move < _USABLE


def _cut_moments(centre: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a normal cut to -1/2..1/2, by quadrature: closed forms cancel."""
    peak = centre.clamp(-0.5, 0.5)
    gap, depth = peak - centre, 2 * _DEPTH * variance
    reach = depth / ((gap.square() + depth).sqrt() + gap.abs())
    low, high = (-reach).maximum(-0.5 - peak), reach.minimum(0.5 - peak)
    nodes, weights = legendre(32, centre)
    t = low[..., None] + (high - low)[..., None] * nodes
    masses = weights * (-t * (t + 2 * gap[..., None]) / (2 * variance[..., None])).exp()
    masses = masses / masses.sum(-1, keepdim=True)
    mean = (masses * t).sum(-1)
    return peak + mean, (masses * (t - mean[..., None]).square()).sum(-1)
