import collections
import math

import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given, settings

from discrete_lattice import (
    DG,
    DU,
    SB,
    TN,
    CorrelatedLattice,
    DiscreteGaussian,
    Skellam,
    rotate_int,
    testing,
)
from tests.oracles import givens_product, grid, rounded, t64

EVERY_KIND = pytest.mark.parametrize(
    ("family", "construction"),
    [(DG, "paper"), (TN, "paper"), *((family, "direct") for family in (DG, TN, SB, DU))],
)

CHECKS = {"normalization", "symmetry", "mean_l1", "entropy", "sampler"}


@settings(max_examples=30)
@given(testing.correlated_lattices(max_scale=1.5))
def test_every_check_in_two_dimensions(law):
    assert set(testing.check_distribution(law, draws=30_000)) >= CHECKS


@pytest.mark.slow
@EVERY_KIND
def test_every_check_in_three_dimensions(family, construction):
    steps = t64([0.3, 0.5, 0.4] if family is DG else [0.5, 1.0, 0.7])
    law = CorrelatedLattice(
        family.from_mean_l1(steps), [0.4, math.pi / 6, -1.1], [3, 0, -9], construction
    )
    assert set(testing.check_distribution(law, draws=30_000, tolerance=1e-5)) >= CHECKS


@pytest.mark.parametrize("family", [DiscreteGaussian, Skellam])
def test_other_symmetric_bases(family):
    law = CorrelatedLattice(family.from_mean_l1(t64([0.5, 3.0])), [0.6])
    assert set(testing.check_distribution(law, draws=30_000)) >= CHECKS


def test_a_lopsided_base_has_a_pmf_and_no_summaries():
    law = CorrelatedLattice(Skellam(t64([1.0, 4.0]), 1.0), [0.6])
    testing.check_sampler(law, draws=30_000)
    for summary in (lambda: law.mean, law.entropy):
        with pytest.raises(NotImplementedError, match="symmetric"):
            summary()


def test_infer_shapes():
    base = DG(0, torch.ones(5, 3))
    for given_base in (base, (5, 3)):
        shapes = CorrelatedLattice.infer_shapes(base=given_base, angles=(4, 1, 3), loc=())
        assert shapes == ((4, 5), (3,))
    with pytest.raises(NotImplementedError, match="pass the base"):
        CorrelatedLattice.infer_shapes(base=(), angles=(3,))


@EVERY_KIND
def test_no_rotation_gives_the_independent_law(family, construction):
    base, y = family.from_mean_l1(t64([0.7, 2.0]), validate_args=False), grid(6, 2)
    law = CorrelatedLattice(base, [0.0], construction=construction)
    torch.testing.assert_close(law.log_prob(y), base.log_prob(y).sum(-1), rtol=1e-9, atol=1e-9)
    torch.testing.assert_close(law.entropy(), base.entropy().sum(), rtol=1e-9, atol=0)
    torch.testing.assert_close(law.mean_l1, base.mean_l1.sum(), rtol=1e-9, atol=0)


@pytest.mark.parametrize("angles", [[0.7], [math.pi / 6], [math.pi / 3], [0.4, math.pi / 3, -2.0]])
def test_direct_against_pushing_every_point_forward(angles):
    n = 2 if len(angles) == 1 else 3
    scale, z = np.array([1.0, 0.3, 2.0][:n]), grid(9, n).numpy()
    mass = collections.defaultdict(float)
    for y, p in zip(
        rounded(z @ givens_product(angles, n).T), scipy.stats.dlaplace.pmf(z, 1 / scale).prod(1)
    ):
        mass[tuple(y)] += p
    y = grid(4, n)
    found = CorrelatedLattice(DG(0, scale), angles, construction="direct").log_prob(y).exp()
    np.testing.assert_allclose(found, [mass[tuple(point)] for point in y.tolist()], rtol=1e-12)
    assert (found == 0).any()


