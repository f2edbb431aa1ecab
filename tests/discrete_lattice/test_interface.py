"""Errors, dtypes, devices, copies and transforms."""

import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats
import torch
from pyro.distributions import Logistic, Poisson

from discrete_lattice import (
    DG,
    DU,
    SB,
    TN,
    AutoregressiveLattice,
    Censored,
    CorrelatedLattice,
    DiscreteGaussian,
    Discretized,
    LatticeGaussian,
    RoundedMultivariateNormal,
    Skellam,
    Truncated,
    rotate_int,
)
from discrete_lattice.numerics import _random
from tests.oracles import t64

NAN, INF = math.nan, math.inf
PAIR = DG(0, [1.0, 2.0])

# Each takes a function that makes its tensors.
FAMILIES = {
    "dg": lambda t: DG(t([0.3, -2.0]), t(1.5)),
    "tn": lambda t: TN(t([0.3, -2.0]), t(1.5)),
    "sb": lambda t: SB(t([1.0, -2.0]), t(12.0)),
    "du": lambda t: DU(t([-3.0, -4.0]), t(2.0)),
}
OTHERS = {
    "skellam": lambda t: Skellam(t([0.3, 2.0]), t(1.5)),
    "gaussian": lambda t: DiscreteGaussian(t([0.3, -2.0]), t(1.5)),
    "pixel": lambda t: Censored(
        Discretized(Logistic(t([0.3, 2.0]), t([1.5, 1.0]), validate_args=False)), 0, 255
    ),
    "count": lambda t: Truncated(Poisson(t([0.3, 2.0]), validate_args=False), 1),
}
SLOWLY = [pytest.param(name, marks=pytest.mark.slow) for name in OTHERS]
LAWS = {
    **FAMILIES,
    **OTHERS,
    "truncated": lambda t: Truncated(TN(t([0.3, -2.0]), t(1.5)), t(-3.0), INF),
    "paper": lambda t: CorrelatedLattice(DG(0, t([1.0, 2.0])), t([0.4]), t([1.0, 2.0])),
    "direct": lambda t: CorrelatedLattice(TN(0, t([1.0, 2.0])), t([0.4]), construction="direct"),
    "normal": lambda t: RoundedMultivariateNormal(t([0.2, 1.0]), t([[2.0, 1.0], [1.0, 2.0]])),
    "autoregressive": lambda t: AutoregressiveLattice(t([0.2, 1.0]), t([[2.0, 0.0], [1.0, 2.0]])),
}
BAD = [
    *((family, (loc, 1.0), "loc") for family in (DG, TN) for loc in (NAN, INF)),
    *((family, (0, scale), "scale") for family in (DG, TN) for scale in (0, -1.0, NAN, INF)),
    *((family.from_mean_l1, (s,), "mean_l1") for family in (DG, TN, SB, DU) for s in (0, NAN, INF)),
    *((SB, (0, count), "total_count") for count in (3, -2, 2.5, INF, NAN, 2**24 + 1, 2**60)),
    *((DG.from_probs, (p,), "probs") for p in (0, 1, NAN)),
    (SB, (0.5, 2), "loc"),
    (SB.from_mean_l1, (1e9,), "mean_l1"),
    (DU.from_mean_l1, (1, 0.5), "loc"),
    (DU, (3, 2), "low"),
    (DU, (0.5, 2), "low"),
    (DU, (2**24 - 0.5, 2**24), "low"),
    (DU, (0, INF), "high"),
    (DG, ([0.0, 1.0], [1.0, 1.0, 1.0]), "scale"),
    (Truncated, (PAIR, 3, 2), "low"),
    (Truncated, (PAIR, 0, 2.5), "high"),
    (Truncated, (PAIR, NAN, 2), "low"),
    (Truncated, (DU(0, 3), 5, 9), "low"),
    (CorrelatedLattice, (PAIR, [0.1, 0.2]), "angles"),
    (CorrelatedLattice, (PAIR, [NAN]), "angles"),
    (CorrelatedLattice, (PAIR, [0.1], 0.5), "loc"),
    (CorrelatedLattice, (PAIR, [0.1], [0, 0, 0]), "loc"),
    (CorrelatedLattice, (PAIR, [0.1], 0, "other"), "construction"),
    (CorrelatedLattice, (DG(1, [1.0, 1.0]), [0.1]), "base"),
    (CorrelatedLattice, (DU(0, [1, 1]), [0.1]), "base"),
    (CorrelatedLattice, (DG(0, 1), []), "base"),
    (RoundedMultivariateNormal, (0, [[1.0, 2.0], [2.0, 1.0]]), "covariance_matrix"),
    (RoundedMultivariateNormal, (0, [[1.0, 0.5], [0.0, 1.0]]), "covariance_matrix"),
    (RoundedMultivariateNormal, ([0, INF], torch.eye(2)), "loc"),
    (AutoregressiveLattice, (0, torch.ones(2, 2)), "scale_tril"),
    (AutoregressiveLattice, (0, -torch.eye(2)), "scale_tril"),
    (AutoregressiveLattice, (0, torch.eye(2), SB), "family"),
    *(
        (AutoregressiveLattice, (0, torch.eye(2), DG, b), "basis")
        for b in ([[2, 0], [0, 1]], [[1, 1], [1, 1]], [[1, 0.5], [0, 1]], [[1]])
    ),
]


