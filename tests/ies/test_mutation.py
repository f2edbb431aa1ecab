import pytest
import scipy.optimize
import scipy.stats
import torch

from discrete_lattice import DG, DU, SB, TN
from ies import Mutation


@pytest.mark.parametrize("family", [DG, TN, SB, DU])
def test_the_mean_step(family):
    x = torch.full((50, 40, 10), 10**15 + 1)
    steps = (Mutation(3.0, family)(x) - x).double()
    assert steps.abs().mean().item() == pytest.approx(
        family.from_mean_l1(3.0).mean_l1.item(), rel=0.03
    )
    assert abs(steps.mean()) < 0.1


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64])
def test_the_ends_of_a_dtype_reflect(dtype):
    info = torch.iinfo(dtype)
    x = torch.tensor([info.min, info.max], dtype=dtype).expand(500, 2)
    child = Mutation(3.0)(x)
    assert child.dtype == dtype and (child != x).any()
    assert max(abs(a - b) for a, b in zip(child.flatten().tolist(), x.flatten().tolist())) < 60


@pytest.mark.parametrize("step", [1.0, 1e6])
def test_bounds_hold_and_favour_no_point(step):
    x = torch.randint(-2, 4, (30_000, 1)).expand(-1, 3)
    child = Mutation(step, bounds=scipy.optimize.Bounds([-2, 7, 0], [3, 7, torch.inf]))(x)
    counts = (child[:, 0] + 2).bincount()
    assert len(counts) == 6 and scipy.stats.chisquare(counts).pvalue > 1e-4
    assert (child[:, 1] == 7).all() and (child[:, 2] >= 0).all()


def test_angles_shared_or_per_row():
    x = torch.zeros(2, 2000, 2, dtype=torch.int32)
    for angles, signs in (([0.7], [1, 1]), ([[[0.7]], [[-0.7]]], [1, -1])):
        for steps, sign in zip(Mutation([9.0, 1.0], angles=angles)(x), signs):
            assert sign * steps.double().T.corrcoef()[0, 1] > 0.9


def test_generators_shapes_and_devices():
    mutate, x = Mutation(5.0, bounds=(0, 9)), torch.zeros(20, dtype=torch.int64)
    assert torch.equal(*(mutate(x, torch.Generator().manual_seed(0)) for _ in range(2)))
    assert not x.any()
    for shape in ((), (0, 3), (2, 1, 3)):
        assert mutate(torch.ones(shape, dtype=torch.int8)).shape == shape
    assert Mutation(1.0, angles=[0.1])(torch.zeros(4, 2, dtype=torch.int16, device="meta")).is_meta


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"mean_l1": 0}, "mean_l1"),
        ({"mean_l1": [1, 2, 3]}, "mean_l1"),
        ({"family": "normal"}, "family"),
        ({"angles": [1, 2]}, "angles"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (2, 1)}, "bounds"),
        ({"bounds": (300, 400)}, "bounds"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises(ValueError, match=name):
        Mutation(**{"mean_l1": 1, **arguments})(torch.zeros(2, dtype=torch.int8))


def test_floats_are_refused():
    with pytest.raises(TypeError, match="integer tensor"):
        Mutation(1)(torch.zeros(2))
