import functools
import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.infer import NUTS
from pyro.infer.mcmc.mcmc_kernel import MCMCKernel
from torch import Tensor

from ._chains import Chains
from ._guards import MixingWarning, problems
from ._labels import Labelling
from ._resources import isolated, new_generator
from ._run import Values
from ._sampler import Sampler

_TRIAL_SIZE, _TRIAL_AGREEMENT = 400, 1.04  # what the chains must show before any draw is given
_RETIRED = {"_current", "_joint", "_model", "_sites"}  # in the pickles of 0.1.0
_REAL_MOVES = ("hamiltonian", "real steps")


class LatticeMetropolis(MCMCKernel):
    """The chains of :class:`LatticeMCMC`, as a kernel for ``pyro.infer.MCMC``.

    Setting up tempers a population, learns the moves and tries them, with a
    :class:`MixingWarning` if they do not mix. Draws then come from its chains in turn, each after a
    further step of ``continuous_kernel`` on the reals.

    >>> import pyro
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

    _sampler: Any
    _inner: Any
    _turn: int
    _warnings: list[str]

    def __init__(
        self, model: Callable[..., Any], continuous_kernel: Callable[..., Any] = NUTS
    ) -> None:
        super().__init__()
        self.model, self._continuous_kernel = model, continuous_kernel
        self.transforms = Labelling()  # draws are constrained already
        self._given: Values = {}
        self.cleanup()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sampler": None, "_inner": None, "transforms": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in state.keys() - _RETIRED})
        self.transforms = Labelling()
        self.cleanup()

    @property
    def initial_params(self) -> Values:
        return self._given if self._sampler is None else self._current()

    @initial_params.setter
    def initial_params(self, params: Values) -> None:
        self._given = params or {}

    def setup(self, warmup_steps: int, *args: Any, **kwargs: Any) -> None:
        self.cleanup()
        rng = new_generator(None)
        with isolated(rng):
            sampler = Sampler(functools.partial(self.model, *args, **kwargs), self._given, rng)
            sampler.warn_if_unbatched()
            sampler.start()
            found = sampler.draw_enough(_TRIAL_SIZE, _TRIAL_AGREEMENT)
            self._warnings = problems(sampler, sampler.stacked(), found, _TRIAL_SIZE)
        for note in self._warnings:
            warnings.warn(note, MixingWarning, stacklevel=2)
        self._sampler, self._values, sampler.draws = sampler, sampler.draws[-1][:, :-1], []
        if sampler.model.integers < sampler.model.size:
            self._inner = self._continuous_kernel(potential_fn=self._potential)
            self._inner.initial_params = self._reals()
            with np.errstate(all="ignore"):
                self._inner.setup(warmup_steps)

    def sample(self, params: Values) -> Values:
        sampler = self._sampler
        self._turn = (self._turn + 1) % sampler.num_chains
        with np.errstate(all="ignore"):
            if self._turn == 0:
                self._values = sampler.step()[:, :-1]
            if self._inner is not None:
                self._inner.clear_cache()  # its potential has changed with the chain
                state = self._with(self._inner.sample(self._reals())["reals"])
                sampler.chains.states[self._turn] = state[0]
                sampler.chains.terms[self._turn] = sampler.chains.evaluate(state)[0]
                self._values[self._turn] = sampler.density.values(state)[0]
        return self._current()

    def logging(self) -> OrderedDict[str, str]:
        inner = {} if self._inner is None else self._inner.logging()
        return OrderedDict({"integer acc.": f"{self._acceptance():.3f}", **inner})

    def diagnostics(self) -> dict[str, Any]:
        inner = {} if self._inner is None else self._inner.diagnostics()
        return {"integer acceptance rate": self._acceptance(), "warnings": self._warnings, **inner}

    def cleanup(self) -> None:
        self._sampler = self._inner = None
        self._turn = 0
        self._warnings = []

    def _acceptance(self) -> float:
        """The share accepted of all moves of integers, single or joint."""
        if self._sampler is None or not self._sampler.model.integers:
            return 0.0
        counts = self._sampler.mixer.acceptance
        accepted, calls = np.sum([counts[name] for name in counts if name not in _REAL_MOVES], 0)
        return float(accepted / calls)

    def _current(self) -> Values:
        return self._sampler.model.unpack(torch.from_numpy(self._values[self._turn]))

    def _reals(self) -> Values:
        sampler = self._sampler
        return {"reals": torch.tensor(sampler.chains.states[self._turn, sampler.model.integers :])}

    def _with(self, reals: Tensor) -> np.ndarray:
        """The present chain's state with other reals, as a batch of one."""
        integers = self._sampler.chains.states[self._turn, : self._sampler.model.integers]
        return np.append(integers, reals.detach().numpy())[None]

    def _potential(self, free: Values) -> Tensor:
        """Minus the log density, as a tensor that has the right gradient."""
        chains: Chains = self._sampler.chains
        reals, state = free["reals"], self._with(free["reals"])
        slope = torch.tensor(chains.gradient(state)[0])
        return -(chains.evaluate(state).sum() + slope @ (reals - reals.detach()))