@pytest.mark.parametrize(("build", "args", "name"), BAD)
def test_a_bad_parameter_is_named(build, args, name):
    with pytest.raises(ValueError, match=name):
        build(*args)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("value", [0.5, NAN, INF])
def test_off_the_support(name, value):
    law = LAWS[name](torch.tensor)
    with pytest.raises(ValueError, match="support"):
        law.log_prob(torch.full((2,), value))
    law._validate_args = False
    assert (law.log_prob(torch.full((2,), value)) == -INF).all()


def test_past_the_ends():
    for law in (SB(0, 4, validate_args=False), DU(-2, 2, validate_args=False)):
        assert law.log_prob(torch.tensor([-3, -2, 2, 3])).isinf().tolist() == [
            True,
            False,
            False,
            True,
        ]
        assert law.icdf(torch.tensor([0.0, 1.0])).tolist() == [-2, 2]
    assert DG(0, 1).icdf(torch.tensor([0.0, 1.0])).tolist() == [-INF, INF]
    with pytest.raises(ValueError, match="support"):
        DU([0, 2], [1, 3]).log_prob(torch.tensor(0))
    with pytest.raises(ValueError, match="probability"):
        DG(0, 1).icdf(1.5)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_dtypes_generators_and_copies(name, dtype):
    law = LAWS[name](lambda x: torch.tensor(x, dtype=dtype, requires_grad=True))
    before = torch.get_rng_state()
    x = law.sample((20,), torch.Generator().manual_seed(1))
    assert torch.equal(before, torch.get_rng_state())
    assert x.dtype == law.log_prob(x.long()).dtype == dtype
    assert not (law.has_rsample or x.requires_grad)
    for _ in range(2):  # no graph is kept between calls
        law.log_prob(x).sum().backward()
    for twin in (copy.deepcopy(law), pickle.loads(pickle.dumps(law))):
        assert torch.equal(twin.sample((20,), generator=torch.Generator().manual_seed(1)), x)
        assert torch.equal(twin.log_prob(x), law.log_prob(x))
    assert type(law).__name__ in repr(law)


@pytest.mark.parametrize("name", [*(name for name in LAWS if name not in OTHERS), *SLOWLY])
def test_meta_device(name):
    law = LAWS[name](lambda x: torch.tensor(x, device="meta"))
    x = law.expand((3, *law.batch_shape)).sample((4,))
    assert x.is_meta and x.shape == (4, 3, 2)
    assert law.log_prob(x).is_meta
    if name in FAMILIES:
        results = law.entropy(), law.mean, law.variance, law.mean_l1, law.icdf(law.cdf(x))
        assert all(result.is_meta for result in results)
        assert type(law).from_mean_l1(x).sample().is_meta
    assert rotate_int(x.long(), torch.zeros(4, 3, 1, device="meta")).is_meta


@pytest.mark.parametrize("name", [*FAMILIES, "truncated", "autoregressive", *SLOWLY])
def test_vmap_and_full_graph_compile(name):
    law = LAWS[name](t64)
    law._validate_args = False
    x = torch.cat([law.sample((4,)), t64([[0.5, 900.0]])])
    torch.testing.assert_close(torch.vmap(law.log_prob)(x), law.log_prob(x))
    torch.compiler.reset()
    compiled = torch.compile(law.log_prob, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(x), law.log_prob(x))


@pytest.mark.parametrize("family", [DG, TN, SB, DU])
def test_building_under_vmap_and_compile(family):
    def score(second):
        return family(-2, second, validate_args=False).log_prob(t64([-2.0, 0.0]))

    values = t64([4.0, 10.0])
    expected = torch.stack([score(value) for value in values])
    torch.testing.assert_close(torch.vmap(score)(values), expected)
    torch.compiler.reset()
    torch.testing.assert_close(
        torch.compile(score, fullgraph=True, backend="eager")(values[0]), expected[0]
    )


def test_promotion_keeps_integers_and_fractions():
    assert DG(torch.tensor(0), 0.5).scale == 0.5
    assert DU(0, 10**6).sample().dtype == torch.float32
    for law in (DG(2**24 + 1, 0.01), TN(torch.tensor(2**24 + 1), 0.01), DU(2**24 + 1, 2**24 + 1)):
        assert law.sample().item() == 2**24 + 1
    for law in (DG(0, 1e9), DG.from_probs(1e-9), SB.from_mean_l1(1e5), DU.from_mean_l1(1e9)):
        assert law.sample().dtype == torch.float64
    assert DU(0.0, 2.0**24, validate_args=False).log_prob(torch.tensor(2**24 + 1)) == -INF
    for law in (DG(0, torch.tensor(1e9)), TN(0, t64(1e17))):
        with pytest.raises(ValueError, match="float64"):
            law.sample((100,))


