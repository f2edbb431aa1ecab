"""A Pyro model as a function of one state: its integers, and its unconstrained reals."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..numerics._torch import validation_off
from ._arithmetic import Arithmetic
from ._latents import Latent
from ._run import FLAT, Key, Run, UnsupportedModel, Values
from ._sites import Site

_FIRST_RUNS = 100  # tries at a run that does not raise


class Model:
    """A model with its arguments bound, and the layout of its latents and its terms.

    :ivar integers: How many of a state's ``size`` coordinates are integers. They come first.
    :ivar rows: The place of each site's terms among all ``num_terms``.
    :ivar equalities: How many numbers each ``Delta`` site has.
    :ivar has_buffers: Whether it writes latents into tensors that it has made.
    :ivar example: A state at which the model runs, with the values that the user gave.
    """

    def __init__(self, function: Callable[[], Any], given: Values) -> None:
        self.function, self.given = function, given
        self.has_buffers = False
        self.latents: dict[str, Latent] = {}
        self._shapes: dict[Key, torch.Size] = {}
        first = self._first_run()
        if not first.free:
            raise ValueError("model has no latent site to sample")
        if unknown := given.keys() - first.free.keys():
            raise ValueError(f"initial_params names {sorted(unknown)}, which are not latent sites")
        self.latents = dict(sorted(self.latents.items(), key=lambda item: item[1].kind == "real"))
        self.size = self.integers = 0
        for latent in self.latents.values():
            latent.columns = range(self.size, self.size + latent.shape.numel())
            self.size = latent.columns.stop
            self.integers = self.integers if latent.kind == "real" else self.size
        self.example = self._pack(first.free).detach()
        self.device = self.example.device
        self.rows: dict[Key, slice] = {}
        self.num_terms = 0
        with validation_off(), Arithmetic():
            run = self._run(*self.example.tensor_split([self.integers]))
            terms = run.terms()
            self.equalities = {name: gap.numel() for name, gap in run.residuals().items()}
        for key, term in terms.items():
            self._shapes[key] = term.shape
            self.rows[key] = slice(self.num_terms, self.num_terms + term.numel())
            self.num_terms += term.numel()

    def _latent(self, name: str, site: Site) -> Latent:
        if name not in self.latents or self.latents[name].example.shape != site.value_shape:
            raise _changing([name])
        return self.latents[name]

    def terms(self, integers: Tensor, reals: Tensor, soft: bool = False) -> Tensor:
        """The log density's terms, which are -inf wherever they are not a finite number."""
        with validation_off(), self._arithmetic(reals):
            terms = self._run(integers, reals).terms(soft)
        if odd := {(key, term.shape) for key, term in terms.items()} ^ self._shapes.items():
            raise _changing(sorted({name for (name, _), _ in odd}))
        joined = torch.cat([terms[key].reshape(-1) for key in self.rows])
        return joined.nan_to_num(-math.inf, -math.inf, -math.inf)

    def values(self, integers: Tensor, reals: Tensor) -> Tensor:
        """The latents as the model sees them, in one float64 vector."""
        with self._arithmetic(reals):
            values = self._run(integers, reals).values
        return torch.cat([values[name].reshape(-1).double() for name in self.latents])

    def unpack(self, values: Tensor) -> Values:
        """Each latent of such vectors, in its own dtype unless that would round an integer."""
        sizes = [latent.example.numel() for latent in self.latents.values()]
        result = {}
        for (name, latent), part in zip(self.latents.items(), values.split(sizes, -1)):
            part = part.reshape(values.shape[:-1] + latent.example.shape)
            narrow = part.to(latent.example, copy=True)
            keep = latent.kind == "real" or torch.equal(narrow.to(part), part)
            result[name] = narrow if keep else part.to(narrow.device, copy=True)
        return result

    def set_flat(self, name: str, elements: Any) -> None:
        flat = torch.as_tensor(elements, device=self.device)
        self.latents[name].flat = flat.reshape(self._shapes[name, FLAT])

    def name_of(self, column: int) -> str:
        return next(name for name, latent in self.latents.items() if column in latent.columns)

    def residuals(self, integers: Tensor, reals: Tensor) -> Tensor:
        """The residuals of the sites in ``equalities``, in one vector."""
        with self._arithmetic(reals):
            gaps = self._run(integers, reals).residuals()
        return torch.cat([gaps[name].reshape(-1) for name in self.equalities])

    def draw(
        self, batched_zero: Tensor | None = None, given: Values | None = None, stray: bool = False
    ) -> Tensor:
        """A state from the prior, or as much of one as is not given.

        :param stray: Give some integers values that the prior makes rare. Their children follow.
        """

        def choose(name: str, site: Site) -> tuple[Latent, Tensor]:
            latent = self._latent(name, site)
            if given and name in given:
                return latent, latent.encode(site, self._given(name, site))
            if latent.centre is not None:
                return latent, latent.draw_near_centre()
            free = latent.encode(site, _sample(site))
            return latent, latent.stray(free) if stray else free

        with Arithmetic(batched_zero, self.has_buffers):
            return self._pack(Run(self.function, choose).free)

    def _arithmetic(self, row: Tensor) -> Arithmetic:
        return Arithmetic(row.new_zeros(()), True) if self.has_buffers else Arithmetic()

    def _run(self, integers: Tensor, reals: Tensor) -> Run:
        def choose(name: str, site: Site) -> tuple[Latent, Tensor]:
            latent = self._latent(name, site)
            source, offset = (reals, self.integers) if latent.kind == "real" else (integers, 0)
            start, stop = latent.columns.start - offset, latent.columns.stop - offset
            return latent, source[start:stop].reshape(latent.shape)

        return Run(self.function, choose)

    def _pack(self, free: Values) -> Tensor:
        if missing := self.latents.keys() - free.keys():
            raise _changing(sorted(missing))
        return torch.cat([free[name].reshape(-1) for name in self.latents])

    def _given(self, name: str, site: Site) -> Tensor:
        value = self.given[name]
        value = torch.as_tensor(value, dtype=None if isinstance(value, Tensor) else torch.float64)
        try:
            return value.detach().expand(site.value_shape)
        except RuntimeError:
            raise UnsupportedModel(
                f"initial_params[{name!r}] has shape {tuple(value.shape)}, but the site has "
                f"{tuple(site.value_shape)}"
            ) from None

    def _first_run(self) -> Run:
        """A run that meets the latents, and creates parameters, in the model's own dtypes."""

        def choose(name: str, site: Site) -> tuple[Latent, Tensor]:
            try:
                example, proper = _sample(site), True
            except NotImplementedError:
                if name not in self.given:
                    raise UnsupportedModel(
                        f"the prior of {name!r} cannot be sampled: give its initial_params"
                    ) from None
                example, proper = self._given(name, site), False
                if torch.as_tensor(self.given[name]).dtype != torch.float64:
                    example = example.to(torch.get_default_dtype())
            latent = self.latents[name] = Latent.of(name, site, example)
            free = latent.encode(site, self._given(name, site) if name in self.given else example)
            if not proper:
                latent.centre = free
            return latent, free

        for _ in range(_FIRST_RUNS):
            self.latents = {}
            try:
                return Run(self.function, choose)
            except UnsupportedModel:
                raise
            except Exception as error:
                failure = error
        raise failure


def _sample(site: Site) -> Tensor:
    law = site.law
    return (law if law.batch_shape == site.shape else law.expand(site.shape)).sample().detach()


def _changing(names: list[str]) -> UnsupportedModel:
    return UnsupportedModel(
        f"the sites {names} appear or change shape with a latent's value: "
        "keep every site in every run, and switch it off with poutine.mask"
    )
