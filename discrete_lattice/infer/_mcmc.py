import functools
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from pyro.ops.stats import hpdi
from torch import Tensor
from tqdm.auto import tqdm

from ._diagnostics import mixing
from ._guards import MixingWarning, by_site, problems
from ._resources import isolated, new_generator
from ._run import Values
from ._sampler import Sampler

_WANTED = 1000  # effective draws of every latent, when their number is left to the sampler
_LEAST = 400  # and when it is not
_VAGUE_EVIDENCE = 0.5  # a standard error
_FORMAT = 1  # of pickles


class LatticeMCMC:
    """The posterior of a Pyro model with integer latents, real ones or both, in one call.

    It needs no start and no tuning. A population is tempered from the prior, and then many chains
    move at once, by steps that are learned from it. A :class:`MixingWarning` names any site whose
    draws should not be trusted. The model's sites and their shapes must not depend on the latents.

    >>> import pyro, pyro.distributions as dist
    >>> def model():
    ...     z = pyro.sample("z", dist.Poisson(torch.tensor([100.0, 200.0, 300.0])).to_event(1))
    ...     pyro.sample("total", dist.Delta(z.sum()), obs=torch.tensor(480.0))
    >>> mcmc = LatticeMCMC(model, seed=0, disable_progbar=True)
    >>> mcmc.run()
    >>> mcmc.get_samples()["z"].mean(0).round()
    tensor([ 80., 160., 240.])

    :param model: A Pyro model.
    :param num_samples: The draws of each chain. By default chains run until every latent has 1,000
        effective draws and an R-hat of at most 1.01, or to 2,000 draws each.
    :param num_chains: By default from 128 for a small model to 8 for one that cannot be batched,
        and fewer if ``num_samples`` is large. The tempered population is at least as large.
    :param warmup_steps: The steps, after tempering, in which moves still adapt. By default 24.
    :param initial_params: Values of some latents, as the model sees them, without a dimension for
        chains. Only a prior that cannot be sampled needs them. They are also the start if tempering
        finds none.
    :param seed: Fixes the run, and leaves the global generators as they were. Without it, one
        number is drawn from torch's.
    :param disable_progbar: Show no progress.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        num_samples: int | None = None,
        *,
        num_chains: int | None = None,
        warmup_steps: int | None = None,
        initial_params: Mapping[str, Any] | None = None,
        seed: int | None = None,
        disable_progbar: bool = False,
    ) -> None:
        if not callable(model):
            raise TypeError(f"model must be a Pyro model, not a {type(model).__name__}")
        if not isinstance(initial_params, Mapping | None):
            raise TypeError("initial_params must be a dict from the names of latents to values")
        self.model, self.initial_params = model, initial_params
        self.num_samples = _count("num_samples", num_samples, 1)
        self.num_chains = _count("num_chains", num_chains, 1)
        self.warmup_steps = _count("warmup_steps", warmup_steps, 0)
        self.seed, self.disable_progbar = _count("seed", seed, 0), disable_progbar
        self._format = _FORMAT
        self._result: dict[str, Any] | None = None

    def run(self, *args: Any, **kwargs: Any) -> None:
        """Draw from the posterior of ``model(*args, **kwargs)``. Ctrl-C keeps the draws so far."""
        rng, notes, found = new_generator(self.seed), [], None
        function = functools.partial(self.model, *args, **kwargs)
        with isolated(rng):
            given = dict(self.initial_params or {})
            sampler = Sampler(function, given, rng, self.num_chains, self.num_samples)
            sampler.warn_if_unbatched()
            layout = "LatticeMCMC: {elapsed}{postfix}"
            with tqdm(bar_format=layout, disable=self.disable_progbar, miniters=1) as progress:

                def report(stage: str) -> None:
                    progress.set_postfix_str(stage, refresh=False)
                    progress.update()

                sampler.report = report
                sampler.start(self.warmup_steps)
                try:
                    if self.num_samples is None:
                        # The more marginals, the more draws it takes to have them all within 0.05.
                        found = sampler.draw_enough(
                            _WANTED * (1.2 + math.log(sampler.model.size) / 6)
                        )
                    else:
                        sampler.draw(self.num_samples)
                except KeyboardInterrupt:
                    if not sampler.draws:
                        raise
                    notes.append(
                        f"interrupted: the {len(sampler.draws)} draws of each chain are kept"
                    )
                draws = sampler.stacked()
                found = found or mixing(draws)
                report(f"{draws.shape[0]} chains of {draws.shape[1]} draws")
            notes += problems(sampler, draws, found, _LEAST if self.num_samples else _WANTED)
        self._keep(sampler, draws, found, notes)
        for note in notes:
            warnings.warn(note, MixingWarning, stacklevel=2)

    def get_samples(self, num_samples: int | None = None, group_by_chain: bool = False) -> Values:
        """The draws of each latent, which ``Predictive`` takes as they are.

        :param num_samples: How many, evenly spaced. They repeat only if there are too few.
        :param group_by_chain: Keep a first dimension for chains. ``num_samples`` is then for each.
        """
        samples, dim = self._ran()["samples"], int(group_by_chain)
        if not group_by_chain:
            samples = {name: value.flatten(0, 1) for name, value in samples.items()}
        if (count := _count("num_samples", num_samples, 1)) is None:
            return dict(samples)
        index = torch.arange(count) * next(iter(samples.values())).shape[dim] // count
        return {name: x.index_select(dim, index.to(x.device)) for name, x in samples.items()}

    def diagnostics(self) -> dict[str, Any]:
        """Each latent's bulk ``"n_eff"`` and rank-normalised split ``"r_hat"``, under its name.

        Beside them are each move's ``"acceptance rate"``, the ``"log evidence error"``, and the
        text of the run's ``"warnings"``.
        """
        result = self._ran()
        return {
            "acceptance rate": result["acceptance"],
            "log evidence error": result["evidence"] and result["evidence"][1],
            "warnings": result["warnings"],
            **result["mixing"],
        }

    def summary(self, prob: float = 0.9) -> None:
        """Print each latent's moments, its shortest interval of mass ``prob``, and its mixing."""
        if not 0 < prob < 1:
            raise ValueError(f"prob must be between 0 and 1, but is {prob}")
        ends = [f"{50 * (1 + sign * prob):.1f}%" for sign in (-1, 1)]
        table = [["", "mean", "std", "median", *ends, "n_eff", "r_hat"]]
        for name, value in self.get_samples().items():
            x, mixed = value.double(), self._ran()["mixing"][name]
            columns = [x.mean(0), x.std(0), x.median(0).values, *hpdi(x, prob), *mixed.values()]
            for index in np.ndindex(*x.shape[1:]):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                table.append([label, *(f"{column[index]:.2f}" for column in columns)])
        widths = [max(map(len, column)) for column in zip(*table)]
        for row in table:
            print("  ".join(cell.rjust(width) for cell, width in zip(row, widths)))
        for note in self._ran()["warnings"]:
            print(f"Warning: {note}")

    @property
    def log_evidence(self) -> float:
        """The log probability of the observations, by bridge sampling or else by tempering."""
        if (evidence := self._ran()["evidence"]) is None:
            raise ValueError("there is no log_evidence, as tempering found no possible state")
        if evidence[1] > _VAGUE_EVIDENCE:
            warnings.warn(
                f"log_evidence is rough, with an error of about {evidence[1]:.2g}: raise "
                "num_chains to several thousand and compare seeds",
                MixingWarning,
                stacklevel=2,
            )
        return evidence[0]

    def to_arviz(self) -> Any:
        """The draws as ArviZ's ``InferenceData``, with the log density as the statistic ``lp``."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        result, posterior = self._ran(), {}
        for name, value in result["samples"].items():
            posterior[name] = (value.long() if name in result["integers"] else value).cpu().numpy()
        groups: Any = {
            "posterior": posterior,
            "sample_stats": {"lp": result["log density"].numpy()},
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")
            if int(arviz.__version__.split(".")[0]) >= 1:
                return arviz.from_dict(groups)
            return arviz.from_dict(**groups)

    def _ran(self) -> dict[str, Any]:
        if self._result is None:
            raise RuntimeError("there are no draws yet: call run() first")
        return self._result

    def _keep(self, sampler: Sampler, draws: np.ndarray, found: Any, notes: list[str]) -> None:
        """Plain values only, so that a pickle names nothing private."""
        latents = sampler.model.latents
        sizes, r_hats = by_site(sampler, found.n_eff), by_site(sampler, found.r_hat)

        def shaped(name: str, statistics: dict[str, np.ndarray]) -> Tensor:
            return torch.tensor(statistics[name]).reshape(latents[name].example.shape)

        self._result = {
            "samples": sampler.model.unpack(torch.from_numpy(draws[..., :-1])),
            "log density": torch.tensor(draws[..., -1]),
            "integers": [name for name, latent in latents.items() if latent.kind != "real"],
            "mixing": {n: {"n_eff": shaped(n, sizes), "r_hat": shaped(n, r_hats)} for n in latents},
            "acceptance": sampler.mixer.acceptance_rates(),
            "evidence": sampler.evidence,
            "warnings": notes,
        }


def _count(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(
            f"{name} must be an integer of at least {least}, or None, but is {value!r}"
        )
    return int(value)