@pytest.mark.parametrize(
    ("scale", "angles", "size", "points"),
    [
        ([1.0, 3.0], [0.7], 200, [[0, 0], [3, -2], [40, 40], [-60, 9]]),
        ([2.0, 0.2], [math.pi / 6], 200, [[0, 0], [1, 1], [2, 2], [0, 30]]),
        ([0.003, 0.004], [0.9], 12, [[0, 0], [1, 0], [2, 1], [3, 3]]),
        ([50.0, 50.0], [0.7], 1000, [[0, 1], [150, -90]]),
        ([5.0, 3.0, 4.0], [0.4, -1.0, 2.0], 85, [[0, 0, 0], [9, -4, 2]]),
    ],
)
def test_paper_dg_against_summing_over_both_geometrics(scale, angles, size, points):
    n, scale = len(scale), np.array(scale)
    g = np.indices([size] * n).reshape(n, -1).T
    image = rounded(g @ givens_product(angles, n).T).astype(int)
    table = np.full(np.ptp(image, axis=0) + 1, -np.inf)
    np.logaddexp.at(
        table, tuple((image - image.min(0)).T), (np.log(-np.expm1(-1 / scale)) - g / scale).sum(1)
    )
    found = CorrelatedLattice(DG(0, scale), angles).log_prob(t64(points))
    for y, value in zip(points, found):
        first, second = (
            table[tuple(slice(max(s * k, 0), m + min(s * k, 0)) for k, m in zip(y, table.shape))]
            for s in (1, -1)
        )
        assert value.item() == pytest.approx(scipy.special.logsumexp(first + second), abs=1e-8)


def test_direct_in_twelve_dimensions():
    base, angles = DG(0, torch.linspace(0.5, 3, 12).double()), torch.randn(66).double()
    z = base.sample((3,))
    y = rotate_int(z, angles)
    # Two points with one image are under sqrt(12) apart; those that matter differ by -1, 0 or 1.
    near = z[:, None] + torch.tensor(np.indices([3] * 12).reshape(12, -1).T - 1)
    rotation = torch.tensor(givens_product(angles.tolist(), 12))
    expected = [
        base.log_prob(c[((c @ rotation.T).round() == one).all(-1)]).sum(-1).logsumexp(0)
        for c, one in zip(near, y)
    ]
    found = CorrelatedLattice(base, angles, construction="direct").log_prob(y)
    torch.testing.assert_close(found, torch.stack(expected))


@EVERY_KIND
def test_batches_score_as_their_members(family, construction):
    steps, angles, loc = (
        t64([[[1.0, 2.0]], [[0.7, 1.0]]]),
        t64([[0.3], [1.0], [-2.0]]),
        t64([5, -5]),
    )
    law = CorrelatedLattice(family.from_mean_l1(steps), angles, loc, construction).expand([1, 2, 3])
    y = law.sample((4,))
    scores, entropies = law.log_prob(y), law.entropy()
    assert scores.shape == (4, 1, 2, 3) and scores.isfinite().all()
    for i, j in np.ndindex(2, 3):
        member = CorrelatedLattice(family.from_mean_l1(steps[i, 0]), angles[j], loc, construction)
        torch.testing.assert_close(scores[:, 0, i, j], member.log_prob(y[:, 0, i, j]))
        torch.testing.assert_close(entropies[0, i, j], member.entropy())


@pytest.mark.parametrize("family", [DG, TN])
@pytest.mark.parametrize("construction", ["paper", "direct"])
def test_gradient_in_the_scale(family, construction):
    def scores(scale):
        law = CorrelatedLattice(family(0, scale), [0.7], construction=construction)
        return torch.cat([law.log_prob(grid(3, 2)).exp(), law.entropy()[None]])

    assert torch.autograd.gradcheck(scores, t64([1.1, 2.3], grad=True), fast_mode=True)


@EVERY_KIND
@pytest.mark.parametrize("n", [1, 20])
def test_draws_have_the_rotated_covariance(family, construction, n):
    base, angles = (
        family.from_mean_l1(torch.linspace(5, 20, n).double()),
        torch.randn(n * (n - 1) // 2),
    )
    rotation = torch.tensor(givens_product(angles.tolist(), n))
    for shaped, count in ((angles, (4000,)), (angles.expand(4000, -1), ())):
        x = CorrelatedLattice(base, shaped, construction=construction).sample(count)
        whitened = x @ rotation / base.stddev
        assert (whitened.T @ whitened / 4000 - torch.eye(n)).abs().max() < 0.15


@pytest.mark.parametrize(
    ("n", "step", "construction", "count"),
    [(40, 1, "direct", 1), (8, 5, "paper", 1), (2, 1e6, "paper", 1), (2, 50, "paper", 10**5)],
)
def test_too_much_work_is_refused(n, step, construction, count):
    law = CorrelatedLattice(
        DG.from_mean_l1(torch.full((n,), 1.0 * step)), torch.ones(n * (n - 1) // 2), 0, construction
    )
    with pytest.raises(ValueError, match=r"limit.*AutoregressiveLattice"):
        law.log_prob(law.sample((count,)))
    if count == 1:
        with pytest.raises(ValueError, match="AutoregressiveLattice"):
            law.entropy()
