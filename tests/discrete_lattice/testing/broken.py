"""Subtly broken laws. Each is a sound law with one slip, listed under the check that finds it."""

import math

import torch
import torch.distributions as td
from torch.distributions import constraints

from discrete_lattice import DG, TN, CorrelatedLattice, rotation_matrix
from tests.oracles import t64


class Waits(td.Distribution):
    """A geometric law of ratio exp(-rate), written as a user would, with every method."""

    arg_constraints = {"rate": constraints.positive}
    support = constraints.nonnegative_integer

    def __init__(self, rate):
        self.rate = rate
        super().__init__(rate.shape)

    def expand(self, batch_shape, _instance=None):
        return type(self)(self.rate.expand(batch_shape))

    def sample(self, shape=()):
        return waits(self, uniform(self._extended_shape(shape)))

    def log_prob(self, k):
        return log_first(self.rate) - self.rate * k

    def log_survival(self, k):
        return -self.rate * (k + 1)

    def log_cdf(self, k):
        return log_first(self.rate * (k + 1))

    def cdf(self, k):
        return Waits.log_cdf(self, k).exp()

    def icdf(self, q):
        return waits(self, q)

    def entropy(self):
        return self.rate / self.rate.expm1() - log_first(self.rate)

    mean = property(lambda self: 1 / self.rate.expm1())
    variance = property(lambda self: self.rate.exp() / self.rate.expm1() ** 2)
    mode = property(lambda self: torch.zeros_like(self.rate))


def uniform(shape):
    return torch.rand(shape, dtype=torch.float64)


def log_first(rate):
    return (-(-rate).expm1()).log()


def waits(law, q):
    return (-(-q).log1p() / law.rate).floor()


def slip(sound, *arguments, **members):
    """The law ``sound(*arguments)``, with some members replaced."""
    return type(f"Broken{sound.__name__}", (sound,), members)(*arguments)


def wait(rate=0.3, **members):
    return slip(Waits, rate if isinstance(rate, torch.Tensor) else t64(rate), **members)


def dg(**members):
    return slip(DG, t64(0), 2.0, **members)


def binomial(count=60, **members):
    return slip(td.Binomial, count, t64(0.4), **members)


def listing(change):
    return binomial(
        enumerate_support=lambda self, expand=True: change(td.Binomial.enumerate_support(self))
    )


def floored(sound):
    return lambda self, k: (sound.log_prob(self, k).exp() + 1e-12).log()


def cut_tail(self, shape):
    x = DG.sample(self, shape)
    return torch.where(x > 15, DG.sample(self, shape).clamp(max=15), x)


def one_draw(self, shape):
    return waits(self, uniform((*shape, *[1] * len(self.batch_shape))))


def one_draw_per_row(self, shape):
    return waits(self, uniform((*shape, self.batch_shape[0], 1)))


def one_size(self, shape):
    size = TN(t64(0), 3.0).sample((*shape, 1)).abs()
    return size * (uniform((*shape, 2)) - 0.5).sign()


def own_seed(law, shape):
    generator = torch.Generator().manual_seed(7)
    return waits(law, torch.rand(law._extended_shape(shape), generator=generator).double())


