"""The log mass of a unit cell under a correlated normal. Points are the rows of float64 tensors."""

import functools
import math
import warnings

import torch
from torch import Tensor

from ..numerics._special import LOG_SQRT_2PI, SQRT_HALF, legendre, log_normal_mass, ndtr
from ..numerics._tensors import concrete, piecewise

_DEPTH = 40  # what is e^-40 below the peak is left out
_SCRAMBLES = 4
_NEWTON_STEPS = 100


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


def quasi_monte_carlo(y: Tensor, tril: Tensor, count: int) -> Tensor:
    """An estimate from ``count`` fixed points, for y of shape (m, n) and factors (m, n, n).

    This is Genz's separation of variables with Botev's minimax tilting: each whitened coordinate is
    drawn from its interval given the earlier ones, about a mean that foresees the later ones.
    """
    n, diagonal = y.shape[-1], tril.diagonal(0, -2, -1)
    unit, middle, half = tril / diagonal[..., None], y / diagonal, 0.5 / diagonal
    (tilt, solved), u = _tilt(unit, middle, half), _points(n - 1, count).to(y)
    total = y.new_zeros(len(y), u.shape[1])
    shifts = (middle - tilt)[..., None]  # of the coordinates still to come, for each point
    for i in range(n):
        total = total + log_normal_mass(shifts[:, 0], half[:, i, None])
        if i < n - 1:
            x = _truncated_quantile(u[i], shifts[:, 0], half[:, i, None]) + tilt[:, i, None]
            total = total + tilt[:, i, None] * (tilt[:, i, None] / 2 - x)
            shifts = torch.addcmul(shifts[:, 1:], unit[:, i + 1 :, i, None], x[:, None], value=-1)
    estimates = total.view(len(y), _SCRAMBLES, -1).logsumexp(-1) - math.log(u.shape[1] / _SCRAMBLES)
    result = estimates.logsumexp(-1) - math.log(_SCRAMBLES)
    error = estimates.detach().std(-1) / math.sqrt(_SCRAMBLES)
    if concrete(error):
        # Far from the mass, an error that is small against the log itself is harmless.
        _judge((error - 1e-4 * result.detach().abs()).masked_fill(~solved, math.inf).max().item())
    return result


def _judge(error: float) -> None:
    advice = (
        "the covariance is thin against a unit cell. Raise num_points, or use AutoregressiveLattice"
    )
    if not error <= 0.25:
        raise ValueError(f"log_prob has a standard error over the limit of 0.25: {advice}")
    if error > 0.01:
        warnings.warn(f"log_prob has a standard error over 0.01: {advice}", RuntimeWarning, 2)


@functools.lru_cache(maxsize=8)
def _points(dimension: int, count: int) -> Tensor:
    """Scrambled Sobol points with their mirror images, which make the pmf exactly symmetric."""
    sets = []
    with torch.inference_mode(False):
        for seed in range(_SCRAMBLES):
            engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=seed)
            u = engine.draw(count // (2 * _SCRAMBLES), dtype=torch.float64).clamp(
                2**-31, 1 - 2**-31
            )
            sets += [u, 1 - u]
        return torch.cat(sets).T.contiguous()


def _truncated_mean(middle: Tensor, half: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of a standard normal on middle +- half, and its slope in ``middle``."""
    sign = torch.ones_like(middle).copysign(middle.detach())
    m = middle * sign
    near = ((m - half).clamp(max=0).square() / -2 - log_normal_mass(m, half, scaled=True)).exp()
    near, fall = near / math.sqrt(2 * math.pi), -(-2 * m * half).expm1()
    mean = near * fall
    slope = (mean * (mean - m) + half * near * (2 - fall)).clamp(0, 1)
    # Far out that formula cancels, and the variance, 1 - slope, is below 1 / distance^2.
    return sign * mean, torch.where(m > half + 100, 1 - (m - half) ** -2, slope).detach()


def _tilt(unit: Tensor, middle: Tensor, half: Tensor) -> tuple[Tensor, Tensor]:
    """Solve m = mean(middle - (U U^T - I) m) by Newton's method. The tilt is (U^T - I) m.

    Returns it, and whether the method converged. Without that, the estimate can be wild.
    """
    identity = torch.eye(middle.shape[-1]).to(middle)
    coupling = unit @ unit.mT - identity

    def residual(m: Tensor, blur: Tensor) -> tuple[Tensor, Tensor]:
        centre = middle - (coupling @ m[..., None])[..., 0] - (blur.square() - 1) * m
        mean, slope = _truncated_mean(centre / blur, half / blur)
        return m * blur - mean, slope

    def newton(m: Tensor, blur: Tensor) -> Tensor:
        miss, slope = residual(m, blur)
        own = blur + slope * (blur - 1 / blur)
        jacobian = (slope / blur)[..., None] * coupling.detach() + own.diag_embed()
        return -torch.linalg.solve_ex(jacobian, miss).result

    with torch.no_grad():
        m, lengths = torch.zeros_like(middle), 0.25 ** torch.arange(8).to(middle)[:, None, None]
        # An interval of many deviations makes the equation nearly piecewise linear, and Newton's
        # method cycle. So first widen each such coordinate's deviation, and narrow it by degrees.
        blur = half.clamp(min=1)
        for _ in range(_NEWTON_STEPS):
            tries = m + lengths * newton(m, blur)
            misses = residual(tries, blur)[0].norm(dim=-1, keepdim=True)
            miss, best = misses.nan_to_num(math.inf).min(0)
            m = tries.take_along_dim(best[None], 0)[0]
            close = miss / (1 + m.norm(dim=-1, keepdim=True))
            solved = (close < 1e-6) & (blur == 1).all(-1, keepdim=True)
            blur = torch.where(close < 0.03, (blur / 2).clamp(min=1), blur)
            if not concrete(solved) or solved.all():
                break
    # One more step, differentiated, makes the gradient that of the value returned.
    m = torch.where(solved, m + newton(m, torch.ones_like(m)), m)
    return ((unit.mT - identity) @ m[..., None])[..., 0], solved[:, 0]


def _truncated_quantile(u: Tensor, middle: Tensor, half: Tensor) -> Tensor:
    """The quantile of a standard normal on middle +- half."""

    def bulk(u: Tensor, m: Tensor, h: Tensor) -> Tensor:
        return -torch.special.ndtri(torch.lerp(ndtr(h - m), ndtr(-h - m), u))

    def tail(u: Tensor, m: Tensor, h: Tensor) -> Tensor:
        # The tail is erfcx(x / sqrt 2) exp(-x^2 / 2) / 2, and each pass gains a factor of x^2.
        near, far = (torch.special.erfcx(x * SQRT_HALF) for x in (m - h, m + h))
        level, x = torch.lerp(near, far * (-2 * m * h).exp(), u), m - h
        for _ in range(4):
            x = ((m - h).square() + 2 * (torch.special.erfcx(x * SQRT_HALF) / level).log()).sqrt()
        return x

    sign = torch.ones_like(middle).copysign(middle.detach())
    args = 0.5 + sign * (u - 0.5), sign * middle, half
    return sign * piecewise(
        args[1] > half + 20, args, (tail, (0.5, 30.0, 1.0)), (bulk, (0.5, 0.0, 1.0))
    )
