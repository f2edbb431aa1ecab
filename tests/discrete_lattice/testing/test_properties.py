"""One hypothesis suite that every law with a scalar value, and LatticeGaussian, passes through."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from discrete_lattice import DG, DU, SB, TN, DiscreteGaussian, Skellam, testing
from tests.oracles import t64


def wrapped(wrapper, *bases):
    def laws(batch_shape=(), max_scale=50):
        inner = st.one_of([base(batch_shape, max_scale) for base in bases])
        return wrapper(batch_shape, bases=inner)

    return laws


PLAIN = ["double_geometrics", "rounded_normals", "shifted_binomials", "discrete_uniforms"]
PLAIN += ["discrete_gaussians", "skellams", "discretizations", "truncations", "censorings"]
BASES = {
    "counts": [testing.count_laws],
    "discretized": [testing.discretizations],
    "ours": [testing.skellams, testing.discrete_gaussians],
    "wrappers": [testing.truncations, testing.censorings],
}
MAKERS = pytest.mark.parametrize(
    "laws",
    [pytest.param(getattr(testing, name), id=name) for name in PLAIN]
    + [
        pytest.param(
            wrapped(wrapper, *bases), id=f"{wrapper.__name__}-of-{name}", marks=pytest.mark.slow
        )
        for wrapper in (testing.truncations, testing.censorings)
        for name, bases in BASES.items()
    ],
)
FAMILIES = pytest.mark.parametrize("family", [DG, TN, SB, DU, DiscreteGaussian])
STEPS = st.floats(0.01, 40)
SHAPES = st.lists(st.integers(1, 3), max_size=2).map(tuple)


def support(law):
    return torch.arange(law.icdf(t64(1e-15)).item(), law.icdf(t64(1 - 1e-15)).item() + 1).double()


@MAKERS
@settings(max_examples=12)
@given(data=st.data(), draws=st.sampled_from([20_000, 100_000]))  # either side of the table sampler
def test_every_check(laws, data, draws):
    law = data.draw(laws(data.draw(st.sampled_from([(), (2,)])), max_scale=20))
    done = testing.check_distribution(law, draws=draws if not law.batch_shape else 5000)
    assert {"mean_l1", "entropy", "mean", "variance", "mode", "cdf", "icdf"} <= {*done}
    assert {"log_tails", "sampler", "expand"} <= {*done}
    assert ("enumerate_support" in done) == law.has_enumerate_support


@pytest.mark.parametrize("n", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@given(data=st.data())
def test_every_check_on_a_lattice_gaussian(n, data):
    law = data.draw(testing.lattice_gaussians(n, max_scale=3))
    done = testing.check_distribution(law, draws=10_000)
    assert {"entropy", "mean", "variance", "mode", "sampler", "expand"} <= {*done}


@given(step=STEPS)
def test_skellams_mean_step(step):
    law = Skellam.from_mean_l1(t64(step))
    testing.check_symmetry(law, 0)
    testing.check_mean_l1(law, step, 0)


@FAMILIES
@given(step=STEPS, loc=st.integers(-1000, 1000))
def test_symmetry_and_the_mean_step(family, step, loc):
    law = family.from_mean_l1(t64(step), loc)
    testing.check_symmetry(law, loc)
    testing.check_mean_l1(law, None if family in (SB, DU) else step, loc)
    if family in (SB, DU):
        k = torch.arange(1, 6000).double()
        steps = (SB(0, 2 * k) if family is SB else DU(-k, k)).mean_l1
        assert abs(law.mean_l1 - step) <= (steps - step).abs().min() + 1e-12


@MAKERS
@given(data=st.data())
def test_cdf_icdf_and_moments_follow_from_the_pmf(laws, data):
    law = data.draw(laws())
    k = support(law)
    pmf = law.log_prob(k).exp()
    np.testing.assert_allclose(law.cdf(k), pmf.cumsum(0), atol=1e-11)
    assert torch.equal(law.cdf(k + 0.5), law.cdf(k))
    distinct = k[(pmf > 1e-10) & (law.cdf(k) < 1)]
    assert torch.equal(law.icdf(law.cdf(distinct)), distinct)
    least = 1e-100 if "StudentT" in repr(law) else 1e-200  # so that the quantile is below 2**53
    q = data.draw(st.floats(least, 1 - 1e-9))
    # icdf takes a value within 2e-12 of a step as on it.
    assert law.cdf(law.icdf(q) - 1) < q <= law.cdf(law.icdf(q)) + 3e-12 * min(q, 1 - q) + 1e-16 * q
    assert law.cdf(t64([-np.inf, np.inf])).tolist() == [0, 1]
    mean = (pmf * k).sum()
    np.testing.assert_allclose(
        [law.mean, law.variance], [mean, (pmf * (k - mean) ** 2).sum()], 1e-9, 1e-9
    )
    assert law.log_prob(law.mode).exp() >= pmf.max() - 1e-12


@MAKERS
@given(data=st.data(), batch=SHAPES, extra=SHAPES, sample=SHAPES)
def test_shapes(laws, data, batch, extra, sample):
    narrow = data.draw(laws(batch))
    law = narrow.expand([*extra, *batch])
    assert type(law) is type(narrow)
    x = law.sample(sample)
    assert x.shape == sample + extra + batch and x.dtype == torch.float64
    assert law.support.check(x).all()
    assert torch.equal(law.log_prob(x), narrow.log_prob(x))
    assert law.icdf(law.cdf(x) / 2).shape == x.shape
    parameters = [getattr(law, name) for name in law.arg_constraints]
    for value in (
        *parameters,
        law.mean,
        law.variance,
        law.mode,
        law.mean_l1,
        law.entropy(),
        law.cdf(0),
        law.log_cdf(0),
        law.log_survival(0),
    ):
        assert value.shape == extra + batch
    assert law.sample((0,)).shape == law.log_prob(law.sample((0,))).shape == (0, *extra, *batch)


@pytest.mark.parametrize("family", [TN, SB, DU, DiscreteGaussian, Skellam])
@given(step=st.floats(0.01, 1e5))
def test_dg_has_the_most_entropy(family, step):
    other = family.from_mean_l1(t64(step))
    assert DG.from_mean_l1(other.mean_l1).entropy() > other.entropy()
