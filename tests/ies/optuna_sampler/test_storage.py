"""The search in a study's storage: shared by processes, bounded, and read by later releases."""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pytest

optuna = pytest.importorskip("optuna")

from ies.optuna import LatticeSampler, _store  # noqa: E402

from .test_sampler import distance, distinct, new_study, run  # noqa: E402

ROOT = Path(__file__).parents[3]
SAMPLES = Path(__file__).parent / "samples"
DISTRIBUTIONS = {
    "k": optuna.distributions.IntDistribution(1, 999, log=True),
    "x": optuna.distributions.FloatDistribution(-1, 1),
    "c": optuna.distributions.CategoricalDistribution(["a", "b", "c"]),
}


def mixed(trial):
    k, x = trial.suggest_int("k", 1, 999, log=True), trial.suggest_float("x", -1, 1)
    return abs(k - 20) + x**2 + (trial.suggest_categorical("c", ["a", "b", "c"]) != "b")


def attributes(study):
    return study._storage.get_study_system_attrs(study._study_id)


def params(study):
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize("part", [_store._PART, 500])
def test_loading_afresh_for_each_trial_changes_nothing(part, monkeypatch):
    monkeypatch.setattr(_store, "_PART", part)
    storage = optuna.storages.InMemoryStorage()
    for _ in range(50):
        study = run(new_study(study_name="a", storage=storage, load_if_exists=True), distance, 1)
    assert params(study) == params(run(new_study(), distance, 50))
    assert distinct(study) == 50


def test_a_half_written_state_is_rebuilt_from_the_trials(monkeypatch):
    monkeypatch.setattr(_store, "_PART", 500)
    study = run(new_study(), distance, 60)
    study._storage.set_study_system_attr(study._study_id, "ies:state:1", "torn")
    study.sampler = LatticeSampler(seed=0)
    assert distinct(run(study, distance, 20)) == 80
    assert _store.load(study, unless=None) is not None


def test_the_state_does_not_grow_with_the_study():
    def objective(trial):
        return sum(abs(trial.suggest_int(name, 0, 10**9) - 7) ** 0.5 for name in "abc")

    study = new_study(method="lattice")
    early = len(json.dumps(attributes(run(study, objective, 30))))
    assert len(json.dumps(attributes(run(study, objective, 300)))) < 1.5 * early


def test_a_later_version_is_refused_and_left_alone():
    study = run(new_study(), distance, 3)
    later = {**attributes(study)["ies:state"], "version": 99}
    study._storage.set_study_system_attr(study._study_id, "ies:state", later)
    with pytest.raises(ValueError, match="upgrade discrete-lattice"):
        run(study, distance, 1)
    assert attributes(study)["ies:state"] == later


def test_a_point_that_another_worker_claims_meanwhile_is_given_up(monkeypatch):
    study = run(new_study(study_name="a"), distance, 1)
    other = optuna.load_study(
        study_name="a", storage=study._storage, sampler=LatticeSampler(seed=0)
    )
    write = study._storage.set_trial_system_attr

    def overtaken(*arguments):
        monkeypatch.undo()
        distance(other.ask())
        write(*arguments)

    monkeypatch.setattr(study._storage, "set_trial_system_attr", overtaken)
    distance(study.ask())
    assert len(study.trials) == distinct(study) == 3


WORKER = """
import sys, optuna
from ies.optuna import LatticeSampler
optuna.logging.set_verbosity(optuna.logging.ERROR)
def objective(trial):
    trial.set_user_attr("worker", sys.argv[2])
    return (trial.suggest_int("k", 0, 999) - 700) ** 2 + (trial.suggest_int("j", 0, 999) - 30) ** 2
study = optuna.load_study(study_name="a", storage=sys.argv[1], sampler=LatticeSampler(seed=0))
print(flush=True), input()
study.optimize(objective, n_trials=40)
"""


@pytest.mark.slow
def test_two_processes_share_one_sqlite_file(tmp_path):
    url = f"sqlite:///{tmp_path / 'study.db'}"
    study = optuna.create_study(study_name="a", storage=url)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with (
        subprocess.Popen([sys.executable, "-c", WORKER, url, "a"], **pipes) as one,
        subprocess.Popen([sys.executable, "-c", WORKER, url, "b"], **pipes) as other,
    ):
        for worker in (one, other):
            worker.stdout.readline()
        for worker in (one, other):
            worker.stdin.write(b"\n")
            worker.stdin.close()
    assert one.returncode == other.returncode == 0
    assert len({trial.user_attrs["worker"] for trial in study.trials[:40]}) == 2
    assert len(study.trials) == distinct(study) == 80
    # One search was told of both workers' trials.
    state, _ = _store.load(study, unless=None)
    assert state["count"] - len(state["unfinished"]) > 55


def test_new_pickles_name_public_paths():
    pickled = pickle.dumps(run(new_study(), distance, 5).sampler)
    texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
    assert [text for text in texts if "." in text] == ["ies.optuna"]


def test_the_first_releases_pickle_remembers_what_it_found():
    release = ROOT / "tests" / "compatibility" / "samples" / "0.1.0"
    tried = json.loads((release / "answers.json").read_text())["sampler"][1:25]
    sampler = pickle.loads(pickle.dumps(pickle.loads((release / "sampler.pickle").read_bytes())))

    def objective(trial):
        k, j = trial.suggest_int("k", -500, 500, step=5), trial.suggest_int("j", 1, 999, log=True)
        return (k - 35) ** 2 + (j - 20) ** 2

    study = run(optuna.create_study(study_name="stored", sampler=sampler), objective, 10)
    assert not [point for point in params(study)[1:] if point in tried]
    assert {(p["j"], p["k"]) for p in tried} <= {
        (j, 5 * k - 500) for j, k in sampler._search.ledger.keys
    }


def test_the_stored_samples_open():
    """A study of 30 trials with the method "lattice", and its sampler."""
    stored = json.loads((SAMPLES / "study-v1.json").read_text())
    study = optuna.create_study(sampler=pickle.loads((SAMPLES / "sampler-v2.pickle").read_bytes()))
    for trial in stored["trials"]:
        study.add_trial(optuna.create_trial(**trial, distributions=DISTRIBUTIONS))
    for key, value in stored["attributes"].items():
        study._storage.set_study_system_attr(study._study_id, key, value)
    # The rest of the generation that was waiting comes next, which only the stored state knows.
    assert params(run(study, mixed, len(stored["next"])))[30:] == stored["next"]
    assert run(study, mixed, 400, 1e-3).best_value <= 1e-3
