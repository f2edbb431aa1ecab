import math

import mpmath
import numpy as np
import pyro
import pytest
import scipy.stats
import torch

from discrete_lattice import LatticeGaussian
from discrete_lattice.multivariate import _gaussian_sum
from tests.oracles import grid, t64


def rotated(deviations, seed=0):
    n = len(deviations)
    root = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0] * deviations
    return t64(root @ root.T)


def by_brute_force(loc, covariance, reach):
    points = grid(reach, len(loc)) + loc.detach().round()
    scores = torch.distributions.MultivariateNormal(loc, covariance).log_prob(points)
    return points, scores.log_softmax(0)


SMALL = [[0.2], [0.4], [3.0], [0.4, 0.4], [0.02, 0.05], [0.01, 3.0], [2.0, 3.0], [0.1, 0.5, 2.5]]


@pytest.mark.parametrize("deviations", SMALL, ids=str)
def test_against_a_sum_over_a_box(deviations):
    loc, covariance = t64([100.3, -0.6, 7.45][: len(deviations)]), rotated(deviations)
    law, (points, logs) = LatticeGaussian(loc, covariance), by_brute_force(loc, covariance, 28)
    probs = logs.exp()
    mean = probs @ points
    found = [law.log_prob(points), law.mean, law.variance, law.entropy(), law.mode]
    exact = [logs, mean, probs @ (points - mean).square(), -probs @ logs, points[logs.argmax()]]
    torch.testing.assert_close(found, exact, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("deviations", [[0.05, 0.4], [0.31, 0.32, 0.33], [0.1, 0.5, 2.5]], ids=str)
@pytest.mark.parametrize("route", ["table", "rejection"])
def test_draws_against_a_sum_over_a_box(deviations, route, monkeypatch):
    if route == "rejection":  # as for a few draws, which are not worth a table
        find = _gaussian_sum.find_terms
        monkeypatch.setattr(_gaussian_sum, "find_terms", lambda *given: find(*given[:2], 1))
    loc, covariance = t64([100.3, -0.6, 7.45][: len(deviations)]), rotated(deviations)
    points, logs = by_brute_force(loc, covariance, 12)
    draws, expected = LatticeGaussian(loc, covariance).sample((50_000,)), 50_000 * logs.exp()
    points, expected = points[expected > 20], expected[expected > 20]
    seen = t64([(draws == point).all(-1).sum() for point in points])
    assert scipy.stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(points)) > 1e-4


def checkerboard(centre, deviations):
    """The law on the integer vectors of even sum, in a basis of theirs, and its log normaliser.

    An even sum is picked out by (1 + (-1)^sum) / 2, and both halves are products of single sums.
    """
    n = len(centre)
    basis = np.eye(n) - np.eye(n, k=-1)
    basis[-2:, -1] = 1
    inverse = np.rint(2 * np.linalg.inv(basis)) / 2
    law = LatticeGaussian(inverse @ centre, inverse * deviations**2 @ inverse.T)
    plain = signed = 1
    with mpmath.workdps(200):
        for c, s in zip(centre, deviations):
            ks = range(round(c) - int(12 * s) - 3, round(c) + int(12 * s) + 4)
            terms = [mpmath.exp(-((k - mpmath.mpf(c)) ** 2) / (2 * s * s)) for k in ks]
            plain *= sum(terms)
            signed *= sum(term if k % 2 == 0 else -term for k, term in zip(ks, terms))
        return law, t64(basis), float(mpmath.log((plain + signed) / 2))


TEN = {
    "thin": [1 / 32] * 10,
    "wide": [16.0] * 10,
    "both": [1 / 16, 8.0] * 5,
    "graded": 2.0 ** np.arange(-5, 5),
    "in between": [0.4375] * 10,
}


