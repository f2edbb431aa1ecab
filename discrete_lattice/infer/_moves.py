"""Metropolis moves on integer sites."""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from ..univariate._double_geometric import DoubleGeometric
from ._density import Density, Values

Evaluate = Callable[[Values, Values], Density]

MAX_MOVES = 32  # model runs per site and step
_IMPOSSIBLE = -1e18  # finite, so that a chain that starts off the support can find its way on


class SiteMoves:
    """Moves of one coordinate at a time, each with its own adapted mean step.

    Members of a plate move together and are accepted one by one, for the cost of one. That is right
    only if each term of the density depends on one member, which is checked at every move. Once the
    check fails, the site's members move in turn.
    """

    def __init__(self, name: str, density: Density) -> None:
        site = density.sites[name]
        self.name, value = name, density.state[name]
        self.event_dim = site["fn"].event_dim
        self.plates = {
            frame.name: frame.dim for frame in site["cond_indep_stack"] if frame.vectorized
        }
        self.log_step = torch.zeros(value.shape, dtype=torch.float64, device=value.device)
        self.tries = torch.zeros_like(self.log_step)

    def sweep(
        self, current: Density, evaluate: Evaluate, adapt: bool
    ) -> tuple[Density, list[float]]:
        """The state after a move of each coordinate, and the share that each move accepted."""
        shape, plates = self.log_step.shape, self.plates
        rates = []
        together = {dim - self.event_dim for dim in plates.values()}
        turns = torch.Size(1 if i in together else shape[i] for i in range(-len(shape), 0))
        index = torch.arange(turns.numel(), device=self.log_step.device).view(turns)
        for turn in torch.randperm(turns.numel())[:MAX_MOVES].tolist():
            if plates is not self.plates:
                break
            current, rate = self._move(current, evaluate, (index == turn).expand(shape), adapt)
            rates.append(rate)
        return current, rates

    def _move(
        self, current: Density, evaluate: Evaluate, mask: Tensor, adapt: bool
    ) -> tuple[Density, float]:
        old = current.state[self.name]
        step = draw(self.log_step)
        # Staying put teaches nothing, so a zero step becomes 1 or -1.
        step = torch.where(step == 0, 2 * torch.randint_like(step, 2) - 1, step) * mask
        new = old + step.to(old.dtype)
        proposed = evaluate({**current.state, self.name: new}, current.state)
        gain = self._gain(current, proposed)
        if gain is None:
            self.plates = {}
            return current, 0.0
        accept = torch.rand_like(gain).log() < gain
        wide = (..., *(None,) * self.event_dim)
        if adapt:
            self.tries += mask
            self.log_step += (
                mask * 2 * (gain.exp().clamp(max=1)[wide] - 0.44) / self.tries.clamp(min=1).sqrt()
            )
            self.log_step.clamp_(-3, 28)
        if accept.all() or not accept.any():
            return (proposed, 1.0) if accept.all() else (current, 0.0)
        mixed = evaluate(
            {**current.state, self.name: torch.where(accept[wide], new, old)}, current.state
        )
        for name, factor in mixed.factors.items():
            expected = current.factors[name]
            if self._inside(current, name):
                expected = torch.where(accept, proposed.factors[name], expected)
            if not torch.isclose(factor, expected, rtol=1e-6, atol=1e-6).all():
                self.plates = {}
                return current, 0.0
        return mixed, accept.double().mean().item()

    def _inside(self, density: Density, name: str) -> bool:
        frames = {frame.name: frame.dim for frame in density.sites[name]["cond_indep_stack"]}
        return self.plates.items() <= frames.items()

    def _gain(self, current: Density, proposed: Density) -> Tensor | None:
        """The log acceptance ratio of each plate member, or None if they are not independent."""
        total = self.log_step.new_zeros(())
        for name, change in changes(current, proposed):
            if self._inside(current, name):
                others = [i for i in range(-change.dim(), 0) if i not in self.plates.values()]
                change = change.sum(others, keepdim=True) if others else change
                extra = change.dim() - (self.log_step.dim() - self.event_dim)
                total = total + change.reshape(change.shape[max(extra, 0) :])
            elif change.any():
                return None
        return total


class JointMove:
    """A move of all integer coordinates at once, which can cross holes and follow a hard tie."""

    def __init__(self, sites: list[SiteMoves]) -> None:
        self.sites, self.tries = sites, 0
        self.size = sum(site.log_step.numel() for site in sites)
        self.log_factor = -math.log(max(self.size, 1)) / 2

    def move(self, current: Density, evaluate: Evaluate, adapt: bool) -> Density:
        state = dict(current.state)
        for site in self.sites:
            # The floor keeps about two coordinates moving, even where single moves always fail.
            log_step = (site.log_step + self.log_factor).clamp(min=math.log(2 / self.size))
            state[site.name] = state[site.name] + draw(log_step).to(state[site.name].dtype)
        proposed = evaluate(state, current.state)
        gain = sum(change.sum().item() for _, change in changes(current, proposed))
        chance = math.exp(min(gain, 0))
        if adapt:
            self.tries += 1
            self.log_factor = min(self.log_factor + (chance - 0.234) / self.tries**0.5, 5)
        return proposed if torch.rand(()) < chance else current


def draw(log_step: Tensor) -> Tensor:
    return DoubleGeometric.from_mean_l1(log_step.exp(), validate_args=False).sample()


def changes(current: Density, proposed: Density) -> Iterator[tuple[str, Tensor]]:
    shapes = [
        {name: f.shape for name, f in density.factors.items()} for density in (current, proposed)
    ]
    if shapes[0] != shapes[1]:
        names = sorted({name for name, _ in shapes[0].items() ^ shapes[1].items()})
        raise ValueError(
            f"the sites {names} appear or change shape with a latent's value: "
            "keep every site in every run, and switch it off with poutine.mask"
        )
    for name, before in current.factors.items():
        after = proposed.factors[name]
        yield name, after.double().clamp(min=_IMPOSSIBLE) - before.double().clamp(min=_IMPOSSIBLE)
