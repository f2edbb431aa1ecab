"""What the sampler finds, with each of Optuna's features."""

import math
import pickle

import pytest

optuna = pytest.importorskip("optuna")

import ies  # noqa: E402
from ies.optuna import LatticeSampler  # noqa: E402

optuna.logging.set_verbosity(optuna.logging.ERROR)


def new_study(seed=0, method=None, **settings):
    sampler = LatticeSampler(seed=seed, **({"method": method} if method else {}))
    return optuna.create_study(sampler=sampler, **settings)


def run(study, objective, n_trials, target=-math.inf, **settings):
    """Optimise until a feasible trial is as good as the target."""

    def stop(study, trial):
        feasible = max(getattr(trial, "constraints", {}).values(), default=0) <= 0
        if trial.state == optuna.trial.TrialState.COMPLETE and feasible and trial.value <= target:
            study.stop()

    study.optimize(objective, n_trials=n_trials, callbacks=[stop], **settings)
    return study


def distinct(study):
    return len({tuple(sorted(trial.params.items())) for trial in study.trials})


def distance(trial):
    a = trial.suggest_int("a", -1000, 1000)
    b = trial.suggest_int("b", 5, 500, step=5)
    c = trial.suggest_int("c", 1, 4096, log=True)
    return abs(a + 321) + abs(b - 65) + abs(c - 12)