@pytest.mark.parametrize("kind", [*[*TEN][:-1], pytest.param("in between", marks=pytest.mark.slow)])
def test_ten_dimensions_against_products_of_single_sums(kind):
    centre, deviations = np.arange(10) * 0.4375 - 2, np.array(TEN[kind])
    law, basis, log_normaliser = checkerboard(centre, deviations)
    draws = law.sample((20_000,))
    points = torch.cat([draws[:5], draws[:1] + 30])
    exact = -((points @ basis.T - t64(centre)) / t64(deviations)).square().sum(1) / 2
    torch.testing.assert_close(law.log_prob(points), exact - log_normaliser, rtol=1e-11, atol=1e-10)

    surprise = -law.log_prob(draws)
    assert abs(surprise.mean() - law.entropy()) <= 4 * surprise.std() / 20_000**0.5 + 1e-3
    assert ((draws.mean(0) - law.mean).abs() <= 4 * (law.variance / 20_000).sqrt() + 1e-9).all()
    torch.testing.assert_close(draws.var(0), law.variance, rtol=0.1, atol=2e-3)


def test_extremes_of_scale():
    law = LatticeGaussian(t64([0.3, 2.0**40]), t64([1e-18, 1e18]).diag())
    assert law.log_prob([0, 2**40]).item() == pytest.approx(-math.log(1e9 * math.tau**0.5), 1e-14)
    assert law.entropy().item() == pytest.approx(math.log(1e9 * (math.tau * math.e) ** 0.5), 1e-12)
    assert (law.sample((100,))[:, 0] == 0).all()
    wide = LatticeGaussian(torch.zeros(100), 9 * torch.eye(100))
    assert wide.log_prob(wide.sample()).isfinite()


@pytest.mark.parametrize("deviations", [[0.2, 0.25], [0.5, 0.6], [0.1, 0.5, 1.0]], ids=str)
def test_first_and_second_derivatives(deviations):
    def summary(loc, root):
        law = LatticeGaussian(loc, root @ root.T)
        return torch.cat(
            [law.log_prob(grid(1, n)[:4]), law.mean, law.variance, law.entropy()[None]]
        )

    n, root = len(deviations), torch.linalg.cholesky(rotated(deviations))
    arguments = t64([0.3, 0.5, -0.2][:n], True), root.requires_grad_()
    assert torch.autograd.gradcheck(summary, arguments, fast_mode=True)
    assert torch.autograd.gradgradcheck(summary, arguments, fast_mode=True)


LOCS = t64([[0.3, -0.4], [5.5, 2.2], [-9.0, 0.1]])
COVARIANCES = torch.stack([rotated(d) for d in ([3.0, 4.0], [0.05, 2.0], [0.3, 0.35])])


def score(loc, covariance):
    return LatticeGaussian(loc, covariance, validate_args=False).log_prob(loc.detach().round() + 1)


@pytest.mark.parametrize("deviations", [[0.01, 0.02, 0.05], [0.02, 0.2, 2.0], [0.2, 0.3, 0.4]])
def test_many_centres_under_one_covariance(deviations):
    locs, covariance = 9 * torch.randn(20, 3).double(), rotated(deviations)
    law = LatticeGaussian(locs, covariance)
    draws = law.sample()
    for loc, draw, found in zip(locs, draws, law.log_prob(draws)):
        points, logs = by_brute_force(loc, covariance, 15)
        assert found.item() == pytest.approx(logs[(points == draw).all(1)].item(), abs=1e-10)
        assert found > -15


def test_batches_hold_members_of_every_kind():
    law = LatticeGaussian(LOCS[:, None], COVARIANCES).expand([2, 3, 3])
    draws = law.sample((3000,))
    assert draws.shape == (3000, 2, 3, 3, 2) and not torch.equal(draws[:, 0], draws[:, 1])
    assert ((draws.mean(0) - law.mean).abs() < 4.5 * (law.variance / 3000).sqrt()).all()
    for i, j in np.ndindex(3, 3):
        alone = LatticeGaussian(LOCS[i], COVARIANCES[j])
        torch.testing.assert_close(
            law.log_prob(draws[0])[1, i, j], alone.log_prob(draws[0, 1, i, j])
        )
        torch.testing.assert_close(law.variance[0, i, j], alone.variance)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit")
