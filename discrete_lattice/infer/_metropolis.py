import contextlib
import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro.infer import NUTS
from pyro.infer.mcmc.mcmc_kernel import MCMCKernel
from torch import Tensor

from ._density import Density, Values, is_integer
from ._moves import JointMove, SiteMoves

_START_TRIES = 300


class LatticeMetropolis(MCMCKernel):
    """A kernel for ``pyro.infer.MCMC`` that samples integer latents, bounded or not.

    Each step moves the integer sites by Metropolis with DG proposals, whose sizes adapt during
    warm-up only, and then the continuous sites by one step of NUTS. Members of a plate move in
    parallel; other coordinates take turns, up to 32 a site in each step. The model's sites and
    their shapes must not depend on the latents.

    >>> from discrete_lattice import DG
    >>> def model():
    ...     count = pyro.sample("count", DG(0.0, 100.0))
    ...     pyro.sample("seen", DG(count, 0.5), obs=torch.tensor(-40.0))
    >>> mcmc = pyro.infer.MCMC(LatticeMetropolis(model), 100, disable_progbar=True)
    >>> mcmc.run()
    >>> mcmc.get_samples()["count"].median()
    tensor(-40.)

    :param model: A Pyro model. ``initial_params`` given to ``MCMC`` are values of its sites, as
        the model sees them; some may be left out.
    :param continuous_kernel: ``NUTS``, ``HMC``, or a ``functools.partial`` of one with options.
    """

    _current: Any
    _inner: Any

    def __init__(
        self, model: Callable[..., Any], continuous_kernel: Callable[..., Any] = NUTS
    ) -> None:
        super().__init__()
        self.model, self._continuous_kernel = model, continuous_kernel
        # MCMC maps draws through these. Ours are constrained already.
        self.transforms: dict[str, Any] = {}
        self._given: Values = {}
        self.cleanup()

    @property
    def initial_params(self) -> Values:
        return self._given if self._current is None else self._current.values

    @initial_params.setter
    def initial_params(self, params: Values) -> None:
        self._given = params or {}

    def setup(self, warmup_steps: int, *args: Any, **kwargs: Any) -> None:
        self.cleanup()
        self._warmup_steps, self._model = (
            warmup_steps,
            functools.partial(self.model, *args, **kwargs),
        )
        first = self._evaluate({}, given=self._given)
        if not first.state:
            raise ValueError("model has no latent site to sample")
        if unknown := self._given.keys() - first.state.keys():
            raise ValueError(f"initial_params names {sorted(unknown)}, which are not latent sites")
        self._integers = [name for name in first.state if is_integer(first.sites[name]["fn"])]
        self._current = self._find_start(first)
        self._sites = [SiteMoves(name, self._current) for name in self._integers]
        self._joint = JointMove(self._sites)
        if free := self._continuous(self._current):
            self._inner = self._continuous_kernel(potential_fn=self._potential)
            self._inner.initial_params = free
            self._inner.setup(warmup_steps)

    def sample(self, params: Values) -> Values:
        adapt, current = self._steps < self._warmup_steps, self._current
        if self._steps == self._warmup_steps:
            self._accepted, self._moves = 0.0, 0
        self._steps += 1
        for site in self._sites:
            current, rates = site.sweep(current, self._evaluate, adapt)
            self._accepted, self._moves = self._accepted + sum(rates), self._moves + len(rates)
        if self._joint.size > 1:
            current = self._joint.move(current, self._evaluate, adapt)
        self._current = current
        if self._inner is not None:
            self._inner.clear_cache()  # its potential has changed with the integers
            moved = self._inner.sample({k: v.clone() for k, v in self._continuous(current).items()})
            self._current = self._evaluate(
                {**current.state, **{k: v.detach() for k, v in moved.items()}}
            )
        return self._current.values

    def logging(self) -> OrderedDict[str, str]:
        inner = {} if self._inner is None else self._inner.logging()
        return OrderedDict({"integer acc.": f"{self._accepted / max(self._moves, 1):.3f}", **inner})

    def diagnostics(self) -> dict[str, Any]:
        inner = {} if self._inner is None else self._inner.diagnostics()
        return {"integer acceptance rate": self._accepted / max(self._moves, 1), **inner}

    def cleanup(self) -> None:
        self._current = self._inner = None
        self._steps, self._accepted, self._moves = 0, 0.0, 0

    def _evaluate(
        self,
        state: Values,
        fallback: Values | None = None,
        given: Values | None = None,
        grad: bool = False,
    ) -> Density:
        # A proposal may make an observation impossible, which must score -inf and not raise.
        validating = pyro.distributions.is_validation_enabled()
        lenient = pyro.validation_enabled(False) if validating else contextlib.nullcontext()
        with lenient, torch.set_grad_enabled(grad):
            return Density(self._model, state, fallback, given)

    def _continuous(self, density: Density) -> Values:
        return {name: value for name, value in density.state.items() if name not in self._integers}

    def _potential(self, free: Values) -> Tensor:
        return -self._evaluate({**self._current.state, **free}, grad=True).total()

    def _find_start(self, current: Density) -> Density:
        """Search from the prior's draw, with steps of many sizes, for a state that is possible."""
        sites = [SiteMoves(name, current) for name in self._integers]
        for attempt in range(_START_TRIES):
            if current.total().isfinite():
                return current
            if (fresh := self._evaluate({}, given=self._given)).total().isfinite():
                return fresh
            for site in sites:
                site.log_step.fill_(attempt % 10)
                current, _ = site.sweep(current, self._evaluate, adapt=False)
        impossible = [name for name, f in current.factors.items() if not f.isfinite().all()]
        if impossible:
            raise ValueError(
                f"found no start at which {impossible} is possible: give MCMC initial_params"
            )
        return current
