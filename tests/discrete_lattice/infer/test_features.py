"""What a model may contain, each against a sum or a closed form."""

import itertools

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.distributions import constraints
from scipy import special, stats

from discrete_lattice import DG, DU, SB, TN, Truncated
from discrete_lattice.infer import LatticeMCMC, MixingWarning

from .models import cdf_error, cells, enumerated, floats, total

slow = pytest.mark.slow

K = np.arange(-40, 121)


def check(model, marginals, evidence=None, draws=60, **options):
    mcmc = LatticeMCMC(model, draws, warmup_steps=9, seed=0, disable_progbar=True, **options)
    mcmc.run()
    assert cdf_error(mcmc.get_samples(), marginals) < 0.04
    if evidence is not None:
        assert mcmc.log_evidence == pytest.approx(evidence, abs=0.15)
    return mcmc


def check_one(model, weights, values=K, **options):
    return check(model, {("z",): (values, weights)}, np.log(weights.sum()), **options)


UNIFORM = stats.randint.pmf(K, 0, 31)
SHIFTED = [dist.transforms.AffineTransform(1.0, 1.0)]
LIKELIHOODS = {
    "geometric": (lambda z: (dist.Geometric(0.3), 10 - z), stats.geom.pmf(11 - K, 0.3)),
    "negative rate": (lambda z: (dist.Poisson(z - 10), floats(0)), (K >= 10) * np.exp(10.0 - K)),
    "chance above 1": (
        lambda z: (dist.Bernoulli(z / 10), floats(1)),
        np.where(K <= 10, K / 10, 0).clip(0),
    ),
    "no chance": (lambda z: (dist.Bernoulli((z == 7).float()), floats(1)), 1.0 * (K == 7)),
    "tiny chance": (lambda z: (dist.Bernoulli(0.5 ** (z + 60)), floats(1)), 0.5 ** (K + 60.0)),
    "half of it": (lambda z: (dist.Poisson(4.0), z / 2), stats.poisson.pmf(K / 2, 4)),
    "shifted law": (
        lambda z: (dist.TransformedDistribution(dist.Exponential(0.5), SHIFTED), 10 - z),
        stats.expon.pdf(9 - K, scale=2),
    ),
    "far in a tail": (lambda z: (dist.Gumbel(z, 1.0), floats(60)), stats.gumbel_r.pdf(60, K)),
    "asks for validation": (
        lambda z: (dist.Binomial(z, 0.5, validate_args=True), floats(9)),
        np.nan_to_num(stats.binom.pmf(9, K, 0.5)),
    ),
    "not positive definite": (
        lambda z: (
            dist.MultivariateNormal(torch.zeros(2), 1 + torch.eye(2) * (z - 9.5)),
            torch.ones(2),
        ),
        np.array(
            [
                k > 9 and stats.multivariate_normal.pdf([1, 1], cov=1 + np.eye(2) * (k - 9.5))
                for k in K
            ]
        ),
    ),
    "a label": (
        lambda z: (dist.Categorical(floats([0.1, 0, 0.9])), z.long() - 3),
        0.1 * (K == 3) + 0.9 * (K == 5),
    ),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_impossible_values_and_parameters_have_no_mass(name):
    observe, likelihood = LIKELIHOODS[name]

    def model():
        law, value = observe(pyro.sample("z", DU(0, 30)))
        pyro.sample("y", law, obs=value)

    draws = check_one(model, UNIFORM * likelihood, draws=100).get_samples()["z"]
    assert (likelihood[draws.long() - K[0]] > 0).all()


def test_a_total_that_the_prior_almost_never_meets():
    case = total((100, 200, 300), 500)
    assert (check(case.model, *case.exact()).get_samples()["z"].sum(1) == 500).all()


@slow
def test_a_total_of_many():
    case = total(tuple(range(1, 101)), 4000)
    mcmc = check(case.model, case.exact()[0], draws=None)
    assert (mcmc.get_samples()["z"].sum(1) == 4000).all()


@slow
def test_an_equality_with_fractions_for_weights():
    def model():
        z = pyro.sample("z", DU(0, 40).expand([3]).to_event(1))
        pyro.sample("price", dist.Delta(z @ floats([3.1, 3.7, 4.1])), obs=floats(200))

    points = np.array(list(itertools.product(range(41), repeat=3)))
    points = points[points @ [31, 37, 41] == 2000]
    check(model, enumerated("z", points, np.ones(len(points))), np.log(len(points) / 41**3))


@slow
def test_a_permutation():
    gains = np.random.default_rng(0).normal(size=(5, 5))

    def model():
        z = pyro.sample("z", dist.OneHotCategorical(logits=floats(gains)).to_event(1))
        pyro.sample("once", dist.Delta(z.sum(0), event_dim=1), obs=torch.ones(5))

    points = np.eye(5)[list(itertools.permutations(range(5)))]
    weights = np.exp((points * special.log_softmax(gains, 1)).sum((1, 2)))
    check(model, enumerated("z", points, weights), draws=100)


@slow
def test_far_modes_of_unequal_width_have_their_weights():
    def model():
        z = pyro.sample("z", DU(-1000, 1000))
        x = pyro.sample("x", dist.Normal(0.0, 30.0).expand([2]).to_event(1))
        left = dist.Normal(-700.0, 3.0).log_prob(z) + dist.Normal(-20.0, 1.0).log_prob(x).sum()
        right = dist.Normal(800.0, 1.0).log_prob(z) + dist.Normal(20.0, 0.5).log_prob(x).sum()
        pyro.factor("modes", torch.logaddexp(left + np.log(0.7), right + np.log(0.3)))

    z = np.arange(-1000, 1001)
    weights = 0.7 * stats.norm.pdf(z, -700, 3) * stats.norm.pdf(20, 0, np.hypot(30, 1)) ** 2
    weights += 0.3 * stats.norm.pdf(z, 800, 1) * stats.norm.pdf(20, 0, np.hypot(30, 0.5)) ** 2
    check_one(model, weights / 2001, z, draws=None)


@slow
def test_a_narrow_mode_that_tempering_loses_is_found():
    def model():
        z = pyro.sample("z", DU(-100, 100).expand([3]).to_event(1))
        wide, narrow = (dist.Normal(*at).log_prob(z).sum() for at in ((-40.0, 10.0), (60.0, 1.0)))
        pyro.factor("modes", torch.logaddexp(wide, narrow))

    z = np.arange(-100, 101)
    weights = stats.norm.pdf(z, -40, 10) + stats.norm.pdf(z, 60, 1)
    check(model, {("z", 0): (z, weights)}, np.log(2 / 201**3), draws=None)


@slow
def test_small_modes_of_a_single_value_each():
    times = np.array([0.0131, 0.02703, 0.0419]) * 2 * np.pi

    def model():
        z = pyro.sample("z", DU(0, 1000))
        wave = (z * torch.tensor(times)).cos()
        pyro.sample("y", dist.Normal(wave, 0.1).to_event(1), obs=floats(np.cos(137 * times)))

    z = np.arange(1001)
    weights = stats.norm.pdf(np.cos(137 * times), np.cos(z[:, None] * times), 0.1).prod(1)
    check_one(model, weights / 1001, z, draws=None)


@pytest.mark.parametrize(
    "rare", [dist.Bernoulli(1e-5), pytest.param(dist.Poisson(1e-5), marks=slow)], ids=repr
)
def test_a_regime_that_no_draw_of_the_prior_takes(rare):
    def model():
        count = pyro.sample("count", dist.Poisson(10 + 90 * pyro.sample("z", rare)))
        pyro.sample("y", dist.Normal(count, 14.0), obs=floats(82))

    counts = np.arange(300)
    weights = stats.poisson.pmf(counts, [[10], [100]]) @ stats.norm.pdf(82, counts, 14) * [1, 1e-5]
    check_one(model, weights, [0, 1], draws=None)


@slow
def test_a_rare_component_of_the_prior():
    def model():
        which = dist.Categorical(floats([0.9999, 0.0001]))
        z = pyro.sample("z", dist.MixtureSameFamily(which, dist.Poisson(floats([10, 1000]))))
        pyro.sample("y", dist.Normal(z, 150.0), obs=floats(750))

    z = np.arange(1300)
    prior = stats.poisson.pmf(z[:, None], [10, 1000]) @ [0.9999, 0.0001]
    check_one(model, prior * stats.norm.pdf(750, z, 150), z, draws=None)


def test_float32_with_counts_of_a_billion():
    def model():
        z = pyro.sample("z", dist.Poisson(1e9))
        pyro.sample("y", dist.Binomial(z, floats(1 - 2.0**-20)), obs=floats(1e9))

    missed = np.arange(700, 1200)
    mcmc = check(model, {("z",): (1e9 + missed, stats.poisson.pmf(missed, 1e9 / 2**20))})
    assert mcmc.get_samples()["z"].dtype == torch.float64


@slow
def test_masks_and_scales():
    def model():
        z = pyro.sample("z", dist.Poisson(5.0))
        with pyro.plate("seen", 3), poutine.mask(mask=torch.tensor([True, False, True])):
            pyro.sample("padded", dist.Normal(0.0, 1.0))
            with poutine.scale(scale=2.5):
                pyro.sample("y", dist.Normal(z, 3.0), obs=floats([8, np.nan, 9]))
        with poutine.mask(mask=False):
            pyro.sample("unused", DG(0.0, 2.0))

    weights = stats.poisson.pmf(K, 5) * (stats.norm.pdf(8, K, 3) * stats.norm.pdf(9, K, 3)) ** 2.5
    check_one(model, weights)


def test_a_masked_prior_is_flat_and_a_scaled_one_is_a_power():
    def model():
        z = pyro.sample("z", DG(0.0, 2.0).mask(False))
        pyro.sample("y", dist.Normal(z, 2.0), obs=floats(6))
        with poutine.scale(scale=3.0):
            pyro.sample("k", DG(0.0, 6.0))

    flat, power = stats.norm.pdf(6, K, 2), stats.dlaplace.pmf(K, 1 / 6) ** 3
    check(model, {("z",): (K, flat), ("k",): (K, power)}, np.log(power.sum()))


@slow
def test_a_mask_that_a_latent_switches():
    def model():
        z = pyro.sample("z", dist.Bernoulli(0.5))
        with poutine.mask(mask=z == 1):
            effect = pyro.sample("effect", dist.Normal(0.0, 3.0))
        pyro.sample("y", dist.Normal(z * effect, 1.0), obs=floats(2))

    check_one(model, stats.norm.pdf(2, 0, [1, 10**0.5]) / 2, [0, 1])


def test_improper_priors():
    def model():
        z = pyro.sample("z", dist.ImproperUniform(constraints.nonnegative_integer, (), ()))
        scale = pyro.sample("scale", dist.ImproperUniform(constraints.positive, (), ()))
        pyro.sample("y", dist.Binomial(z, 0.5), obs=floats(20))
        pyro.sample("count", dist.Poisson(scale), obs=floats(3))

    scale, z = cells(0, 20, 400), np.arange(120)
    marginals = {
        ("z",): (z, stats.binom.pmf(20, z, 0.5)),
        ("scale",): (scale, stats.gamma.pdf(scale, 4)),
    }
    check(model, marginals, np.log(2), initial_params={"z": 25, "scale": 1.0})
    with pytest.raises(ValueError, match=r"'z'.*initial_params"):
        check(model, marginals)


@slow
def test_supports_that_depend_on_latents():
    def model():
        z = pyro.sample("z", DU(1, 6))
        k = pyro.sample("k", DU(0, z))
        x = pyro.sample("x", dist.Uniform(k - 1, z))
        pyro.sample("y", dist.Normal(x, 0.5), obs=floats(2))

    z, k, x = np.arange(1, 7)[:, None, None], np.arange(7)[:, None], cells(-1, 6, 700)
    inside = (k <= z) & (k - 1 < x) & (x < z)
    joint = inside / 6 / (z + 1) / np.maximum(z - k + 1, 1) * stats.norm.pdf(2, x, 0.5) / 100
    marginals = {
        ("z",): (z.ravel(), joint.sum((1, 2))),
        ("k",): (k.ravel(), joint.sum((0, 2))),
        ("x",): (x, joint.sum((0, 1))),
    }
    check(model, marginals, np.log(joint.sum()))


@slow
def test_only_reals_of_many_shapes():
    def model():
        with pyro.plate("groups", 2):
            shares = pyro.sample("shares", dist.Dirichlet(torch.ones(3)))
            pyro.sample("y", dist.Multinomial(9, shares), obs=floats([[6, 3, 0], [1, 1, 7]]))
        pyro.sample("factor", dist.LKJCholesky(3, 2.0))

    p, r = cells(0, 1, 400), cells(-1, 1, 400)
    marginals = {
        ("shares", 0, 0): (p, stats.beta.pdf(p, 7, 5)),
        ("shares", 1, 2): (p, stats.beta.pdf(p, 8, 4)),
        ("factor", 1, 0): (r, (1 - r**2) ** 1.5),
    }
    mcmc = check(model, marginals, -2 * np.log(55), draws=200)
    assert mcmc.get_samples()["factor"].shape[1:] == (3, 3)


@slow
def test_vague_priors():
    def model():
        rate = pyro.sample("rate", dist.Gamma(0.001, 0.001))
        z = pyro.sample("z", dist.Poisson(rate))
        pyro.sample("y", dist.Binomial(z, 0.5), obs=floats(12))

    z = np.arange(120)
    check_one(model, stats.nbinom.pmf(z, 0.001, 0.001 / 1.001) * stats.binom.pmf(12, z, 0.5), z)


@slow
def test_our_own_laws_a_parameter_and_a_function_of_latents():
    def model():
        scale = pyro.param("scale", torch.tensor(2.0), constraint=constraints.positive)
        z = pyro.sample("z", Truncated(DG(0.0, 10.0), low=-3))
        twice = pyro.sample("twice", dist.Delta(2 * z))
        pyro.sample("y", TN(pyro.deterministic("loc", twice + 1), scale), obs=floats(5))
        pyro.sample("w", SB(z, 8), obs=floats(3))

    prior = (K >= -3) * np.exp(-abs(K) / 10) / np.exp(-abs(np.arange(-3, 500)) / 10).sum()
    rounded = stats.norm.cdf(5.5, 2 * K + 1, 2) - stats.norm.cdf(4.5, 2 * K + 1, 2)
    check_one(model, prior * rounded * stats.binom.pmf(7 - K, 8, 0.5))
    assert pyro.param("scale").dtype == torch.float32


@slow
def test_a_plate_whose_members_are_coupled_only_rarely():
    def model():
        with pyro.plate("three", 3):
            z = pyro.sample("z", DU(0, 9))
            pyro.factor("both", 4.0 * ((z == 9) & (z.roll(1) == 9)) * floats([1, 0, 0]))

    points = np.array(list(itertools.product(range(10), repeat=3)))
    weights = np.exp(4.0 * (points[:, [0, 2]] == 9).all(1)) / 1000
    check(model, enumerated("z", points, weights), np.log(weights.sum()), draws=None)


@slow
def test_a_model_that_branches_runs_and_names_the_line():
    def model():
        z = pyro.sample("z", DU(0, 30))
        scale = 1.0 if z > 10 else 4.0
        pyro.sample("y", dist.Normal(z, scale), obs=floats(10))

    with pytest.warns(UserWarning, match=r"test_features.py:\d+, `scale = 1.0 if z > 10"):
        check_one(model, UNIFORM * stats.norm.pdf(10, K, np.where(K > 10, 1, 4)), draws=600)


@slow
def test_a_model_that_leaves_torch():
    def model():
        z, x = pyro.sample("z", DU(0, 10)), pyro.sample("x", dist.Normal(0.0, 1.0))
        pyro.sample("y", dist.Normal(float(np.add(x.numpy(), z.item())), 1.0), obs=floats(4))

    with pytest.warns(UserWarning, match="cannot be batched"):
        check_one(model, stats.randint.pmf(K, 0, 11) * stats.norm.pdf(4, K, 2**0.5), draws=200)


@slow
def test_states_that_raise_are_impossible_and_are_reported():
    def model():
        z = pyro.sample("z", dist.Poisson(1.0))
        pyro.sample("y", dist.Normal(torch.arange(6.0).take(z.long()), 1.0), obs=floats(2))

    with pytest.warns(MixingWarning, match="raised.*take"):
        check_one(
            model,
            (K < 6) * stats.poisson.pmf(K, 1) * stats.norm.pdf(2, K),
            num_chains=16,
            draws=300,
        )
