"""What every law must do: agree with its own pmf, and give the same answers when transformed."""

import copy
import pickle

import pyro
import pytest
import scipy.stats
import torch
from torch.fx.experimental.proxy_tensor import make_fx

from tests.discrete_lattice.univariate.examples import BUILDERS, LOOPING, A, B, build, table
from tests.oracles import t64

every_law = pytest.mark.parametrize("name", BUILDERS)
K = t64([[2.0], [3.0], [4.0]])


def slow_but(*quick):
    return [
        pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in BUILDERS
    ]


def close(found, expected, tolerance=1e-10):
    torch.testing.assert_close(found, expected, atol=tolerance, rtol=tolerance)


@every_law
def test_everything_follows_from_the_pmf(name):
    law = build(name)
    k, p = table(law)
    close(p.sum(0), t64([1.0, 1.0]))
    mean = (k * p).sum(0)
    close(law.mean, mean)
    close(law.variance, ((k - mean).square() * p).sum(0))
    close(law.entropy(), -torch.xlogy(p, p).sum(0))
    close(law.mean_l1, ((k - law._centre()).abs() * p).sum(0))
    close(law.log_prob(law.mode).exp(), p.amax(0))
    near = slice(2990, 3050)
    close(law.log_cdf(k[near]).exp(), p.cumsum(0)[near])
    close(law.log_survival(k[near]).exp(), 1 - p.cumsum(0)[near])
    q = t64([1e-9, 0.0123, 0.4321, 0.987, 1 - 1e-7])
    assert torch.equal(
        law.icdf(q[:, None]), k[torch.searchsorted(p.cumsum(0).T.contiguous(), q.repeat(2, 1)).T, 0]
    )
    assert (law.support.check(k) | (p == 0)).all()
    if law.has_enumerate_support:
        close(law.log_prob(law.enumerate_support()).exp().sum(0), t64([1.0, 1.0]))


def assert_drawn_from(x, k, p):
    """A chi-square test over twenty cells of about equal mass. It fails 1 in 100,000 by chance."""
    cells = (20 * (p.cumsum(0) - p / 2)).long().clamp(0, 19)
    expected = torch.zeros(20).double().index_add(0, cells, p) * len(x)
    index = (x - k[0]).long()
    assert (p[index] > 0).all()
    seen = cells[index].bincount(minlength=20)
    kept = expected > 3
    statistic = ((seen - expected).square() / expected)[kept].sum()
    assert scipy.stats.chi2.sf(statistic, max(kept.sum() - 1, 1)) > 1e-5


@every_law
def test_draws(name):
    law = build(name)
    k, p = table(law)
    state = torch.get_rng_state()
    x = law.expand([50, 2]).sample((200,), torch.Generator().manual_seed(0))
    assert x.shape == (200, 50, 2) and torch.equal(state, torch.get_rng_state())
    for i in range(2):
        assert_drawn_from(x[..., i].reshape(-1), k[:, 0], p[:, i])
    assert law.sample((0,)).shape == (0, 2) and law.log_prob(x[:0]).shape == (0, 50, 2)
    single = BUILDERS[name](t64(A[0]), t64(B[0]))
    assert single.sample().shape == ()
    many = single.sample((2**16,))
    assert_drawn_from(many, k[:, 0], p[:, 0])
    close(single.log_prob(many)[:50], single.log_prob(many[:50]))


@pytest.mark.parametrize(
    "name", slow_but("skellam", "gaussian", "gamma", "pixel", "truncated negative binomial")
)
def test_gradients(name):
    def answers(a, b):
        law = BUILDERS[name](a, b)
        scores = law.log_prob(K), law.log_cdf(K), law.log_survival(K[:2])
        return torch.cat([*scores, law.mean[None], law.variance[None], law.entropy()[None]])

    # 2.5 would be a kink of the Laplace density, and of nothing else.
    params = t64([1.3, 2.4], True), t64([2.1, 1.1], True)
    assert torch.autograd.gradcheck(answers, params, eps=1e-5, fast_mode=True, atol=1e-6, rtol=1e-5)


@every_law
def test_float32_copies_and_plates(name):
    a, b = torch.tensor(A, requires_grad=True), torch.tensor(B)
    law = BUILDERS[name](a, b)
    assert law.sample().dtype == law.log_prob(K.long()).dtype == law.mean.dtype == torch.float32
    close(law.log_prob(K), build(name).log_prob(K), 2e-5)
    law = build(name)
    stored = pickle.dumps(law)
    assert b"univariate._" not in stored and b"bases._" not in stored
    for twin in (pickle.loads(stored), copy.deepcopy(law)):
        assert torch.equal(twin.log_prob(K), law.log_prob(K))
    with pyro.plate("rows", 3, dim=-2), pyro.poutine.trace() as traced:
        pyro.sample("k", law, obs=K)
    site = traced.trace.nodes["k"]["fn"]
    assert site.batch_shape == site.mean.shape == site.mode.shape == (3, 2)
    close(site.log_prob(K), law.log_prob(K))


@pytest.fixture
def unvalidated():
    with pyro.validation_enabled(False):
        yield


@pytest.mark.parametrize("name", slow_but("gaussian", "pixel", "zero-truncated poisson"))
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")
def test_transforms_change_no_answer(name, unvalidated):
    """A graph is recorded at some parameters, and replayed at others that are far from them."""

    def score(a, b):
        return BUILDERS[name](a, b).log_prob(t64([-70.0, 2.0, 2.5, 4.0, 30.0]))

    def summary(a, b):
        law = BUILDERS[name](a, b)
        return torch.stack([law.log_cdf(3), law.mean, law.entropy(), law.mode])

    a, b = t64([1.3, 9.1], True), t64([2.1, 0.7], True)
    first, second = (a[0], b[0]), (a[1], b[1])
    expected = torch.stack([score(*first), score(*second)])
    mapped = torch.vmap(score)(a, b)
    close(mapped, expected)
    gradients = [torch.autograd.grad(s[s.isfinite()].sum(), (a, b)) for s in (mapped, expected)]
    close(*gradients, 1e-8)
    for function in (score,) if name in LOOPING else (score, summary):
        with torch.jit.optimized_execution(False):  # which takes long, and changes no answer
            replayed = torch.jit.trace(function, first, check_trace=False)(*second)
        close(replayed, function(*second), 1e-9)
    if name not in LOOPING:
        close(make_fx(torch.vmap(score))(a.flip(0) + 1, b.flip(0))(a, b), expected)
