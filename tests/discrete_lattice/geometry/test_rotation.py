import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from discrete_lattice import (
    angles_from_covariance,
    covariance_from_angles,
    rotate_int,
    rotation_matrix,
)
from discrete_lattice.geometry import _rotation
from tests.oracles import givens_product, grid, rounded, t64


@given(n=st.integers(1, 9), data=st.data())
def test_the_rotation_is_the_product_of_its_planes(n, data):
    count = n * (n - 1) // 2
    angles = data.draw(st.lists(st.floats(-7, 7), min_size=count, max_size=count))
    expected = givens_product(angles, n)
    np.testing.assert_allclose(rotation_matrix(t64(angles)), expected, atol=1e-14)
    z = torch.randint(-1000, 1000, (30, n))
    for shaped in (t64(angles), t64(angles).expand(30, count)):
        np.testing.assert_array_equal(rotate_int(z, shaped), rounded(z.numpy() @ expected.T))


def test_batches_broadcast_and_the_dtype_is_kept():
    z, angles = torch.randint(-50, 50, (4, 1, 5), dtype=torch.int16), torch.randn(3, 10)
    result = rotate_int(z, angles)
    assert result.dtype == torch.int16
    for i, j in np.ndindex(4, 3):
        np.testing.assert_array_equal(
            result[i, j], rounded(givens_product(angles[j].tolist(), 5) @ z[i, 0].numpy())
        )


def test_halves_go_to_even_on_both_paths():
    z = torch.tensor([[1, 0], [3, 0], [5, 0], [-3, 0]])
    assert rotate_int(z, [math.pi / 6])[:, 1].tolist() == [0, 2, 2, -2]
    assert rotate_int(z, [[math.pi / 3]] * 4)[:, 0].tolist() == [0, 2, 2, -2]
    assert torch.equal(rotate_int(grid(2, 2) + 10**15, [0.0]), grid(2, 2) + 10**15)


def test_rotation_matrix_is_differentiable():
    assert torch.autograd.gradcheck(rotation_matrix, torch.randn(2, 6).double().requires_grad_())


@pytest.mark.parametrize(
    ("z", "angles", "message"),
    [
        (torch.tensor([120, 120], dtype=torch.int8), [0.7], "int64"),
        (torch.tensor([2**60, 0]), [0.7], "z must"),
        (torch.zeros(3), [0.1, 0.2], "angles"),
        (torch.zeros(100_000), torch.zeros(1).expand(4_999_950_000), "limit"),
    ],
)
def test_refusals(z, angles, message):
    with pytest.raises(ValueError, match=message):
        rotate_int(z, angles)


def test_equation_25_both_ways():
    matrix = t64([[4.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 2.0]])
    angles = angles_from_covariance(matrix)
    np.testing.assert_allclose((2 * angles).tan(), [1 / 3, -0.3, -0.4])
    torch.testing.assert_close(covariance_from_angles(matrix.diagonal().sqrt(), angles), matrix)
    rotation = rotation_matrix(angles[:1])  # in two dimensions it does diagonalise
    assert abs((rotation.T @ matrix[:2, :2] @ rotation)[0, 1]) < 1e-14


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_edge_cases_of_equation_25(dtype):
    assert angles_from_covariance(torch.eye(2, dtype=dtype)) == 0
    assert angles_from_covariance([[1.0, -0.5], [-0.5, 1.0]]) == -math.pi / 4
    scale = torch.tensor([[1.0, 1.0], [2.0, 1.0]], dtype=dtype)
    np.testing.assert_allclose(
        covariance_from_angles(scale, [math.pi / 4])[:, 0, 1], [0, 2], atol=1e-5
    )
    forced = covariance_from_angles(torch.rand(50, 6, dtype=dtype) * 9 + 0.1, torch.randn(50, 15))
    assert not torch.linalg.cholesky_ex(forced).info.any()


@pytest.mark.parametrize("angles", [[0.0, 0.0, 0.0], [0.4, -0.25, 0.55]])  # the second is clipped
def test_covariance_from_angles_is_differentiable(angles):
    assert torch.autograd.gradcheck(
        covariance_from_angles, (t64([1, 2, 3.0], True), t64(angles, True))
    )


@pytest.mark.parametrize("rows", [3, 700, 5000])
@pytest.mark.parametrize("by_tangent", [False, True])
def test_rows_with_their_own_angles_at_any_batch_size(rows, by_tangent, monkeypatch):
    monkeypatch.setattr(_rotation, "_QUICK_TAN", by_tangent)
    angles = 7 * torch.randn(rows, 28, dtype=torch.float64)
    angles[:, ::5] = t64([math.pi, -math.pi, 0, math.pi / 2, 1e9, 3 * math.pi])
    z = torch.randint(-(10**6), 10**6, (rows, 8))
    result = rotate_int(z, angles)
    for i in (0, rows // 2, rows - 1):
        expected = givens_product(angles[i].tolist(), 8) @ z[i].numpy()
        np.testing.assert_array_equal(result[i], rounded(expected))
