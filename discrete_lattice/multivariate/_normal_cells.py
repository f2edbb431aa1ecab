"""The log mass of a unit cell under a bivariate normal."""

import math

import torch
from torch import Tensor

from ..numerics._special import LOG_SQRT_2PI, legendre, log_normal_mass

_DEPTH = 40  # what is e^-40 below the peak is left out


def bivariate(y: Tensor, covariance: Tensor) -> Tensor:
    """By quadrature, for y of shape (m, 2) and covariances of shape (m, 2, 2).

    The sum w and the difference t of the standardised coordinates are independent. In them the cell
    is a parallelogram, whose sides have slopes of at most 1 against t. The mass across it at each t
    is exact; t is integrated in pieces, which end at the corners and where the sides pass nearest
    to the origin or leave the disc that holds the mass.
    """
    sd = covariance.diagonal(0, -2, -1).sqrt()
    rho = covariance[:, 0, 1, None] / sd.prod(-1, keepdim=True)
    sign = torch.ones_like(rho).copysign(rho.detach())
    a, b = ((1 + sign * rho) / 2).sqrt(), ((1 - sign * rho) / 2).sqrt()
    (y1, y2), (h1, h2) = (y / sd).split(1, -1), (0.5 / sd).split(1, -1)
    w0, t0 = (y1 + sign * y2) / (2 * a), (y1 - sign * y2) / (2 * b)
    # The corners in order, as offsets from the centre, which keeps the digits of a small cell.
    e1, e2 = torch.cat([h1, h1, -h1, -h1], -1), torch.cat([h2, -h2, -h2, h2], -1)
    w, t = (e1 + e2) / (2 * a), (e1 - e2) / (2 * b)
    dw, dt = w.roll(-1, -1) - w, t.roll(-1, -1) - t

    with torch.no_grad():
        length = dw.square() + dt.square()
        foot = -((w0 + w) * dw + (t0 + t) * dt) / length
        line = ((w0 + w) * dt - (t0 + t) * dw).square() / length
        nearest = (line + (foot - foot.clamp(0, 1)).square() * length).amin(-1, keepdim=True)
        disc = nearest * ((y1.abs() > h1) | (y2.abs() > h2)) + 2 * _DEPTH
        chord = ((disc - line).clamp(min=0) / length).sqrt()
        along = torch.stack([foot - chord, foot, foot + chord], -1).clamp(0, 1)
        poles = torch.cat([-disc.sqrt(), 0 * disc, disc.sqrt()], -1) - t0
    cuts = (t[..., None] + along * dt[..., None]).flatten(1)
    cuts = torch.cat([cuts, poles.clamp(t[:, 3:], t[:, 1:2])], -1).sort(-1).values

    nodes, weights = legendre(20, y)
    widths = cuts.diff(dim=-1)[..., None]
    offset, weights = (
        (cuts[:, :-1, None] + widths * nodes).flatten(1),
        (widths * weights).flatten(1),
    )
    low, high = (
        (-h1 - b * offset).maximum(b * offset - h2),
        (h1 - b * offset).minimum(h2 + b * offset),
    )
    empty = (high <= low) | (weights == 0)
    half = ((high - low) / (2 * a)).masked_fill(empty, 1)
    terms = log_normal_mass(w0 + (low + high) / (2 * a), half) - (t0 + offset).square() / 2
    peak = terms.detach().masked_fill(empty, -math.inf).amax(-1, keepdim=True)
    scaled = (terms - peak).clamp(max=0).exp().masked_fill(high <= low, 0)
    return (scaled * weights).sum(-1).log() + peak[:, 0] - LOG_SQRT_2PI