@pytest.mark.parametrize(
    ("direction", "sign", "workers"), [("minimize", 1, 1), ("maximize", -1, 3), ("minimize", 1, 32)]
)
def test_it_finds_the_exact_optimum_without_repeats(direction, sign, workers):
    study = new_study(direction=direction)
    for _ in range(900 // workers):
        running = [(trial := study.ask(), distance(trial)) for _ in range(workers)]
        for trial, value in reversed(running):
            study.tell(trial, sign * value)
        if not study.best_value:
            break
    assert study.best_params == {"a": -321, "b": 65, "c": 12}
    assert distinct(study) == len(study.trials)


def test_threads_get_distinct_points():
    study = new_study()
    study.optimize(distance, n_trials=200, n_jobs=32)
    assert distinct(study) == 200


def test_all_kinds_are_searched_together():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", None, 2.5, True, "e"])
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        share = trial.suggest_float("share", -1, 1, step=0.1)
        k = trial.suggest_int("k", 0, 50)
        return (
            (kind is not None) + (math.log10(rate) + k / 10) ** 2 + (share - 0.3) ** 2 + abs(k - 30)
        )

    best = run(new_study(), objective, 600, 1e-6).best_params
    assert best == {
        "kind": None,
        "rate": pytest.approx(1e-3, 0.01),
        "share": pytest.approx(0.3),
        "k": 30,
    }


def test_the_order_of_choices_does_not_matter():
    def trials(choices):
        def objective(trial):
            return len(trial.suggest_categorical("c", choices)) + trial.suggest_int("k", 0, 99)

        study = new_study()
        study.enqueue_trial({"c": "aaa", "k": 50})
        return [trial.params for trial in run(study, objective, 25).trials]

    assert trials(["a", "aa", "aaa", "aaaa"]) == trials(["aaa", "a", "aaaa", "aa"])


def test_extreme_ranges():
    def objective(trial):
        huge = trial.suggest_int("huge", 0, 10**18) + trial.suggest_int("log", 1, 10**15, log=True)
        return huge + trial.suggest_float("tiny", 0, 1e-30) + trial.suggest_float("wide", 0, 1e30)

    assert distinct(run(new_study(), objective, 30)) == 30


def test_conditional_parameters_are_searched_too():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net", "none"]) == "tree":
            return 5 + abs(trial.suggest_int("depth", 1, 30) - 7)
        if trial.params["model"] == "none":
            return 100
        return abs(trial.suggest_int("width", 1, 1000) - 640) / 100

    study = run(run(new_study(), objective, 70), objective, 200, 0)
    assert study.best_params == {"model": "net", "width": 640}
    # Once every parameter has been seen, points that differ only in unused ones count as one.
    late = [tuple(trial.params.items()) for trial in study.trials[40:]]
    assert len(set(late)) == len(late) > 0


def test_a_range_that_depends_on_another_parameter():
    def objective(trial):
        a = trial.suggest_int("a", 0, 200)
        return abs(a - 150) + abs(trial.suggest_int("b", 0, a) - 140)

    assert run(new_study(), objective, 400, 0).best_value == 0


def test_an_edited_objective_is_followed():
    study = run(new_study(), lambda t: 50 + t.suggest_int("k", 0, 3), 8)

    def wider(trial):
        return abs(trial.suggest_int("k", 0, 60) - 40) + abs(trial.suggest_int("new", 0, 60) - 9)

    assert run(study, wider, 250, 0).best_value == 0


@pytest.mark.parametrize("pruner", ["HyperbandPruner", "MedianPruner"])
def test_pruners(pruner):
    def objective(trial):
        loss = (trial.suggest_int("k", 0, 200) - 70) ** 2 + (
            trial.suggest_int("j", 0, 200) - 9
        ) ** 2
        for step in range(9):
            trial.report(loss + 9 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = new_study(study_name="pruned", pruner=getattr(optuna.pruners, pruner)())
    assert run(study, objective, 300, 0).best_value == 0
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints():
    def objective(trial):
        k, j = trial.suggest_int("k", 0, 100), trial.suggest_int("j", 0, 100)
        trial.set_constraint("sum", 150 - k - j)
        return k + 2 * j

    study = new_study()
    study.enqueue_trial({"k": 0, "j": 0})
    assert run(study, objective, 300, 200).best_value == 200


def test_failures_are_survived():
    def objective(trial):
        if trial.number % 10 < 2:
            raise ArithmeticError  # before any parameter is asked for
        k = trial.suggest_int("k", 0, 99)
        if k % 7 == 0:
            raise optuna.TrialPruned if k % 2 else ArithmeticError
        return math.inf if k > 90 else abs(k - 40)

    assert run(new_study(), objective, 70, 0, catch=[ArithmeticError]).best_value == 0


def test_a_trial_that_never_ends_does_not_hold_up_the_search():
    study = run(new_study(), distance, 3)
    distance(study.ask())
    stuck = study._storage.get_study_system_attrs(study._study_id)["ies:state"]["digest"]
    run(study, distance, 40)
    assert study._storage.get_study_system_attrs(study._study_id)["ies:state"]["digest"] != stuck
    assert distinct(study) == 44


def test_enqueued_trials_steer_it_and_may_be_out_of_range():
    def needle(trial):
        far = abs(trial.suggest_int("k", 0, 10**6) - 900_000) + abs(
            trial.suggest_int("j", 0, 10**6) - 900_000
        )
        return far - 1000 if far < 1000 else trial.params["k"] + trial.params["j"]

    study = new_study()
    study.enqueue_trial({"k": -5000, "j": 0})
    with pytest.warns(UserWarning, match="out of range"):
        run(study, needle, 120)
    study.enqueue_trial({"k": 900_100, "j": 900_100})
    study.enqueue_trial({"k": 17})
    run(study, needle, 32)
    assert study.trials[121].params["k"] == 17
    near = [abs(trial.params["k"] - 900_000) < 10**5 for trial in study.trials]
    assert sum(near[90:120]) == 0 and sum(near[122:]) >= 4


def test_a_small_space_is_used_up_before_any_repeat_and_then_costs_no_search():
    class Counted(ies.Lattice):
        calls = 0

        def sample(self):
            Counted.calls += 1
            return super().sample()

    def objective(trial):
        return trial.suggest_int("k", 1, 9, log=True) + trial.suggest_int("j", 0, 4)

    study = run(new_study(method=Counted), objective, 45)
    assert distinct(study) == 45
    calls = Counted.calls
    run(study, objective, 20)
    assert Counted.calls == calls


def test_a_method_for_integers_leaves_floats_to_the_fallback():
    def objective(trial):
        return abs(trial.suggest_int("k", 0, 99) - 40) + trial.suggest_float("x", 0, 1e-6)

    fallback = optuna.samplers.TPESampler(seed=0, n_startup_trials=100)
    sampler = LatticeSampler(method="1+1-dg", seed=0, options={"min_step": 2}, fallback=fallback)
    with pytest.warns(UserWarning, match="'x' is sampled by TPESampler"):
        study = run(optuna.create_study(sampler=sampler), objective, 80, 0.5)
    assert study.best_params["k"] == 40


@pytest.mark.parametrize("arguments", [{"method": "best"}, {"options": {"size": 3}}, {"seed": -1}])
def test_a_mistake_shows_at_once(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        LatticeSampler(**arguments)


@pytest.mark.parametrize("method", ["auto", "lattice"])
def test_a_pickled_study_continues_alike_until_it_is_reseeded(method):
    study = run(new_study(method=method), distance, 20)
    twin, reseeded = (pickle.loads(pickle.dumps(study)) for _ in range(2))
    reseeded.sampler.reseed_rng()
    first, second, third = (
        [trial.params for trial in run(one, distance, 20).trials] for one in (study, twin, reseeded)
    )
    # While its models keep finding better points, "auto" may draw nothing at random.
    assert first == second and (method == "auto" or first[-5:] != third[-5:])


def test_one_sampler_serves_several_studies():
    sampler = LatticeSampler(seed=0)
    for goal in (3, 90):
        study = optuna.create_study(study_name="same", sampler=sampler)
        run(study, lambda t, goal=goal: abs(t.suggest_int("k", 0, 99) - goal), 60, 0)
        assert study.best_params == {"k": goal}


@pytest.mark.parametrize(
    ("low", "high", "step"),
    [(0, 1, 1e-10), (1e6, 1e6 + 1, 1e-4), (0, 1, 1e-18), (0, 1e-120, None), (-1e-300, 0, None)],
)
def test_fine_grids_and_tiny_ranges_are_searched(low, high, step):
    def objective(trial):
        return abs((trial.suggest_float("a", low, high, step=step) - low) / (high - low) - 0.3)

    study = optuna.create_study(sampler=LatticeSampler(method="lattice", seed=0))
    study.optimize(objective, n_trials=100)
    assert study.best_value < 1e-3
