import pyro
import pytest
import torch
from hypothesis import given

from discrete_lattice import DG, TN, AutoregressiveLattice, testing
from tests.oracles import dg_log_pmf, grid, t64, tn_log_pmf


@given(testing.autoregressive_lattices(max_scale=1.5))
def test_every_check(law):
    assert "sampler" in testing.check_distribution(law, draws=30_000)


def test_batches_of_matrices_and_bases():
    tril = t64([[[1, 0], [2, 0.5]], [[0.5, 0], [-1, 1]]])
    law = AutoregressiveLattice([3, -1], tril, TN, basis=[[[[2, 1], [1, 1]]], [[[0, 1], [1, 0]]]])
    assert law.batch_shape == (2, 2)
    assert "symmetry" in testing.check_distribution(law, draws=20_000)


@pytest.mark.parametrize(("family", "oracle"), [(DG, dg_log_pmf), (TN, tn_log_pmf)])
def test_against_the_recursion(family, oracle):
    loc, tril = (
        torch.randn(5).double(),
        (torch.randn(5, 5).tril(-1) + (torch.rand(5) + 0.3).diag()).double(),
    )
    basis = (torch.randint(-2, 3, (5, 5)).triu(1) + torch.eye(5)).flip(0).double()
    u, centres = torch.randint(-9, 9, (5,)).double(), []
    for i in range(5):
        centres.append(
            float(loc[i] + sum(tril[i, j] / tril[j, j] * (u[j] - centres[j]) for j in range(i)))
        )
    expected = sum(map(oracle, u.tolist(), centres, tril.diagonal().tolist()))

    def score(loc, tril):
        return AutoregressiveLattice(loc, tril.tril(), family, basis).log_prob(basis @ u)

    assert score(loc, tril).item() == pytest.approx(float(expected), rel=1e-11)
    assert torch.autograd.gradcheck(score, (loc.requires_grad_(), tril.requires_grad_()))


@pytest.mark.parametrize("family", [DG, TN])
def test_a_diagonal_gives_the_independent_law(family):
    loc, scale, y = t64([0.3, -1]), t64([0.5, 2]), grid(5, 2)
    found = AutoregressiveLattice(loc, scale.diag(), family).log_prob(y)
    torch.testing.assert_close(found, family(loc, scale).log_prob(y).sum(-1))


def test_a_thousand_dimensions():
    tril = (3 * torch.eye(1000) + 0.05 * torch.randn(1000, 1000).tril(-1)).requires_grad_()
    law = AutoregressiveLattice(0, tril)
    score = law.log_prob(law.sample((100,))).mean()
    assert score.item() / 1000 == pytest.approx(-DG(0.25, 3).entropy().item(), abs=0.02)
    assert torch.autograd.grad(score, tril)[0].isfinite().all()


def test_svi_recovers_a_twenty_dimensional_correlation():
    n = 20
    correlation = (-0.7) ** (torch.arange(n) - torch.arange(n)[:, None]).abs()
    data = AutoregressiveLattice(0, 4 * torch.linalg.cholesky(correlation)).sample((3000,))

    def model():
        tril = pyro.param(
            "tril", 4 * torch.eye(n), constraint=torch.distributions.constraints.lower_cholesky
        )
        with pyro.plate("data", len(data)):
            pyro.sample(
                "x", AutoregressiveLattice(pyro.param("loc", torch.zeros(n)), tril), obs=data
            )

    optimiser = pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.99})
    svi = pyro.infer.SVI(model, lambda: None, optimiser, pyro.infer.Trace_ELBO())
    for _ in range(250):
        svi.step()
    rows = torch.nn.functional.normalize(pyro.param("tril"))
    assert (rows @ rows.T - correlation).abs().max() < 0.08
