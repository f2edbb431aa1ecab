"""What was written against a release, or stored with it, still works."""

import importlib
import io
import json
import pickle
from pathlib import Path

import numpy as np
import optuna
import pytest
import torch

import discrete_lattice as dl
import ies

from . import store

RELEASE = Path(__file__).parent / "samples" / "0.1.0"
NAMES = json.loads((RELEASE / "names.json").read_text())
ANSWERS = json.loads((RELEASE / "answers.json").read_text())
OBJECTS = [name for name in ANSWERS if name != "sampler"]


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def assert_takes(function, released):
    """Every call that fitted the released arguments fits the present ones, and means the same."""
    present = store.arguments(function)
    by_name = {name: (kind, default) for name, kind, default in present}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR"):
            assert kind in [kind for _, kind, _ in present]
            continue
        assert name in by_name, f"{function} lost {name}"
        if kind != "KEYWORD_ONLY":
            assert present[place][:2] == [name, kind]
        # These two defaults are whatever searches best.
        is_free = name == "method" or (name, function) == ("exact", ies.SelfAdaptive.__init__)
        if default is not None and not is_free:
            assert by_name[name][1] == default, f"the default of {name} in {function}"
    for name, kind, default in present:
        if default is None and not kind.startswith("VAR"):
            assert [name, kind, None] in released, f"{function} now needs {name}"


@pytest.mark.parametrize("module", NAMES)
def test_public_names_keep_their_arguments(module):
    for name, released in NAMES[module].items():
        value = getattr(importlib.import_module(module), name)
        if "keys" in released:
            assert set(released["keys"]) <= set(value)
            continue
        assert_takes(value.__init__ if "members" in released else value, released["arguments"])
        for member, arguments in released.get("members", {}).items():
            assert hasattr(value, member), f"{name} lost {member}"
            if arguments is not None:
                assert_takes(getattr(value, member), arguments)


@pytest.mark.parametrize("name", OBJECTS)
def test_a_stored_object_answers_as_it_did(name):
    saved = torch.load(RELEASE / "objects.pt", weights_only=False)[name]
    stored_again = pickle.loads(pickle.dumps(saved))
    for value in (unpickled("objects")[name], saved, stored_again):
        np.testing.assert_allclose(store.answer(value), ANSWERS[name], rtol=1e-6)
        if isinstance(value, torch.distributions.Distribution):
            assert value.log_prob(value.expand([4, *value.batch_shape]).sample()).isfinite().all()


def test_a_stored_state_continues_as_it_did():
    states = torch.load(RELEASE / "states.pt", weights_only=True)
    for name, strategy in store.strategies().items():
        store.advance(strategy, 3)
        strategy.load_state_dict(states[name])
        assert store.answer(strategy) == ANSWERS[name]


def test_stored_references_to_functions():
    minimize, rotate_int, covariance_from_angles, *methods = unpickled("references")
    assert (minimize, rotate_int) == (ies.minimize, dl.rotate_int)
    assert covariance_from_angles is dl.covariance_from_angles
    assert all(isinstance(method([0, 0]), ies.Strategy) for method in methods)


def test_a_stored_optuna_sampler_finishes_its_study():
    study = optuna.create_study(study_name="stored")
    for params in ANSWERS["sampler"][:25]:
        study.enqueue_trial(params)
    study.optimize(store.trial_value, n_trials=25)
    study.sampler = unpickled("sampler")
    study.optimize(store.trial_value, n_trials=175)
    assert study.best_params == {"k": 35, "j": 20}


class Reader(pickle.Unpickler):
    """Notes the names that a pickle looks up."""

    def find_class(self, module, name):
        self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def test_new_pickles_name_public_paths_only():
    study = optuna.create_study(sampler=ies.optuna.LatticeSampler(seed=0))
    study.optimize(store.trial_value, n_trials=5)
    strategies = [method([3, 3, 3, 3], seed=0) for method in ies.METHODS.values()]
    for strategy in strategies:
        store.advance(strategy, 3)
    modules = map(importlib.import_module, NAMES)
    exports = [getattr(module, name) for module in modules for name in module.__all__]
    classes = [export for export in exports if isinstance(export, type)]
    objects = unpickled("objects")
    del objects["problem"]  # it names the functions of ies.problems, which stay where they are
    values = [objects, unpickled("references"), study.sampler, strategies, classes]
    reader = Reader(io.BytesIO(pickle.dumps(values)))
    reader.names = set()
    reader.load()
    ours = [name for name in reader.names if name.startswith(("discrete_lattice.", "ies."))]
    assert "discrete_lattice.DoubleGeometric" in ours
    assert not [name for name in ours if "._" in name]
