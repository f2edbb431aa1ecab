"""One run of a Pyro model at chosen latents, and the terms of its log density."""

import math
from collections.abc import Callable
from typing import Any

import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.distributions.util import broadcast_shape
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from ..numerics._torch import validation_off
from ._latents import Latent
from ._sites import Site, either, residual, surely

Values = dict[str, Tensor]
Key = tuple[str, str]  # a site's name, and the role of some of its terms

# The roles. Chains start from the PRIOR terms, and the others are tempered in.
PRIOR, DATA, EQUALITY, FLAT = "prior", "data", "equality", "flat"


class UnsupportedModel(ValueError):
    """A fault of the model as a whole, where other exceptions only rule out one state."""


class Run(Messenger):
    """:param choose: Gives a latent site's description and its coordinates."""

    def __init__(
        self, function: Callable[[], Any], choose: Callable[[str, Site], tuple[Latent, Tensor]]
    ) -> None:
        super().__init__()
        self._choose = choose
        self.free: Values = {}
        self.values: Values = {}
        self._observed: dict[str, tuple[Site, Tensor]] = {}
        self._latent: dict[str, tuple[Site, Latent, Tensor | None, Tensor | None]] = {}
        with validation_off(), poutine.block(), self:
            function()

    def _pyro_sample(self, msg: Any) -> None:
        name, law = msg["name"], msg["fn"]
        if site_is_subsample(msg):
            if msg["value"] is None and (law.subsample_size or law.size) < law.size:
                raise UnsupportedModel(
                    f"plate {name!r} is subsampled, which MCMC cannot be: use it whole"
                )
            return
        if name in self._observed or name in self._latent:
            raise UnsupportedModel(f"the model has two sites named {name!r}: rename one")
        site = Site(msg)
        if msg["value"] is None and isinstance(site.law, dist.Delta):  # a function of other sites
            msg["value"] = site.law.v.expand(site.value_shape)
        if msg["value"] is None:
            latent, self.free[name] = self._choose(name, site)
            value, jacobian, distance = latent.decode(site, self.free[name])
            # `Arithmetic` keeps this from narrowing a float.
            msg["value"] = self.values[name] = value.to(latent.example.dtype)
            self._latent[name] = site, latent, jacobian, distance
        elif site.mask is not False:
            self._observed[name] = site, torch.as_tensor(msg["value"])

    def terms(self, soft: bool = False) -> dict[Key, Tensor]:
        """The log density, element by element.

        :param soft: Leave the data's density out, and score only how far they are from possible.
        """
        terms = {}
        for name in self._latent:
            for role, term in self._latent_terms(name, soft).items():
                terms[name, role] = term
        for name, (site, value) in self._observed.items():
            log_prob, impossible, inside = site.score(value, decoded=False)
            is_equality = isinstance(site.law, dist.Delta)
            if soft:
                distance = site.fold((value.double() - inside.double()).abs(), torch.sum)
                term = _penalty(log_prob, impossible, distance if is_equality else distance + 1)
            else:
                term = _rule_out(log_prob * site.scale if site.is_scaled else log_prob, impossible)
            if site.mask is not None:
                term = torch.where(site.mask, term, 0)
            role = EQUALITY if is_equality else DATA
            terms[name, role] = term.expand(broadcast_shape(term.shape, site.shape))
        return terms

    def _latent_terms(self, name: str, soft: bool) -> dict[str, Tensor]:
        """The law that chains start from, and what turns it into the site's part of the density."""
        site, latent, jacobian, distance = self._latent[name]
        log_prob, impossible, _ = site.score(self.values[name], decoded=True)
        impossible = either(impossible, None if distance is None else distance > 0)
        mask = None if site.mask is None else torch.as_tensor(site.mask, device=log_prob.device)
        # Scales and masks apply to the model's density, and not to our change of coordinates.
        whole = _rule_out(log_prob if jacobian is None else log_prob + jacobian, impossible)
        terms = {PRIOR: whole.expand(site.shape)}
        if site.is_scaled:
            extra = log_prob * (site.scale - 1)
            terms[DATA] = (extra if mask is None else extra * mask).expand(site.shape)
        if latent.centre is not None:
            stand_in = latent.log_prob_near_centre(self.free[name])
            if soft:
                steps = torch.ones_like(log_prob) if distance is None else distance + 1
                miss = _penalty(log_prob, impossible, steps)
                return {PRIOR: stand_in, DATA: miss.expand(site.shape)}
            whole = whole + terms.get(DATA, 0) - (0 if mask is None else log_prob * ~mask)
            return {PRIOR: stand_in, DATA: whole - stand_in.reshape(*site.shape, -1).sum(-1)}
        if mask is not None:
            flat = ~mask if latent.flat is None else latent.flat
            terms[FLAT] = torch.where(flat, -log_prob, 0).expand(site.shape)
        return {
            role: torch.zeros_like(x) if soft and role != PRIOR else x for role, x in terms.items()
        }

    def residuals(self) -> Values:
        """By how much each number of each ``Delta`` misses its observation."""
        gaps = {}
        for name, (site, value) in self._observed.items():
            if isinstance(site.law, dist.Delta):
                gap = residual(site.law, value)
                if site.mask is not None:
                    wider = (..., *[None] * len(site.law.event_shape))
                    gap = torch.where(site.mask[wider], gap, 0)
                gaps[name] = gap.expand(broadcast_shape(gap.shape, site.value_shape))
        return gaps


def _penalty(log_prob: Tensor, impossible: Tensor | None, distance: Tensor) -> Tensor:
    failed = ~log_prob.isfinite()
    return torch.where(
        failed if impossible is None else failed | impossible, -distance.nan_to_num(1, 1), 0
    )


def _rule_out(log_prob: Tensor, impossible: Tensor | None) -> Tensor:
    if impossible is None or surely(~impossible):
        return log_prob
    return torch.where(impossible, -math.inf, log_prob)