def test_tracing_changes_no_answer():
    exact = score(LOCS, COVARIANCES)
    torch.testing.assert_close(torch.vmap(score)(LOCS, COVARIANCES), exact)
    shared = torch.vmap(score, (0, None))(LOCS, COVARIANCES[1])
    torch.testing.assert_close(shared, score(LOCS, COVARIANCES[1]))
    traced = torch.jit.trace(score, (LOCS[0], COVARIANCES[0]))
    torch.testing.assert_close(torch.stack(list(map(traced, LOCS, COVARIANCES))), exact)
    hessian = torch.autograd.functional.hessian(lambda loc: score(loc, COVARIANCES[2]), LOCS[0])
    torch.testing.assert_close(torch.func.hessian(score)(LOCS[0], COVARIANCES[2]), hessian)
    assert score(LOCS.to("meta"), COVARIANCES.to("meta")).shape == (3,)

    def draw(loc):
        return LatticeGaussian(loc, COVARIANCES[1], validate_args=False).sample((500,))

    traced = torch.jit.trace(draw, LOCS[0], check_trace=False)
    assert not torch.equal(traced(LOCS[1]), traced(LOCS[1]))
    for draws in (
        torch.stack(list(map(traced, LOCS))),
        torch.vmap(draw, randomness="different")(LOCS),
    ):
        assert ((draws.mean(1) - LatticeGaussian(LOCS, COVARIANCES[1]).mean).abs() < 0.4).all()


@pytest.mark.slow
def test_full_graph_compilation():
    compiled = torch.compile(score, fullgraph=True, backend="aot_eager")
    for loc, covariance in zip(LOCS, COVARIANCES):
        torch.testing.assert_close(compiled(loc, covariance), score(loc, covariance))


def test_fitting_matches_the_moments():
    data = LatticeGaussian(t64([0.3, -1.2]), rotated([0.3, 1.5])).sample((2000,))

    def model():
        loc = pyro.param("loc", t64([0.0, 0.0]))
        root = pyro.param(
            "root", torch.eye(2).double(), pyro.distributions.constraints.lower_cholesky
        )
        with pyro.plate("rows", len(data)):
            return pyro.sample("x", law := LatticeGaussian(loc, root @ root.T), obs=data), law

    adam = pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.99, "clip_norm": math.inf})
    svi = pyro.infer.SVI(model, lambda: None, adam, pyro.infer.Trace_ELBO())
    for _ in range(200):
        svi.step()
    torch.testing.assert_close(model()[1].mean, data.mean(0), atol=0.01, rtol=0)
    torch.testing.assert_close(model()[1].variance, data.var(0), atol=0.02, rtol=0)


def test_refusals():
    law = LatticeGaussian(torch.zeros(60), rotated([0.33] * 60))
    for call in (law.entropy, law.sample):
        with pytest.raises(ValueError, match="work limit"):
            call()
    with pytest.raises(ValueError, match="positive definite"):
        LatticeGaussian([0, 0], [[1.0, 2.0], [2.0, 1.0]])
    unchecked = score(LOCS[0], torch.stack([COVARIANCES[0], -COVARIANCES[0]]))
    assert unchecked.isnan().tolist() == [False, True]


@pytest.mark.parametrize(("locs", "covariances"), [((0,), ()), ((), (0,)), ((2, 1), (0,))])
def test_an_empty_batch_has_empty_answers(locs, covariances):
    law = LatticeGaussian(torch.zeros(*locs, 3), 0.1 * torch.eye(3).expand(*covariances, 3, 3))
    assert law.mean.shape == law.variance.shape == law.mode.shape == (*law.batch_shape, 3)
    assert law.entropy().shape == law.log_prob(law.sample()).shape == law.batch_shape
