"""The checks over every integer law of torch and Pyro, and the faults that they find there."""

import inspect
import math

import mpmath
import pyro.distributions as pd
import pytest
import scipy.integrate
import scipy.stats
import torch
import torch.distributions as td

from discrete_lattice import testing
from tests.oracles import t64

from .peers import LAWS


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_sound_law_passes(name, dtype):
    learned = dtype == torch.float64
    law = LAWS[name](lambda x: torch.tensor(x, dtype=dtype, requires_grad=learned))
    done = testing.check_distribution(law, draws=5000)
    assert "sampler" in done or name in ("pyro.LogNormalNegativeBinomial", "pyro.SpanningTree")


@pytest.mark.parametrize(("prefix", "module"), [("torch", td), ("pyro", pd)])
def test_no_integer_law_is_left_out(prefix, module):
    for name, law in inspect.getmembers(module, inspect.isclass):
        try:
            discrete = issubclass(law, td.Distribution) and law.support.is_discrete
        except (AttributeError, NotImplementedError):
            continue
        assert not discrete or f"{prefix}.{name}" in LAWS


@pytest.mark.parametrize(
    "law",
    [
        td.Multinomial(5, t64([1.0] * 10)),
        td.Multinomial(60, t64([0.2, 0.0, 0.8])),
        td.Independent(td.Multinomial(3, t64([[0.2, 0.8], [0.5, 0.5]])), 1),
        pd.DirichletMultinomial(t64([0.05, 1.0, 3.0]), 6, is_sparse=True),
        td.OneHotCategorical(t64([1.0] * 30)),
        td.Poisson(t64([0.0, 1e-9, 1e4])),
        td.Binomial(t64([3.0, 9.0]), logits=t64([-30.0, 25.0])),
        td.Categorical(logits=t64([0.0, -math.inf, 1.0])),
        td.NegativeBinomial(t64(0.01), t64(0.99)),
        pd.ZeroInflatedPoisson(t64(500.0), gate=t64(1e-5)),
        pd.ZeroInflatedPoisson(t64(3.0), gate_logits=t64(0.5)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_hard_parameters_raise_no_false_alarm(law):
    assert "sampler" in testing.check_distribution(law, draws=5000)


def confirm(is_wrong, law, message):
    """The checks find a fault that an independent source shows, while the library has it."""
    if not is_wrong:
        pytest.skip("this version does not have the fault")
    with pytest.raises(AssertionError, match=message):
        testing.check_distribution(law, draws=5000)


def test_tiny_concentrations_are_drawn_wrongly():
    law = pd.BetaBinomial(t64(1e-3), t64(1e-3), 20)
    inner = 1 - 2 * scipy.stats.betabinom.pmf(0, 20, 1e-3, 1e-3)
    assert inner == pytest.approx(0.0035, abs=1e-4)
    confirm((law.sample((5000,)) % 20 != 0).double().mean() > 0.2, law, "^sampler")


def test_tiny_concentrations_are_drawn_wrongly_as_vectors():
    law = pd.DirichletMultinomial(t64([1e-3] * 3), 6)
    split = 1 - 3 * scipy.stats.dirichlet_multinomial.pmf([6, 0, 0], [1e-3] * 3, 6)
    assert split == pytest.approx(0.0046, abs=1e-4)
    confirm((law.sample((5000,)).amax(-1) < 6).double().mean() > 0.1, law, "^sampler")


def test_a_mixture_declares_too_small_a_support():
    law = td.MixtureSameFamily(td.Categorical(t64([0.3, 0.7])), td.Binomial(t64([3, 9]), 0.5))
    assert 0.7 * scipy.stats.binom.sf(3, 9, 0.5) == pytest.approx(0.52, abs=0.01)
    confirm(not law.support.check(t64(5)).all(), law, "support leaves out a draw")


def test_a_draw_spoils_a_zero_inflated_law():
    law = pd.ZeroInflatedPoisson(t64(3.0), gate_logits=t64(0.5))
    law.sample()
    confirm("gate" in vars(law), law, "^expand: .*but not both")


def test_a_draw_costs_a_zero_inflated_law_its_digits():
    fresh, used = (pd.ZeroInflatedPoisson(t64(3.0), gate_logits=t64(30.0)) for _ in range(2))
    used.sample()
    exact = float(scipy.stats.poisson.logpmf(1, 3) - mpmath.log1p(mpmath.exp(30)))
    assert fresh.log_prob(t64(1)).item() == pytest.approx(exact, abs=1e-10)
    confirm(abs(used.log_prob(t64(1)) - exact) > 5e-4, fresh, "^expand: it changes log_prob")


def test_a_rate_of_zero_has_no_gradient():
    rate = t64(0.0).requires_grad_()
    (gradient,) = torch.autograd.grad(td.Poisson(rate).log_prob(t64(0)), rate)
    assert scipy.stats.poisson.logpmf(0, 1e-8) / 1e-8 == pytest.approx(-1)
    confirm(gradient.isnan(), td.Poisson(rate), "^gradients: .*not finite")


def test_a_quadrature_is_coarse():
    law = pd.LogNormalNegativeBinomial(t64(4.0), t64(0.2), t64(1.0))
    exact, _ = scipy.integrate.quad(
        lambda z: (
            scipy.stats.norm.pdf(z) * scipy.stats.nbinom.pmf(50, 4, 1 / (1 + math.exp(0.2 + z)))
        ),
        -8,
        8,
        points=[2],
    )
    confirm(abs(law.log_prob(t64(50)).exp() / exact - 1) > 0.03, law, "^variance")


def test_the_multinomials_entropy_is_rounded_to_float32():
    law = td.Multinomial(100, t64([0.2, 0.3, 0.5]))
    error = abs(law.entropy().item() - scipy.stats.multinomial.entropy(100, [0.2, 0.3, 0.5]))
    if error < 1e-6:
        pytest.skip("this version does not have the fault")
    testing.check_entropy(law)  # allowed for, so that laws built on it can be checked


def test_an_expanded_multinomial_has_no_entropy():
    law = td.Multinomial(4, t64([0.2, 0.8])).expand([2])
    if hasattr(law, "_binomial"):
        pytest.skip("this version does not have the fault")
    with pytest.raises(AttributeError, match="_binomial"):
        testing.check_entropy(law)


def test_pyros_stand_in_expands_in_place():
    law = pd.torch_distribution.ExpandedDistribution(pd.Poisson(t64(3.0)), (2,))
    testing.check_expand(law)  # allowed for, as every law without its own `expand` gets one
    assert law.batch_shape == (2,)
    if law.expand((3, 2)) is not law:
        pytest.skip("this version does not have the fault")
