import mpmath
import numpy as np
import pytest
import sympy
import torch

from discrete_lattice.geometry import closest_points, reduce_basis, reduce_factor

from .lattices import box_about, fpylll_closest, rotated, squared_distances


@pytest.mark.parametrize(("n", "condition"), [(1, 1), (2, 1e6), (3, 1e4), (4, 1e2), (5, 10)])
@pytest.mark.parametrize("count", [1, 2, 25])
def test_against_every_point_of_a_box(n, condition, count):
    rng = np.random.default_rng([n, count])
    for size in (1e-3, 1, 1e3):
        loc, covariance = rng.normal(0, 50, n), size * rotated(n, condition, rng)
        points, distances = closest_points(loc, covariance, count)
        assert len(points.unique(dim=0)) == count
        np.testing.assert_allclose(distances, squared_distances(points, loc, covariance), 1e-9)
        gaps = box_about(loc, covariance, distances[-1].item()) - loc
        every = (gaps * np.linalg.solve(covariance, gaps.T).T).sum(1)
        np.testing.assert_allclose(distances, np.sort(every)[:count], 1e-6)


@pytest.mark.parametrize("n", [8, 20, 30, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("condition", [1e2, 1e6, 1e10])
def test_against_fpylll(n, condition):
    pytest.importorskip("fpylll")
    rng = np.random.default_rng(n)
    for _ in range(3):
        loc, covariance = rng.normal(0, 50, n), rotated(n, condition, rng)
        found = closest_points(loc, covariance)[0][0]
        assert found.tolist() == fpylll_closest(loc, covariance, min(n, 20)).tolist()


def test_distances_keep_their_digits_at_any_condition():
    rng = np.random.default_rng(0)
    loc, covariance = rng.normal(0, 1e6, 8), rotated(8, 1e14, rng)
    points, distances = closest_points(loc, covariance, 3)
    np.testing.assert_allclose(distances, squared_distances(points, loc, covariance), 1e-10)


def test_a_thin_direction_does_not_drown_the_wide_ones():
    rng = np.random.default_rng(0)
    for _ in range(20):
        loc, covariance = np.append(0.3, rng.normal(size=5)), np.diag([1e-14] + [0.0] * 5)
        covariance[1:, 1:] = 1e6 * rotated(5, 100, rng)
        alone = closest_points(loc[1:], covariance[1:, 1:], 3)[0]
        assert torch.equal(closest_points(loc, covariance, 3)[0][:, 1:], alone)


def test_work_is_limited_and_dimension_is_not():
    rng = np.random.default_rng(0)
    loc = rng.normal(0, 9, 200)
    points, _ = closest_points(loc, np.diag(rng.uniform(0.1, 10, 200)), max_work=1000)
    assert points[0].tolist() == np.rint(loc).tolist()
    # 2**60 points are equally near.
    assert closest_points([0.5] * 60, np.eye(60), 3, max_work=10**6)[1].tolist() == [15] * 3
    with pytest.raises(ValueError, match=r"work limit of 1,000 .* raise max_work"):
        closest_points(loc[:50], rotated(50, 1e4, rng), max_work=1000)


def test_batches_dtypes_and_huge_integers():
    covariances = torch.tensor([[[4.0, 3.9], [3.9, 4.0]], [[4.0, -3.9], [-3.9, 4.0]]])
    points, distances = closest_points(torch.tensor([0.4, 0.7]).expand(3, 1, 2), covariances)
    assert points.shape == (3, 2, 1, 2) and points.dtype == torch.int64
    assert points[0, :, 0].tolist() == [[1, 1], [0, 1]] and distances.dtype == torch.float32
    points, distances = closest_points([2**60 + 1, -3], [[2, 1], [1, 2]])
    assert points.tolist() == [[2**60 + 1, -3]] and distances.tolist() == [0]


@pytest.mark.parametrize(("n", "condition"), [(1, 1), (2, 1e6), (10, 1e4), (40, 1e10)])
def test_a_reduced_basis_is_unimodular_and_meets_lovasz(n, condition):
    covariance = rotated(n, condition, np.random.default_rng(n))
    basis = reduce_basis(covariance)
    assert basis.dtype == torch.int64 and abs(sympy.Matrix(basis.tolist()).to_DM().det()) == 1
    upper = np.linalg.qr(np.linalg.solve(np.linalg.cholesky(covariance), basis.numpy()), mode="r")
    lengths = upper.diagonal()
    assert abs(np.triu(upper / lengths[:, None], 1)).max() < 0.501
    assert (lengths[1:] ** 2 + upper.diagonal(1) ** 2 > 0.989 * lengths[:-1] ** 2).all()


def test_reduce_factor_changes_coordinates_and_nothing_else():
    covariance = rotated(12, 1e6, np.random.default_rng(0))
    tril, basis, inverse = reduce_factor(np.linalg.cholesky(covariance))
    assert torch.equal(basis @ inverse, torch.eye(12).long())
    root = basis.double() @ tril
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)
    assert tril.diagonal().max() / tril.diagonal().min() < 5
    assert torch.equal(reduce_factor(tril)[1], torch.eye(12).long())
    with pytest.raises(ValueError, match="lower triangular"):
        reduce_factor(covariance)


@pytest.mark.parametrize("thin", [1e-2, 1e-6, 1e-8, 1e-10])
def test_reduce_factor_keeps_its_digits_when_nearly_singular(thin):
    given = np.tril(np.random.default_rng(0).normal(size=(4, 4)), -1) + np.diag([1, 1, thin, thin])
    tril, _, inverse = reduce_factor(given)
    with mpmath.workdps(80):
        rows = mpmath.matrix(inverse.tolist()) * mpmath.matrix(given.tolist())
        exact = np.array(mpmath.cholesky(rows * rows.T).tolist(), float)
    assert abs(tril.numpy() - exact).max() < 1e-9 * exact.max()
    assert abs(np.tril(exact / exact.diagonal(), -1)).max() < 0.501


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 1], [1, 1]], "positive definite"),
        ([[2, 2], [2, 2]], "positive definite"),
        ([[1, 0], [0, -1]], "positive definite"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
        ([[1, 0, 0], [0, 1, 0]], "shape"),
        ([[1, 0], [0]], "rectangular"),
        ([[1j, 0], [0, 1]], "real"),
    ],
)
def test_a_bad_covariance_is_named(covariance, message):
    for call in (reduce_basis, lambda matrix: closest_points([0, 0], matrix)):
        with pytest.raises(ValueError, match=f"covariance_matrix must .*{message}"):
            call(covariance)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("loc", [0]),
        ("loc", [0, np.nan]),
        ("loc", [0, 1e30]),
        ("count", 0),
        ("count", 1.5),
        ("max_work", None),
    ],
)
def test_other_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must"):
        closest_points(**{"loc": [0, 0], "covariance_matrix": np.eye(2), name: value})
