"""The reasons not to trust a run, each with its site and its cure."""

import math

import numpy as np

from ._diagnostics import Mixing
from ._sampler import Sampler

_DISAGREEMENT, _FROZEN = 1.05, 1.5  # of R-hat
_LIKELY = 0.1  # a probability of one state that the draws cannot have missed by chance
_EXACT = 2.0**53


class MixingWarning(UserWarning):
    """The draws may not follow the posterior."""


def by_site(sampler: Sampler, array: np.ndarray) -> dict[str, np.ndarray]:
    """The last axis of draws or of their statistics, split by latent, without the log density."""
    latents = sampler.model.latents
    ends = np.cumsum([latent.example.numel() for latent in latents.values()])
    return dict(zip(latents, np.split(array, ends, axis=-1)))


def problems(sampler: Sampler, draws: np.ndarray, found: Mixing, n_eff: float) -> list[str]:
    """What is wrong with the draws, if every latent should have ``n_eff`` effective ones."""
    return [*_of_the_start(sampler, draws), *_of_the_chains(sampler, draws, found, n_eff)]


def _of_the_start(sampler: Sampler, draws: np.ndarray) -> list[str]:
    """Chains with one origin can agree and be wrong."""
    model, tempering, messages = sampler.model, sampler.tempering, []
    if tempering is None:
        messages.append(
            f"tempering found no possible state, so all chains began at the initial_params of "
            f"{sorted(model.given)}, and may agree without having seen the whole posterior: write "
            "hard constraints as an observed Delta, or compare runs from other starts"
        )
    elif tempering.collapsed:
        messages.append(
            f"the population collapsed to a few ancestors in tempering, as {tempering.collapsed!r} "
            "hardly moved, so modes may be lost or wrongly weighted even if the chains agree: "
            "raise num_chains to several thousand, narrow the prior, or write hard constraints as "
            "an observed Delta"
        )
    constant = [name for name, x in by_site(sampler, draws).items() if (x == x[0, 0]).all()]
    if messages and constant:
        messages.append(
            f"{constant} never moved, and may be frozen by the sampler rather than by the "
            "posterior: reparameterise so that small steps are possible"
        )
    elif tempering and not sampler.is_scouted:
        latents = model.latents
        if untried := [
            name for name in constant if not tempering.varied[latents[name].columns].any()
        ]:
            messages.append(
                f"{untried} kept one value in every draw of the prior and of the posterior, so a "
                "rare value may have gone untried: condition on each and compare log_evidence"
            )
    densities, evidence = draws[..., -1], sampler.evidence
    if evidence and model.integers == model.size:
        chance = math.exp(min(sampler.best - evidence[0] - 2 * evidence[1], 0))
        missed = chance > _LIKELY and (densities >= sampler.best - 1e-6).mean() < chance / 4
    else:  # a mode's density is above that of typical draws, by up to a few units a coordinate
        missed = sampler.best > densities.max() + 3 * model.size + 10
    if missed:
        messages.append(
            f"the draws of {list(model.latents)} miss a far likelier state, from tempering or "
            "initial_params, so a narrow mode is lost: raise num_chains to several thousand, or "
            "narrow the prior to each mode in turn and compare log_evidence"
        )
    return messages


def _of_the_chains(sampler: Sampler, draws: np.ndarray, found: Mixing, n_eff: float) -> list[str]:
    values, sizes, r_hats = (by_site(sampler, x) for x in (draws, found.n_eff, found.r_hat))
    names = [name for name in values if sizes[name].size]
    still = by_site(sampler, (draws == draws[:, :1]).all(1).mean(0) >= 0.5)
    frozen = [name for name in names if (still[name] & (r_hats[name] > _FROZEN)).any()]
    apart = [name for name in names if name not in frozen and r_hats[name].max() > _DISAGREEMENT]
    few = [name for name in names if name not in frozen + apart and not sizes[name].min() >= n_eff]
    integers = [name for name in names if sampler.model.latents[name].kind != "real"]
    messages = []
    if frozen:
        messages.append(
            f"{frozen} is frozen by the sampler: most chains keep a value of their own. "
            "Reparameterise so that small steps are possible, or write constraints as a Delta"
        )
    if apart or (not frozen and found.r_hat[-1] > _DISAGREEMENT):
        worst = max((r_hats[name].max() for name in apart), default=found.r_hat[-1])
        messages.append(
            f"the chains disagree on {apart or names} (R-hat {worst:.2f}): raise num_samples and "
            "warmup_steps. If that does not help, look for separate modes, such as labels that can "
            "be swapped, or for a funnel that wants a non-centred form"
        )
    if few:
        least = np.nan_to_num(min(sizes[name].min() for name in few))
        messages.append(
            f"{few} has only {least:.0f} effective draws, of {n_eff:,.0f} wanted: raise num_samples"
        )
    if sampler.density.failure:
        messages.append(
            f"states at which the model raised were taken as impossible, the first at "
            f"{sampler.density.failure}: if they are not, mend that line, or else bound the prior"
        )
    if huge := [name for name in integers if abs(values[name]).max() >= _EXACT]:
        messages.append(f"{huge} passed 2**53, where float64 skips integers: use a coarser unit")
    return messages
