"""A Pyro model's log density, site by site, at given values of its latents."""

import math
from collections.abc import Callable
from typing import Any

import torch
from pyro import poutine
from pyro.distributions.util import scale_and_mask
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor
from torch.distributions import biject_to, constraints

from ..numerics._arguments import exact_limit

Values = dict[str, Tensor]


class Density(Messenger):
    """One run of a model, with integers as they are and continuous latents unconstrained.

    Transforms are found anew in each run, as a support may depend on another latent. A latent
    without a value gets one: an integer from its prior, a continuous one near the origin.

    :ivar factors: Each site's log density, elementwise, with the Jacobian if it has one.
    :ivar values: Each latent's value, as the model saw it.
    """

    def __init__(
        self,
        model: Callable[[], Any],
        state: Values,
        fallback: Values | None = None,
        given: Values | None = None,
    ) -> None:
        super().__init__()
        self.state, self._fallback, self._given = dict(state), fallback or {}, given or {}
        self.factors: Values = {}
        self.values: Values = {}
        self.sites: dict[str, Any] = {}
        self._extra: Values = {}
        with poutine.block(), self:
            model()

    def total(self) -> Tensor:
        return sum((factor.sum() for factor in self.factors.values()), torch.zeros(()))

    def _pyro_sample(self, msg: Any) -> None:
        name, fn = msg["name"], msg["fn"]
        if site_is_subsample(msg):
            if fn.subsample_size is not None and fn.subsample_size < fn.size:
                raise ValueError(
                    f"plate {name!r} is subsampled, which MCMC cannot be: use it whole"
                )
            return
        if msg["is_observed"] or msg["value"] is not None:
            return
        if name not in self.state:
            self.state[name] = self._first_value(name, fn)
        value = self.state[name]
        if not is_integer(fn):
            transform = biject_to(fn.support)
            free, value = value, transform(value)
            jacobian = transform.log_abs_det_jacobian(free, value)
            self._extra[name] = jacobian.reshape(*fn.batch_shape, -1).sum(-1)
        elif not (ok := _allowed(fn, value)).all():
            # The move will be refused, but the model must not see it: it may be an index.
            self._extra[name] = torch.zeros(ok.shape, device=ok.device).masked_fill(~ok, -math.inf)
            keep = ok.reshape(ok.shape + (1,) * fn.event_dim)
            value = torch.where(keep, value, self._fallback.get(name, value))
        msg["value"] = self.values[name] = value

    def _pyro_post_sample(self, msg: Any) -> None:
        if site_is_subsample(msg) or msg["mask"] is False or msg["infer"].get("_deterministic"):
            return
        name, fn, value = msg["name"], msg["fn"], msg["value"]
        if name in self.sites:
            raise ValueError(f"the model has two sites named {name!r}: rename one")
        self.sites[name] = msg
        log_prob = fn.log_prob(value)
        if _has_moving_ends(fn):  # without validation, many of torch's ignore their support
            log_prob = log_prob.masked_fill(~fn.support.check(value), -math.inf)
        factor = scale_and_mask(log_prob, msg["scale"], msg["mask"]) + self._extra.get(name, 0)
        self.factors[name] = factor.masked_fill(factor.isnan(), -math.inf)

    def _first_value(self, name: str, fn: Any) -> Tensor:
        value = fn.sample().detach()
        if name in self._given:
            given = torch.as_tensor(self._given[name]).to(value).expand_as(value)
            return given if is_integer(fn) else biject_to(fn.support).inv(given)
        if is_integer(fn):
            return value
        return torch.rand_like(biject_to(fn.support).inv(value)) * 4 - 2


def _innermost(support: Any) -> Any:
    return _innermost(support.base_constraint) if hasattr(support, "base_constraint") else support


def is_integer(fn: Any) -> bool:
    support = _innermost(fn.support)
    if support is constraints.one_hot or isinstance(support, constraints.multinomial):
        raise ValueError(f"a {type(fn).__name__} latent has no free coordinates: use Categorical")
    return support.is_discrete


def _has_moving_ends(fn: Any) -> bool:
    """Whether the support is an interval that may depend on a latent, as a binomial's does."""
    while hasattr(fn, "base_dist") and not hasattr(fn, "transforms"):
        if hasattr(fn, "_mask"):
            return False
        fn = fn.base_dist
    try:
        support = _innermost(fn.support)
    except NotImplementedError:
        return False
    return any(
        isinstance(getattr(support, end, None), Tensor) for end in ("lower_bound", "upper_bound")
    )


def _allowed(fn: Any, value: Tensor) -> Tensor:
    if (
        value.is_floating_point()
        and value.numel()
        and value.abs().max() >= exact_limit(value.dtype)
    ):
        raise ValueError(f"an integer latent has outgrown {value.dtype}: use float64 parameters")
    return fn.support.check(value)
