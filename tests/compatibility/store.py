"""Store what a release promises: its public names, and pickles with the answers that they gave.

Run it with the release first on the path, and commit the folder that it writes:

    PYTHONPATH=a/checkout/of/the/release python tests/compatibility/store.py samples/0.1.0
"""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import optuna
import torch

import discrete_lattice as dl
import ies
import ies.optuna

MODULES = (
    "discrete_lattice",
    "discrete_lattice.infer",
    "discrete_lattice.stats",
    "discrete_lattice.testing",
    "ies",
    "ies.optuna",
    "ies.problems",
    "ies.strategies",
    "ies.study",
)


def arguments(function):
    """Each argument's name, kind and default."""

    def shown(default):
        if default is inspect.Parameter.empty:
            return None
        return getattr(default, "__name__", repr(default))

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, shown(p.default)] for p in parameters]


def describe(value):
    if isinstance(value, dict):
        return {"keys": list(value)}
    if not inspect.isclass(value):
        return {"arguments": arguments(value)}
    ours = [c for c in value.__mro__ if c.__module__.startswith(("discrete_lattice", "ies"))]
    members = {}
    for name in sorted({name for c in ours for name in vars(c) if not name.startswith("_")}):
        member = getattr(value, name)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        members[name] = arguments(member) if is_method else None
    return {"arguments": arguments(value.__init__), "members": members}


def public_names():
    modules = map(importlib.import_module, MODULES)
    return {m.__name__: {name: describe(getattr(m, name)) for name in m.__all__} for m in modules}


def laws():
    scales, tril = torch.tensor([1.5, 0.7]), torch.tensor([[2.0, 0.0], [1.0, 0.5]])
    return {
        "dg": dl.DG(0.3, scales),
        "dg-expanded": dl.DG(0.3, 2.0, validate_args=False).expand([3, 2]),
        "tn": dl.TN(-0.4, scales.double()),
        "sb": dl.SB.from_mean_l1(scales),
        "du": dl.DU(-3, torch.tensor([4, 6])),
        "truncated": dl.Truncated(dl.DG(0.3, scales), -2, 5),
        "truncated-twice": dl.Truncated(dl.Truncated(dl.TN(0.3, scales), -2), high=4),
        "correlated": dl.CorrelatedLattice(dl.DG(0.0, scales), [0.4], loc=[1, -1]),
        "correlated-direct": dl.CorrelatedLattice(dl.TN(0.0, scales), [0.4], 0, "direct"),
        "rounded-normal": dl.RoundedMultivariateNormal(scales, tril @ tril.T),
        "autoregressive": dl.AutoregressiveLattice(scales, tril, dl.TN, [[1, 1], [0, 1]]),
    }


def mutations():
    return {
        "mutation": ies.Mutation(2.0, bounds=(0, 9)),
        "mutation-rotated": ies.Mutation([1.0, 2.0, 3.0], dl.TN, angles=[0.1, 0.2, 0.3]),
    }


def valley(x):
    x = np.asarray(x)
    return 100 * (3 * x[..., 0] - 7 * x[..., 2] - 1) ** 2 + (x[..., 0] + x[..., 3] - 17) ** 2


def advance(strategy, generations):
    """The last points asked for."""
    for _ in range(generations):
        x = strategy.ask()
        strategy.tell(x, valley(x))
    return x.tolist()


def strategies():
    """Each kind in the middle of a run, with a fixed variable, and some with points pending."""
    x0, shared = [20, 5, -20, 0], {"bounds": [(-50, 50), (5, 5), (None, 40), (-9, 9)], "seed": 1}
    built = {
        "lattice": (ies.Lattice(x0, **shared), 12),
        "lattice-late": (ies.Lattice(torch.tensor(x0), family="dg", **shared), 150),
        "lattice-diagonal": (ies.Lattice(x0, diagonal=True, **shared), 60),
        "one-plus-one": (ies.OnePlusOne(x0, **shared), 70),
        "uncorrelated": (ies.SelfAdaptive(x0, family=dl.SB, parents=3, population=9, **shared), 5),
        "correlated": (ies.SelfAdaptive(x0, correlated=True, population=20, **shared), 5),
    }
    for i, (strategy, generations) in enumerate(built.values()):
        advance(strategy, generations)
        if i % 2:
            strategy.ask()
    return {name: strategy for name, (strategy, _) in built.items()}


def trial_value(trial):
    k, j = trial.suggest_int("k", -500, 500, step=5), trial.suggest_int("j", 1, 999, log=True)
    return (k - 35) ** 2 + (j - 20) ** 2


def answer(value):
    """What a stored object does next, in plain values. A strategy is moved on."""
    generator = torch.Generator().manual_seed(0)
    if isinstance(value, torch.distributions.Distribution):
        return value.log_prob(torch.tensor([[[1, 0]], [[2, -1]]])).tolist()
    if isinstance(value, ies.Mutation):
        return value(torch.full((5, 3), 4), generator).tolist()
    if isinstance(value, ies.Strategy):
        return advance(value, 10)
    return value([1, 2, 3]).item()


def main(folder):
    folder.mkdir(parents=True)
    (folder / "names.json").write_text(json.dumps(public_names()) + "\n")
    problem = ies.problems.make("fractional-ellipse", 3)
    objects = {**laws(), **mutations(), **strategies(), "problem": problem}
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    torch.save(objects, folder / "objects.pt")
    states = {name: strategy.state_dict() for name, strategy in strategies().items()}
    torch.save(states, folder / "states.pt")
    references = [ies.minimize, dl.rotate_int, dl.covariance_from_angles, *ies.METHODS.values()]
    (folder / "references.pickle").write_bytes(pickle.dumps(references, protocol=4))
    answers = {name: answer(value) for name, value in objects.items()}

    study = optuna.create_study(study_name="stored", sampler=ies.optuna.LatticeSampler(seed=0))
    study.optimize(trial_value, n_trials=25)
    (folder / "sampler.pickle").write_bytes(pickle.dumps(study.sampler, protocol=4))
    study.optimize(trial_value, n_trials=15)
    answers["sampler"] = [trial.params for trial in study.trials]
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main(Path(__file__).parent / sys.argv[1])
