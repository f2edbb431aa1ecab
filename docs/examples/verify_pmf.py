"""Verify your own pmf: here Skellam's, the difference of two Poissons. Needs the testing extra."""

import pyro.distributions as dist
import scipy.special
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from discrete_lattice.testing import check_distribution


class Skellam(dist.TorchDistribution):
    arg_constraints = {}
    support = dist.constraints.integer

    def __init__(self, up, down):
        self.up, self.down = torch.tensor([up, down], dtype=torch.float64)
        super().__init__()

    def sample(self, sample_shape=()):
        return dist.Poisson(self.up).sample(sample_shape) - dist.Poisson(self.down).sample(
            sample_shape
        )

    def log_prob(self, k):
        root = 2 * (self.up * self.down).sqrt()
        bessel = torch.as_tensor(scipy.special.ive(k.abs().numpy(), root.item()))
        return k / 2 * (self.up / self.down).log() + bessel.log() + root - self.up - self.down


class Swapped(Skellam):
    """A slip that still sums to one."""

    def log_prob(self, k):
        return super().log_prob(-k)


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.floats(0.1, 20), st.floats(0.1, 20))
def test_skellam(up, down):
    check_distribution(Skellam(up, down), center=0 if up == down else None)


test_skellam()
print("Skellam passes.")
try:
    check_distribution(Swapped(3.0, 2.9))
except AssertionError as error:
    print(f"Swapped fails with {error}")
