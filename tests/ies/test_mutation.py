import copy
import itertools
import math
import pickle
from collections import Counter
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import torch

from discrete_lattice import DG, DU, SB, TN, DiscreteGaussian, IntegerDistribution, Skellam
from ies import METHODS, Mutation
from tests.oracles import t64

constraints = torch.distributions.constraints


class Laplace(IntegerDistribution):
    """A user's family on this library's base: the discrete Laplace law again."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}

    def log_pmf(self, k, loc, scale):
        return (0.5 / scale).tanh().log() - (k - loc).abs() / scale


class Forward(torch.distributions.Distribution):
    """A user's family in plain torch: lopsided, with no expand, generator or validate_args."""

    arg_constraints = {}
    support = constraints.nonnegative_integer

    def __init__(self, rate):
        self.law = torch.distributions.Poisson(rate)
        super().__init__(rate.shape)

    @classmethod
    def from_mean_l1(cls, mean_l1):
        return cls(mean_l1)

    def sample(self, shape):
        return self.law.sample(shape)

    def log_prob(self, k):
        return self.law.log_prob(k)

    mean_l1 = property(lambda self: self.law.rate)


SMOOTH = [DG, TN, Skellam, DiscreteGaussian, Laplace, Forward]
EVERY_FAMILY = pytest.mark.parametrize("family", [*SMOOTH, SB, DU])


@EVERY_FAMILY
def test_the_mean_step(family):
    x = torch.full((50, 40, 10), 10**15 + 1)
    steps = (Mutation(3.0, family)(x) - x).double()
    assert steps.abs().mean().item() == pytest.approx(
        family.from_mean_l1(t64(3.0)).mean_l1.item(), rel=0.03
    )
    assert abs(steps.mean()) < 0.1 or family is Forward


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64])
def test_the_ends_of_a_dtype_reflect(dtype):
    info = torch.iinfo(dtype)
    x = torch.tensor([info.min, info.max], dtype=dtype).expand(500, 2)
    child = Mutation(3.0)(x)
    assert child.dtype == dtype and (child != x).any()
    assert max(abs(a - b) for a, b in zip(child.flatten().tolist(), x.flatten().tolist())) < 60


@pytest.mark.parametrize("step", [1.0, 1e6])
def test_bounds_hold_and_favour_no_point(step):
    x = torch.randint(-2, 4, (30_000, 1)).expand(-1, 3)
    child = Mutation(step, bounds=scipy.optimize.Bounds([-2, 7, 0], [3, 7, torch.inf]))(x)
    counts = (child[:, 0] + 2).bincount()
    assert len(counts) == 6 and scipy.stats.chisquare(counts).pvalue > 1e-4
    assert (child[:, 1] == 7).all() and (child[:, 2] >= 0).all()


def test_angles_shared_or_per_row():
    x = torch.zeros(2, 2000, 2, dtype=torch.int32)
    for angles, signs in (([0.7], [1, 1]), ([[[0.7]], [[-0.7]]], [1, -1])):
        for steps, sign in zip(Mutation([9.0, 1.0], angles=angles)(x), signs):
            assert sign * steps.double().T.corrcoef()[0, 1] > 0.9


