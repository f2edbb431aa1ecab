import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats
import torch
from hypothesis import given, settings

from discrete_lattice import TN, RoundedMultivariateNormal, covariance_from_angles, testing
from tests.oracles import grid, t64


@settings(max_examples=10)
@given(testing.rounded_multivariate_normals())
def test_every_check(law):
    assert "sampler" in testing.check_distribution(law, draws=30_000)


def cell(y, s1, s2, rho):
    """Conditioning on the first coordinate, with the interval split where the integrand bends."""
    slope, sd = mpmath.mpf(rho) * s2 / s1, s2 * mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

    def integrand(x):
        d = abs(y[1] - slope * x)
        return mpmath.npdf(x, 0, s1) * (mpmath.ncdf((0.5 - d) / sd) - mpmath.ncdf((-0.5 - d) / sd))

    low, high = y[0] - 0.5, y[0] + 0.5
    bends = [low, high, 0, (y[1] - 0.5) / slope, (y[1] + 0.5) / slope]
    cuts = {bend + sign * 4.0**-k for bend in bends for k in range(14) for sign in (-1, 1)}
    cuts = sorted({low, high} | {cut for cut in cuts if low < cut < high})
    peak = max(map(integrand, cuts))
    return mpmath.log(
        peak
        * mpmath.quad(lambda x: integrand(x) / peak, cuts, method="gauss-legendre", maxdegree=3)
    )


@pytest.mark.parametrize(
    ("y", "s1", "s2", "rho"),
    [
        ((0, 0), 1, 2, 0.5),
        ((3, -2), 1, 2, -0.9),
        ((30, -40), 1, 2, 0.7),
        ((0, 0), 0.02, 0.05, 0.3),
        ((1, 1), 0.02, 0.05, 0.8),
        ((0, 1), 0.05, 30, 0.99),
        ((1, 2), 1, 2, 0.999999),
        ((1, 0), 1, 2, 0.9999),
        ((10**6, 3 * 10**6), 1e6, 2e6, 0.6),
    ],
)
def test_two_dimensions_against_mpmath(y, s1, s2, rho):
    law = RoundedMultivariateNormal(0, t64([[s1**2, rho * s1 * s2], [rho * s1 * s2, s2**2]]))
    with mpmath.workdps(25):
        assert law.log_prob(t64(y)).item() == pytest.approx(float(cell(y, s1, s2, rho)), abs=1e-8)


@pytest.mark.parametrize(("n", "thinness"), [(3, 1), (8, 1), (32, 1), (3, 0.01), (16, 0.1)])
def test_many_dimensions_against_one_factor_quadrature(n, thinness):
    rng = np.random.default_rng(n)
    loading, own = rng.normal(0, 2, n), thinness * rng.uniform(0.3, 1.5, n)
    law = RoundedMultivariateNormal(0, np.outer(loading, loading) + np.diag(own**2))
    y = torch.cat([law.sample((4,)), 4 * law.sample((1,))])
    t = np.linspace(-15, 15, 30_001)
    for point, found in zip(y.numpy(), law.log_prob(y)):
        d = abs(point - t[:, None] * loading)
        near, far = (scipy.special.log_ndtr((side - d) / own) for side in (0.5, -0.5))
        terms = (near + np.log(-np.expm1(far - near))).sum(1) + scipy.stats.norm.logpdf(t)
        expected = scipy.special.logsumexp(terms) + np.log(t[1] - t[0])
        assert found.item() == pytest.approx(expected, abs=1e-3, rel=1e-5)


@pytest.mark.parametrize("ridge", [0.2, 1e-3])
def test_against_scipy(ridge):
    root = np.random.default_rng(0).normal(size=(4, 3))
    covariance = root @ root.T + ridge * np.eye(4)
    law = RoundedMultivariateNormal(0.3, covariance)
    for y in law.sample((3,)).numpy():
        mass = scipy.stats.multivariate_normal.cdf(
            y + 0.5, [0.3] * 4, covariance, maxpts=10**5, abseps=1e-9, lower_limit=y - 0.5
        )
        assert law.log_prob(y).item() == pytest.approx(np.log(mass), abs=1e-3)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_no_correlation_gives_the_independent_law(n):
    scale, y = t64([0.1, 1.0, 2000.0][:n]), 9 * grid(1, n)
    found = RoundedMultivariateNormal(0.3, scale.square().diag()).log_prob(y)
    torch.testing.assert_close(found, TN(0.3, scale).log_prob(y).sum(-1), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("mixing", [0, 0.5])
def test_gradients(n, mixing):
    def scores(loc, root):
        return RoundedMultivariateNormal(loc, root @ root.T, num_points=256).log_prob(y)

    y, root = (
        t64([[0, 0, 0], [1, -2, 1], [-30, 4, 2]])[:, :n],
        torch.eye(n) + mixing * torch.rand(n, n),
    )
    assert torch.autograd.gradcheck(scores, (t64([0.0] * n, True), root.double().requires_grad_()))


def test_mean_and_variance_against_the_pmf():
    law = RoundedMultivariateNormal(t64([0.3, -1.6]), t64([[0.04, 0.1], [0.1, 0.9]]))
    points = grid(12, 2)
    probs = law.log_prob(points).exp()
    torch.testing.assert_close(law.mean, probs @ points)
    torch.testing.assert_close(law.variance, probs @ (points - law.mean).square())
    assert law.expand([4]).variance.shape == (4, 2)


def test_forced_tn_and_batches():
    scale, angles = t64([2.0, 1.0]), t64([[0.2], [0.7]])
    law = RoundedMultivariateNormal.from_angles(scale, angles)
    assert torch.equal(law.covariance_matrix, covariance_from_angles(scale, angles))
    assert "symmetry" in testing.check_distribution(law, draws=30_000)


def test_a_thin_covariance_is_scored_with_a_warning_or_refused():
    root = 3 * torch.randn(8, 2).double()
    covariance = root @ root.T + 1e-6 * torch.eye(8)
    draws = RoundedMultivariateNormal(0, covariance).sample((1_000_000,))
    with pytest.warns(RuntimeWarning, match="standard error"):
        found = RoundedMultivariateNormal(0, covariance, num_points=4096).log_prob(draws[:8])
    seen = torch.stack([(draws == y).all(-1).double().mean() for y in draws[:8]])
    torch.testing.assert_close(found, seen.log(), atol=0.3, rtol=0)
    with pytest.raises(ValueError, match="limit"):
        RoundedMultivariateNormal(0, covariance, num_points=8).log_prob(draws[:8])