def antithetic(self, shape):
    u = uniform((math.prod(shape) + 1) // 2)
    return waits(self, torch.cat([u, 1 - u])[: math.prod(shape)].view(shape))


def sticky(self, shape):
    u = uniform(math.prod(shape))
    return waits(self, torch.where(uniform(len(u)) < 0.05, u.roll(1), u).view(shape))


def expand_in_place(self, batch_shape):
    self.__init__(self.rate.expand(batch_shape))
    return self


def hidden_nan(self, k):
    return torch.where(k > 0, (self.rate * k).log() * 0, 0) + Waits.log_prob(self, k)


class Shortcut(CorrelatedLattice):
    """Scores the nearest preimage alone."""

    def log_prob(self, value):
        return self.base.log_prob((value @ rotation_matrix(self.angles)).round()).sum(-1)


class EarlyNormaliser(Waits):
    def __init__(self, rate):
        super().__init__(rate)
        self.first = log_first(rate).detach()

    def log_prob(self, k):
        return self.first - self.rate * k


class WrongBackward(torch.autograd.Function):
    @staticmethod
    def forward(context, rate):
        context.save_for_backward(rate)
        return log_first(rate)

    @staticmethod
    def backward(context, gradient):
        return gradient / context.saved_tensors[0]  # right only as the rate goes to 0


def learned(rate):
    return t64(rate).requires_grad_()


BROKEN = {
    "normalization": {
        "a constant off by 0.1%": dg(log_prob=lambda d, k: DG.log_prob(d, k) + math.log(1.001)),
        "one value off": dg(log_prob=lambda d, k: DG.log_prob(d, k) + 1e-3 * (k == 2)),
        "NaN at zero": dg(log_prob=lambda d, k: DG.log_prob(d, k) + k / k - 1),
        "a missed preimage": Shortcut(DG(0, t64([1.0, 3.0])), [0.7], construction="direct"),
        "log(pmf + 1e-12)": dg(log_prob=floored(DG)),
        "log(pmf + 1e-12) in float32": slip(td.Poisson, 3.0, log_prob=floored(td.Poisson)),
        "log(pmf + 1e-12) on a finite support": binomial(log_prob=floored(td.Binomial)),
        "a log clamped at -100": wait(log_prob=lambda d, k: Waits.log_prob(d, k).clamp(min=-100)),
        "a floor too high to sum": dg(log_prob=lambda d, k: DG.log_prob(d, k).clamp(min=-14)),
        "a support that starts at 1": wait(1e-3, support=constraints.positive_integer),
    },
    "symmetry": {
        "a centre off by 0.001": dg(log_prob=lambda d, k: DG(t64(1e-3), 2.0).log_prob(k)),
    },
    "mean_l1": {"the scale for the mean step": dg(mean_l1=t64(2.0))},
    "entropy": {"off by 0.01%": dg(entropy=lambda d: DG.entropy(d) * 1.0001)},
    "mean": {
        "the continuous law's": wait(0.01, mean=property(lambda d: 1 / d.rate - 0.5)),
        "loc, between two integers": slip(DG, t64(0.3), 2.0, mean=t64(0.3)),
        "off by one at a billion": slip(DG, t64(1e9), 2.0, mean=t64(1e9 + 1)),
        "NaN": wait(mean=t64(math.nan)),
        "members in the wrong order": wait([0.3, 0.31], mean=1 / t64([0.31, 0.3]).expm1()),
    },
    "variance": {
        "a stddev with no root": wait(stddev=property(lambda d: d.variance)),
        "no batch dimension": wait([0.3, 0.3], variance=Waits(t64(0.3)).variance),
        "without the rounding's 1/12": slip(TN, t64(0), 30.0, variance=t64(900)),
        "infinite": wait(variance=t64(math.inf)),
        "a multinomial's, as if Poisson": slip(
            td.Multinomial, 4, t64([0.01, 0.99]), variance=t64([0.04, 0.0396])
        ),
    },
    "mode": {
        "the rounded mean": slip(td.Poisson, t64(3.7), mode=t64(4)),
        "not an integer": slip(DG, t64(0.3), 2.0, mode=t64(0.3)),
    },
    "cdf": {
        "P(X < k)": wait(1e-3, cdf=lambda d, k: Waits.cdf(d, k - 1).nan_to_num()),
        "no half step": slip(TN, t64(0), 50.0, cdf=lambda d, k: torch.special.ndtr(k / 50)),
        "1 too early": wait(cdf=lambda d, k: Waits.cdf(d, k).masked_fill(k > 40, 1)),
    },
    "icdf": {
        "rounded to nearest": wait(icdf=lambda d, q: (-(-q).log1p() / d.rate).round()),
        "not rounded": wait(icdf=lambda d, q: -(-q).log1p() / d.rate),
        "clamped": wait(icdf=lambda d, q: waits(d, q.clamp(max=1 - 1e-5))),
    },
    "log_tails": {
        "P(X >= k)": wait(log_survival=lambda d, k: -d.rate * k),
        "log(1 - cdf)": wait(log_survival=lambda d, k: (1 - d.cdf(k)).log()),
        "log(tail + 1e-30)": wait(
            log_survival=lambda d, k: (Waits.log_survival(d, k).exp() + 1e-30).log()
        ),
        "its first term, far out": wait(
            log_survival=lambda d, k: torch.where(k > 150, d.log_prob(k + 1), -d.rate * (k + 1))
        ),
        "a log cdf that underflows": slip(TN, t64(0), 1.0, log_cdf=lambda d, k: d.cdf(k).log()),
    },
    "enumerate_support": {
        "without the last value": listing(lambda values: values[:-1]),
        "one value too many": listing(lambda values: torch.arange(62.0).double()),
        "a value twice": listing(lambda values: torch.cat([values, values[:1]])),
        "no batch dimension": slip(
            td.Bernoulli, t64([0.3, 0.6]), enumerate_support=lambda d, expand=True: t64([0, 1])
        ),
    },
    "gradients": {
        "a detached normaliser": wait(
            log_prob=lambda d, k: log_first(d.rate.detach()) - d.rate * k
        ),
        "detached in the constructor": EarlyNormaliser(learned(0.3)),
        "none at all": wait(learned(0.3), log_prob=lambda d, k: Waits.log_prob(d, k).detach()),
        "NaN from an unused branch": wait(log_prob=hidden_nan),
        "a wrong backward": wait(
            0.05, log_prob=lambda d, k: WrongBackward.apply(d.rate) - d.rate * k
        ),
    },
    "sampler": {
        "shifted": dg(sample=lambda d, shape: DG.sample(d, shape) + 1),
        "fractions": dg(sample=lambda d, shape: DG.sample(d, shape) + 0.5),
        "4% too wide": dg(sample=lambda d, shape: DG(t64(0), 2.08).sample(shape)),
        "a tail cut short": dg(sample=cut_tail),
        "members share one draw": wait([0.3, 0.3], sample=one_draw),
        "unlike members share one uniform": wait([0.01, 4.0], sample=one_draw),
        "a row shares one draw": wait([[0.3] * 2] * 3, sample=one_draw_per_row),
        "members share a size": slip(TN, t64([0, 0]), 3.0, sample=one_size),
        "each call repeats the last": wait(sample=own_seed),
        "antithetic halves": wait(sample=antithetic),
        "a draw repeats the last": wait(sample=sticky),
        "one sample dimension only": wait(sample=lambda d, shape: waits(d, uniform(shape.numel()))),
    },
    "expand": {
        "copies share one draw": wait(sample=one_draw),
        "the batch shape is ignored": wait(expand=lambda d, shape: d),
        "in place": wait(expand=expand_in_place),
        "through float16": wait(
            expand=lambda d, shape: Waits(d.rate.half().double().expand(shape))
        ),
        "members are scrambled": wait(
            [0.3, 0.5], expand=lambda d, shape: Waits(d.rate.repeat_interleave(2).view(shape))
        ),
    },
}
