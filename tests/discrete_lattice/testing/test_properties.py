"""One hypothesis suite that every one-dimensional law passes through."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from discrete_lattice import DG, DU, SB, TN, testing
from tests.oracles import t64

MAKERS = pytest.mark.parametrize(
    "laws",
    [
        testing.double_geometrics,
        testing.rounded_normals,
        testing.shifted_binomials,
        testing.discrete_uniforms,
        testing.truncations,
    ],
)
FAMILIES = pytest.mark.parametrize("family", [DG, TN, SB, DU])
STEPS = st.floats(0.01, 40)
SHAPES = st.lists(st.integers(1, 3), max_size=2).map(tuple)


def support(law):
    return torch.arange(law.icdf(t64(1e-15)).item(), law.icdf(t64(1 - 1e-15)).item() + 1).double()


@MAKERS
@given(data=st.data(), draws=st.sampled_from([20_000, 100_000]))  # either side of the table sampler
def test_every_check(laws, data, draws):
    law = data.draw(laws(data.draw(st.sampled_from([(), (2,)])), max_scale=20))
    assert {"normalization", "mean_l1", "entropy", "sampler"} <= {
        *testing.check_distribution(law, draws=draws if not law.batch_shape else 5000)
    }


@FAMILIES
@given(step=STEPS, loc=st.integers(-1000, 1000))
def test_symmetry_and_the_mean_step(family, step, loc):
    law = family.from_mean_l1(t64(step), loc)
    testing.check_symmetry(law, loc)
    testing.check_mean_l1(law, step if family in (DG, TN) else None, loc)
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
    q = data.draw(st.floats(1e-200, 1 - 1e-9))
    assert law.cdf(law.icdf(q) - 1) < q <= law.cdf(law.icdf(q))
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
    ):
        assert value.shape == extra + batch
    assert law.sample((0,)).shape == law.log_prob(law.sample((0,))).shape == (0, *extra, *batch)


@pytest.mark.parametrize("family", [TN, SB, DU])
@given(step=st.floats(0.01, 1e5))
def test_dg_has_the_most_entropy(family, step):
    other = family.from_mean_l1(t64(step))
    assert DG.from_mean_l1(other.mean_l1).entropy() > other.entropy()
