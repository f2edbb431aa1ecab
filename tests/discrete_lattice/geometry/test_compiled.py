"""The compiled rotation, against mpmath and against the plain one."""

import sys

import mpmath
import pytest
import torch

from discrete_lattice.geometry import _compiled, rotate_int, rotation_matrix

pytest.importorskip("numba")


@pytest.fixture(autouse=True)
def always(monkeypatch):
    monkeypatch.setattr(_compiled, "_LEAST_ANGLES", 0)


def normal(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("size", [1e-9, 1, 4, 2e5])
def test_its_sines_and_cosines_are_right_to_rounding(size):
    angles = size * normal(300, 1)
    found = _compiled.rotate_compiled(torch.eye(2).double()[0].expand(300, 2), angles)
    with mpmath.workdps(40):
        errors = [
            abs(mpmath.expj(angle) - mpmath.mpc(*point))
            for (angle,), point in zip(angles.tolist(), found.tolist())
        ]
    assert max(errors) < 1e-15


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("copies", "batch"), [((), (130,)), ((2,), (3, 5)), ((2, 1), (1,))])
def test_it_multiplies_by_the_rotation_matrices(copies, batch, dtype):
    x, angles = normal(*copies, *batch, 7), 3 * normal(*batch, 21).to(dtype)
    before, expected = x.clone(), (rotation_matrix(angles.double()) @ x[..., None])[..., 0]
    torch.testing.assert_close(_compiled.rotate_compiled(x, angles), expected, rtol=0, atol=1e-13)
    assert torch.equal(x, before)


def test_it_declines_what_it_cannot_do():
    x, angles = normal(4, 3), normal(4, 3)
    assert _compiled.rotate_compiled(x, angles * 1e9) is None
    assert _compiled.rotate_compiled(x[:1], angles) is None
    assert _compiled.rotate_compiled(x, angles.requires_grad_()) is None


def test_the_integers_are_the_same_without_numba(monkeypatch):
    z = (50 * normal(200, 6)).long()
    angles = (4 * normal(200, 15)).round() * torch.pi / 6  # so that some coordinates are halves
    expected = rotate_int(z, angles)
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(_compiled, "_compiled", _compiled._compiled.__wrapped__)
    assert _compiled.rotate_compiled(z.double(), angles) is None
    assert torch.equal(rotate_int(z, angles), expected)
