import enum
import math
import pickle
from decimal import Decimal

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds

from ies import Choice, Integer, Real
from ies._arguments import exact_numbers
from ies.variables import Box, Variables


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (Integer(-7, 9, step=5), [-7, -2, 3, 8]),
        (Integer(1, 300, log=True), list(range(1, 301))),
        (Integer(3, 500, step=7, log=True), list(range(3, 501, 7))),
        (Choice([3, 1, 2], ordered=True), [3, 1, 2]),
    ],
)
def test_the_box_reaches_every_value_in_order_and_no_other(kind, values):
    variables = Variables(space={"v": kind})
    box = Box(variables)
    rows = box.to_rows(np.arange(box.low[0], box.high[0] + 1)[:, None])
    assert list(dict.fromkeys(point["v"] for point in variables.export(rows))) == values
    assert variables.volume == len(values)
    np.testing.assert_array_equal(box.to_rows(box.from_rows(rows)), rows)


def test_the_largest_log_integers_are_told_apart():
    box = Box(Variables(space={"v": Integer(1, 10**13, log=True)}))
    rows = np.arange(10**13 - 5000, 10**13 + 1)[:, None]
    np.testing.assert_array_equal(box.to_rows(box.from_rows(rows)), rows)


def test_log_scales_are_even_in_ratios_and_keep_their_ends():
    variables = Variables(space={"k": Integer(1, 10_000, log=True), "r": Real(1e-7, 0.1, log=True)})
    box = Box(variables)
    assert variables.export(variables.x0) == {"k": 100, "r": pytest.approx(1e-4)}
    rows = box.to_rows(np.linspace(box.low, box.high, 3))
    assert rows.tolist() == [[1, 1e-7], [100, pytest.approx(1e-4)], [10_000, 0.1]]


def test_a_choice_returns_the_very_object_and_tells_equal_ones_apart():
    colour = enum.Enum("Colour", "RED")
    values = [True, 1, 1.0, math.nan, None, [1, 2], np.zeros(2), len, object(), colour.RED, {1: 2}]
    variables = Variables(space={"v": Choice(values)})
    for value in values:
        assert variables.export(variables.encode({"v": value}))["v"] is value
    assert type(variables.export(variables.encode({"v": np.float64(1)}))["v"]) is float
    assert variables.describe() == Variables(space={"v": Choice(values[::-1])}).describe()
    assert "0x" not in variables.describe()[0]


def test_bounds_are_rounded_inward_for_integers_only():
    variables = Variables(bounds=Bounds([0.5, 0.5], [7.5, 7.5]), integrality=[True, False])
    assert (variables.low.tolist(), variables.high.tolist()) == ([1, 0.5], [7, 7.5])
    assert variables.x0.tolist() == [4, 4] and not variables.has_x0
    assert variables.volume == math.inf


@pytest.mark.parametrize(
    "arguments",
    [
        {"x0": torch.tensor([1, 2]), "bounds": [(None, 4), (2, 2)]},
        {"x0": [1, 0.1], "integrality": [1, 0]},
        {"bounds": [(0, 2**60 - 1), (0, 5)], "unordered": [0, 1]},
        {"space": {"a": Integer(1, 9, 2), "b": Real(1, 9, log=True), "c": Choice([*"xyz"])}},
    ],
)
def test_pickles_keep_everything_and_name_no_private_module(arguments):
    before = Variables(**arguments)
    data = pickle.dumps(before, protocol=2)
    assert b"variables._" not in data
    np.testing.assert_equal(vars(pickle.loads(data)), vars(before))


@pytest.mark.parametrize(("low", "high"), [(-2, 3), (0, 1), (0, None), (None, 4)])
def test_integers_fold_alike_with_and_without_reals(low, high):
    x = np.arange(-40, 40)[:, None]
    plain = Box(Variables([0], bounds=[(low, high)]))
    mixed = Box(Variables([0, 0], bounds=[(low, high), (0, 1)], integrality=[1, 0]))
    folded = mixed.fold(np.hstack([x, x / 8]))
    np.testing.assert_array_equal(folded[:, :1], plain.fold(x))
    np.testing.assert_allclose(folded[:, 1:], np.arccos(np.cos(np.pi * x / 8)) / np.pi, atol=1e-7)


def test_steps_are_in_the_users_units():
    space = {"a": Integer(0, 1000, step=10), "b": Real(1e-3, 10, log=True), "c": Real(0, 5)}
    box = Box(Variables({"a": 0, "b": 0.5, "c": 1}, space=space), step={"a": 30, "b": 0.5})
    np.testing.assert_allclose(box.first_step, [3, math.log(2), 1])


def test_numbers_stay_exact():
    big = 10**30 + 1
    mixture = [big, np.int64(2**62 + 1), torch.tensor(0.5, dtype=torch.bfloat16), Decimal(big)]
    assert exact_numbers("values", mixture) == [big, 2**62 + 1, 0.5, big]
    assert exact_numbers("values", np.array([True, False])) == [1, 0]
    for bad in ("1", None, 1j, [1, None], np.array(["1"]), np.array([1j])):
        with pytest.raises(ValueError, match="real numbers"):
            exact_numbers("values", bad)


ONE = {"a": Integer(0, 8, step=2)}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Integer(3, 2), "at most high"),
        (lambda: Integer(0.5, 2), "whole"),
        (lambda: Integer(0, math.inf), "whole"),
        (lambda: Integer(0, 2, step=0), "step"),
        (lambda: Integer(0, 2, log=True), "log"),
        (lambda: Integer(0, 2**61), r"2\*\*60"),
        (lambda: Real(0, 1, log=True), "positive"),
        (lambda: Real(math.nan, 1), "at most high"),
        (lambda: Real("0", 1), "number"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list"),
        (lambda: Choice([1, 2, 1]), "twice"),
        (lambda: Choice({1, 2}, ordered=True), "no order"),
        (lambda: Variables(), "x0 is needed"),
        (lambda: Variables(bounds=[(0, 1), (0, None)]), r"x\[1\] lacks a bound"),
        (lambda: Variables({"a": 1}), "space must say"),
        (lambda: Variables([0], space=ONE), "dict"),
        (lambda: Variables({"b": 0}, space=ONE), "keys"),
        (lambda: Variables({"a": 3}, space=ONE), r"x0\['a'\]: 3 is not"),
        (lambda: Variables(space=ONE, bounds=[(0, 1)]), "leave out"),
        (lambda: Variables(space={"a": (0, 1)}), "Integer, Real or Choice"),
        (lambda: Variables([0.5, 0.5], integrality=[1, 0]), "integers"),
        (lambda: Variables([0, math.nan], integrality=[1, 0]), "finite"),
        (lambda: Variables([2**53 + 1, 0], integrality=[1, 0]), r"2\*\*53"),
        (lambda: Variables([2**53 + 1, 0.5], integrality=[1, 0]), r"2\*\*53"),
        (lambda: Variables(bounds=[(0, 10**17), (0, 1)], integrality=[1, 0]), r"2\*\*53"),
        (lambda: Variables([0, 0], integrality=[1, 0, 1]), "one entry per variable"),
        (lambda: Variables([0, 0], integrality=[1, 2]), "true or false"),
        (lambda: Variables([0, 2], bounds=(0, 1), integrality=False), "must lie in bounds"),
        (lambda: Box(Variables(space=ONE), step={"b": 1}), "step names"),
        (lambda: Box(Variables(space={"a": Real(0, 1e-200)})), "smaller units"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