@pytest.mark.parametrize(
    "law", [DG(0, 1e9), TN(0, 1e9), SB(0, 10**12), DU(0, 10**12), DU(0, 3 * 2**51)]
)
def test_wide_samplers_skip_no_integers(law):
    x = law.sample((20_000,))
    assert scipy.stats.chisquare((x.long() % 64).bincount()).pvalue > 1e-4
    assert scipy.stats.kstest(law.cdf(x), "uniform").pvalue > 1e-4


def test_small_uniforms_are_redrawn_with_all_their_bits():
    u = _random.refine_(torch.zeros(100_000, dtype=torch.float64), None) * 2**12
    assert scipy.stats.kstest(u, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("law", [DG(0, 2.0), TN(0, 2.0), SB(0, 1400)])
def test_the_table_sampler_is_right_in_its_last_slices(law):
    x = law.sample((5_000_000,))
    edge = law.icdf(t64(5e-6)).item()
    for count in ((x <= edge).sum(), (x >= -edge).sum()):
        assert scipy.stats.binomtest(int(count), len(x), law.cdf(edge).item()).pvalue > 1e-4


def test_many_values_score_as_few_do():
    loc = t64(0.3, grad=True)
    x = TN(0, 9.0).sample((5000,))
    at_once, by_parts = (
        TN(loc, 3).log_prob(x),
        torch.cat([TN(loc, 3).log_prob(p) for p in x.split(999)]),
    )
    torch.testing.assert_close(at_once, by_parts)
    torch.testing.assert_close(*(torch.autograd.grad(s.sum(), loc) for s in (at_once, by_parts)))


def test_enumeration():
    assert DU(-2, 1).enumerate_support().tolist() == [-2, -1, 0, 1]
    assert SB([5, 5], 2).enumerate_support(expand=False).tolist() == [[4], [5], [6]]
    assert SB([5, 6], 2).enumerate_support().shape == (4, 2)
    with pytest.raises(ValueError, match="limit"):
        DU(0, 10**12).enumerate_support()
    with pytest.raises(NotImplementedError, match="Truncated"):
        DG(0, 1).enumerate_support()


def test_infer_shapes():
    assert SB.infer_shapes(loc=(3, 1), total_count=(2,)) == ((3, 2), ())
    assert AutoregressiveLattice.infer_shapes(loc=(4, 2), scale_tril=(2, 2)) == ((4,), (2,))


def test_import_has_no_side_effects():
    code = """if True:
        import sys, torch, pyro
        def state():
            return (torch.get_rng_state().tolist(), torch.get_default_dtype(),
                    torch.get_num_threads(), torch.distributions.Distribution._validate_args)
        before = state()
        import discrete_lattice, discrete_lattice.infer, discrete_lattice.testing
        assert not {"ies", "hypothesis", "matplotlib"} & set(sys.modules)
        import ies.study
        ies.minimize(sum, [1, 2], budget=50)
        assert state() == before
        assert not {"cma", "optuna", "matplotlib", "distributed"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("second", [np.array([1.5]), torch.tensor([1.5], dtype=torch.float64)])
@pytest.mark.parametrize(
    "build",
    [
        DG,
        TN,
        DiscreteGaussian,
        Skellam,
        lambda loc, scale: AutoregressiveLattice(loc, scale[None]),
        lambda loc, scale: LatticeGaussian(loc, scale[None]),
        lambda loc, scale: RoundedMultivariateNormal(loc, scale[None]),
    ],
)
def test_a_law_follows_an_optimiser_that_updates_its_narrower_parameter(build, second):
    first, value = torch.tensor(0.25, dtype=torch.float32, requires_grad=True), torch.tensor([3])
    law = build(first, second)
    with torch.no_grad():
        first += 2
    wide = first.detach().double().requires_grad_()
    fresh = build(wide, second)
    found, expected = law.log_prob(value), fresh.log_prob(value)
    torch.testing.assert_close(found, expected)
    (slope,), (true,) = torch.autograd.grad(found, first), torch.autograd.grad(expected, wide)
    torch.testing.assert_close(slope, true.float())
    name = next(iter(law.arg_constraints))
    torch.testing.assert_close(getattr(law, name), getattr(fresh, name))
    assert law.sample().dtype == torch.float64


def test_reversed_arrays_are_read():
    backwards = np.array([1, 2])[::-1]
    assert rotate_int(backwards, [0.0]).tolist() == [2, 1]
    assert torch.equal(DG(0, 1).log_prob(backwards), DG(0, 1).log_prob([2, 1]))
    assert DG.from_probs(np.array([0.25, 0.5])[::-1]).probs.tolist() == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize("family", [DU, SB])
def test_an_empty_batch_scores_nothing(family):
    assert family(torch.zeros(0), 4.0).log_prob(torch.ones(4, 1)).shape == (4, 0)