def test_generators_shapes_and_devices():
    mutate, x = Mutation(5.0, bounds=(0, 9)), torch.zeros(20, dtype=torch.int64)
    assert torch.equal(*(mutate(x, torch.Generator().manual_seed(0)) for _ in range(2)))
    assert not x.any()
    for shape in ((), (0, 3), (2, 1, 3)):
        assert mutate(torch.ones(shape, dtype=torch.int8)).shape == shape
    assert Mutation(1.0, angles=[0.1])(torch.zeros(4, 2, dtype=torch.int16, device="meta")).is_meta


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"mean_l1": 0}, "mean_l1"),
        ({"mean_l1": [1, 2, 3]}, "mean_l1"),
        ({"family": "normal"}, "family"),
        ({"angles": [1, 2]}, "angles"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (2, 1)}, "bounds"),
        ({"bounds": (300, 400)}, "bounds"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises(ValueError, match=name):
        Mutation(**{"mean_l1": 1, **arguments})(torch.zeros(2, dtype=torch.int8))


@pytest.mark.parametrize(
    ("dtype", "most"),
    [
        (torch.bfloat16, 2**8),
        (torch.float16, 2**11),
        (torch.float32, 2**24),
        (torch.float64, 2**53),
    ],
)
def test_floats_reflect_where_their_integers_end(dtype, most):
    x = torch.tensor([-most, 0, most], dtype=dtype).expand(500, 3)
    child = Mutation(3.0)(x, torch.Generator().manual_seed(0))
    same = Mutation(3.0, bounds=(-most, most))(x.long(), torch.Generator().manual_seed(0))
    assert child.dtype == dtype and torch.equal(child.long(), same)


@pytest.mark.parametrize("value", [0.5, math.nan, math.inf, 2.0**25])
def test_floats_that_are_no_exact_integers_are_refused(value):
    with pytest.raises(ValueError, match="x must hold integers"):
        Mutation(1)(torch.tensor([0.0, value]))


@pytest.mark.parametrize("x", [[1, 2], np.zeros(2, int), torch.zeros(2, dtype=torch.complex64)])
def test_other_types_are_refused(x):
    with pytest.raises(TypeError, match="integer tensor"):
        Mutation(1)(x)


@pytest.mark.parametrize("dtype", [torch.uint16, torch.uint32, torch.uint64])
def test_wide_unsigned_integers(dtype):
    top = min(torch.iinfo(dtype).max, 2**63 - 1)
    child = Mutation(3.0)(torch.tensor([[0, top]] * 200, dtype=dtype))
    assert child.dtype == dtype
    assert all(0 <= a < 60 and 0 <= top - b < 60 for a, b in child.tolist())


def test_uint64_past_int64_is_refused():
    x = torch.tensor([2**63 + 5], dtype=torch.uint64)
    for call in (Mutation(1), lambda x: Mutation(1).log_prob(x, torch.tensor([0]))):
        with pytest.raises(ValueError, match=str(2**63 + 5)):
            call(x)


def bounce(k, low, high):
    while not low <= k <= high:
        k = 2 * low - 1 - k if k < low else 2 * high + 1 - k
    return k


def scipy_pmf(family, mean_l1):
    if family is Forward:
        return scipy.stats.poisson(mean_l1).pmf
    law = family.from_mean_l1(t64(mean_l1))
    if family in (DG, Laplace):
        return scipy.stats.dlaplace(math.asinh(1 / mean_l1)).pmf
    if family is TN:
        normal = scipy.stats.norm(0, law.scale.item())
        return lambda k: normal.sf(abs(k) - 0.5) - normal.sf(abs(k) + 0.5)
    if family is DiscreteGaussian:
        density = scipy.stats.norm(0, law.scale.item()).pdf
        return lambda k: density(k) / density(np.arange(-999, 1000)).sum()
    if family is Skellam:
        return scipy.stats.skellam(law.rate1.item(), law.rate1.item()).pmf
    if family is SB:
        count = int(law.total_count)
        return scipy.stats.binom(count, 0.5, loc=-count // 2).pmf
    return scipy.stats.randint(int(law.low), int(law.high) + 1).pmf


@EVERY_FAMILY
@pytest.mark.parametrize(("mean_l1", "low", "high"), [(0.7, -3, 9), (9.0, 2, 5), (2.0, 4, 4)])
def test_log_prob_equals_bouncing_every_step(family, mean_l1, low, high):
    steps = np.arange(-400, 401)
    pmf, points = scipy_pmf(family, mean_l1)(steps), torch.arange(low - 2, high + 3)[:, None]
    found = Mutation(mean_l1, family, bounds=(low, high)).log_prob(points, points[:, None])
    for parent, row in zip(points.flatten().tolist(), found):
        ends = [bounce(min(max(parent, low), high) + step, low, high) for step in steps]
        expected = np.bincount(np.array(ends) - low + 2, pmf, len(points))
        np.testing.assert_allclose(row.exp(), expected, rtol=1e-9)


def assert_draws_follow_log_prob(mutate, parent, children, draws=20_000):
    pmf = mutate.log_prob(children, parent).exp()
    assert pmf.sum().item() == pytest.approx(1, abs=1e-8)
    seen = Counter(map(tuple, mutate(parent.expand(draws, -1)).tolist()))
    counts = np.array([seen[tuple(child)] for child in children.tolist()])
    few, many = (
        scipy.stats.binom.cdf(counts, draws, pmf),
        scipy.stats.binom.sf(counts - 1, draws, pmf),
    )
    assert counts.sum() == draws and min(few.min(), many.min()) > 1e-4 / len(counts)


@EVERY_FAMILY
def test_bits_flip_as_log_prob_says(family):
    children = torch.tensor(list(itertools.product([False, True], repeat=3)))
    mutate = Mutation([0.1, 0.6, 5.0], family)
    assert mutate(children).dtype == torch.bool
    assert_draws_follow_log_prob(mutate, children[5], children)


@pytest.mark.parametrize("family", [DG, TN])
@pytest.mark.parametrize("dtype", [torch.uint8, torch.int8, torch.int64, torch.float32])
def test_the_dtypes_own_ends_are_counted(family, dtype):
    top = 2**24 if dtype.is_floating_point else torch.iinfo(dtype).max
    children = torch.tensor([[top - k] for k in range(90)], dtype=dtype)
    assert_draws_follow_log_prob(Mutation(3.0, family), children[1], children)


@pytest.mark.parametrize("family", [DG, TN, SB, DU, Skellam, DiscreteGaussian, Laplace])
def test_rotated_steps_are_reflected_as_log_prob_says(family):
    mutate = Mutation([1.5, 0.5], family, [0.6], [(0, 5), (-1, 2)])
    children = torch.cartesian_prod(torch.arange(6), torch.arange(-1, 3))
    assert_draws_follow_log_prob(mutate, torch.tensor([0, 1]), children)


@pytest.mark.parametrize("family", [DG, TN, DU, DiscreteGaussian])
def test_angles_of_zero_change_nothing_even_far_out(family):
    parent, children = torch.tensor([1, 7]), torch.tensor([[1, 7], [0, 6], [60, 7], [59, 0]])
    for bounds in ((0, 60), None):
        plain, turned = (Mutation([0.4, 1.0], family, a, bounds) for a in (None, [0.0]))
        np.testing.assert_allclose(
            turned.log_prob(children, parent), plain.log_prob(children, parent), rtol=1e-8
        )


def test_only_rotation_with_bounds_is_asymmetric():
    points = torch.cartesian_prod(torch.arange(4), torch.arange(4))
    for angles, bounds in ((None, (0, 3)), ([0.6], None), ([0.6], (0, 3))):
        pmf = Mutation([2.0, 0.5], SB, angles, bounds).log_prob(points, points[:, None]).exp()
        assert torch.allclose(pmf, pmf.T) == (angles is None or bounds is None)


def test_a_mean_step_and_angles_for_each_row():
    steps, angles = t64([[0.5, 1.0], [2.0, 0.7]]), t64([[0.3], [-1.0]])
    child, parent = torch.tensor([[0, 3], [2, 1]]), torch.tensor([[1, 2], [0, 0]])
    together = Mutation(steps, SB, angles, (0, 3)).log_prob(child, parent)
    for i in range(2):
        alone = Mutation(steps[i], SB, angles[i], (0, 3)).log_prob(child[i], parent[i])
        assert together[i].item() == pytest.approx(alone.item(), rel=1e-9)


def test_extreme_steps_and_distances():
    x = torch.arange(6)[:, None]
    np.testing.assert_allclose(Mutation(1e9, bounds=(0, 5)).log_prob(x, x[0]).exp(), 1 / 6, 1e-12)
    ends = torch.tensor([[-(2**63)], [2**63 - 1]])
    assert Mutation(1.0).log_prob(*ends).item() == pytest.approx(-(2**64) * math.asinh(1))
    # Steps of 255 and 256 end on the last value, and so do -256 and -257.
    scale = TN.from_mean_l1(t64(5.0)).scale.item()
    with mpmath.workdps(30):
        tails = [mpmath.ncdf(-edge / scale) for edge in (254.5, 255.5, 256.5, 257.5)]
        exact = float(mpmath.log(tails[0] - tails[2] + tails[1] - tails[3]))
    far = Mutation(5.0, TN).log_prob(*torch.tensor([[255], [0]], dtype=torch.uint8))
    assert far.item() == pytest.approx(exact, abs=1e-9)


def test_the_shapes_of_log_prob():
    mutate = Mutation(2.0, TN, bounds=(0, 9))
    for child, parent, shape in (((), (), ()), ((0, 3), (3,), (0,)), ((4, 1, 3), (2, 3), (4, 2))):
        found = mutate.log_prob(torch.ones(child), torch.ones(parent, dtype=torch.int8))
        assert found.shape == shape and found.dtype == torch.float64
    for child in ((2,), (1,), (3, 3)):
        with pytest.raises(ValueError, match="child and parent"):
            mutate.log_prob(torch.ones(child), torch.ones(2, 3))


@pytest.mark.parametrize(
    ("mutate", "n"),
    [
        (Mutation(1e8, TN, bounds=(0, 5)), 2),
        (Mutation(1e15), 2),
        (Mutation(2.0, DG, [0.1] * 45), 10),
        (Mutation(30.0, DU, [0.1] * 15, (0, 1)), 6),
        (Mutation(2.0, Forward, [0.1]), 2),
    ],
)
def test_log_prob_refuses_what_is_out_of_reach(mutate, n):
    parent = torch.zeros(n, dtype=torch.int64)
    with pytest.raises(ValueError, match="out of reach"):
        mutate.log_prob(parent, parent)


@pytest.mark.parametrize(
    ("family", "angles"), [*((family, None) for family in SMOOTH), (DG, [0.6]), (Skellam, [0.6])]
)
def test_gradients_in_the_mean_step(family, angles):
    child, parent = torch.tensor([[0, 3], [9, 9], [4, 4]]), torch.tensor([1, 3])

    def log_prob(mean_l1):
        return Mutation(mean_l1, family, angles, (0, 9)).log_prob(child, parent)

    assert torch.autograd.gradcheck(log_prob, t64([0.8, 1.2]).requires_grad_(), atol=1e-4, eps=1e-4)


def test_an_impossible_child_leaves_the_others_gradients_finite():
    mean_l1 = t64(2.0).requires_grad_()
    scores = Mutation(mean_l1, Forward).log_prob(torch.tensor([[-1], [3]]), torch.tensor([0]))
    assert scores[0] == -math.inf
    assert torch.autograd.grad(scores[1], mean_l1)[0].item() == pytest.approx(3 / 2 - 1)


def test_a_policy_gradient_learns_the_step():
    step = torch.nn.Parameter(torch.tensor(1.0))
    mutate, optimiser = Mutation(step, bounds=(0, 999)), torch.optim.Adam([step], 0.2)
    parent = torch.full((300, 1), 500)
    for _ in range(100):
        child = mutate(parent)
        reward = ((child - parent).abs() == 6).float()[:, 0]
        optimiser.zero_grad()
        (-(reward - reward.mean()) * mutate.log_prob(child, parent)).mean().backward()
        optimiser.step()
    assert step.item() == pytest.approx(6, abs=1.5)  # the likelihood of a step peaks at its size
    step.requires_grad_(False).fill_(-1)  # frozen, it is still read at each call
    with pytest.raises(ValueError, match="mean_l1 must be positive"):
        mutate(parent)


def test_a_plain_torch_family_follows_the_generator_and_the_angles():
    mutate, x = Mutation([9.0, 0.1], Forward, [0.7]), torch.zeros(500, 2, dtype=torch.int64)
    before = torch.get_rng_state()
    first, again, other = (mutate(x, torch.Generator().manual_seed(seed)) for seed in (0, 0, 1))
    assert torch.equal(first, again) and not torch.equal(first, other)
    assert torch.equal(before, torch.get_rng_state())
    assert first.double().T.corrcoef()[0, 1] > 0.9


def test_new_families_add_no_search_methods():
    assert not [name for name in METHODS if "skellam" in name or "gauss" in name]


def stored():
    return Mutation([1.0, 2.0], TN, [0.3], [(0, 9), (None, 4)])


def test_pickles_carry_a_version():
    x = torch.tensor([[3, 3], [0, 4]])
    sample = (Path(__file__).parent / "samples" / "mutation-v1.pickle").read_bytes()
    for data in (sample, pickle.dumps(stored())):
        assert b"version" in data and b"ies._" not in data
        assert torch.equal(pickle.loads(data).log_prob(x, x[0]), stored().log_prob(x, x[0]))
    with pytest.raises(ValueError, match="upgrade"):
        stored().__setstate__({**stored().__getstate__(), "version": 2})


def test_a_copy_keeps_its_parameter_and_drops_a_graph():
    step, x = torch.nn.Parameter(torch.tensor(1.0)), torch.tensor([3])
    copied_step, copied = copy.deepcopy((step, Mutation(step)))
    copied.log_prob(x, x).backward()
    assert copied_step.grad < 0 and step.grad is None
    assert not pickle.loads(pickle.dumps(Mutation(step.exp()))).log_prob(x, x).requires_grad
