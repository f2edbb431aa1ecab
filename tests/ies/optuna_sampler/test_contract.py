"""Optuna's own tests of a sampler."""

import pytest

cases = pytest.importorskip("optuna.testing.pytest_samplers")

from ies.optuna import LatticeSampler  # noqa: E402


@pytest.mark.filterwarnings("ignore:Fixed parameter", "ignore:The distribution is specified")
class TestLatticeSampler(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.SingleOnlySamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: LatticeSampler(seed=0)
