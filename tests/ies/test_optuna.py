import pickle

import pytest

optuna = pytest.importorskip("optuna")

from ies.optuna import LatticeSampler  # noqa: E402

optuna.logging.set_verbosity(optuna.logging.ERROR)


def distance(trial):
    a = trial.suggest_int("a", -1000, 1000)
    b = trial.suggest_int("b", 5, 500, step=5)
    c = trial.suggest_int("c", 1, 4096, log=True)
    return abs(a + 321) + abs(b - 65) + abs(c - 12)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("direction", "sign", "workers"), [("minimize", 1, 1), ("maximize", -1, 3)]
)
def test_it_finds_the_exact_optimum(direction, sign, workers):
    study = optuna.create_study(direction=direction, sampler=LatticeSampler(seed=0))
    for _ in range(600 // workers):
        running = [(trial := study.ask(), distance(trial)) for _ in range(workers)]
        for trial, value in reversed(running):
            study.tell(trial, sign * value)
    assert study.best_params == {"a": -321, "b": 65, "c": 12}


def test_other_kinds_fall_back_and_failures_are_survived():
    def objective(trial):
        k = trial.suggest_int("k", 0, 99)
        noise = trial.suggest_float("x", 0, 1e-6)
        if k % 7 == 0:
            raise optuna.TrialPruned if k % 2 else ArithmeticError
        return abs(k - 40) + noise

    study = optuna.create_study(sampler=LatticeSampler(seed=0))
    with pytest.warns(UserWarning, match="'x' is sampled by RandomSampler"):
        study.optimize(objective, n_trials=60, catch=[ArithmeticError])
    assert study.best_params["k"] == 40


def test_a_pickled_study_continues_alike():
    study = optuna.create_study(sampler=LatticeSampler(seed=0))
    study.optimize(distance, n_trials=20)
    twin = pickle.loads(pickle.dumps(study))
    for one in (study, twin):
        one.optimize(distance, n_trials=20)
    assert [t.params for t in study.trials] == [t.params for t in twin.trials]
