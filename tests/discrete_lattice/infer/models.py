"""Models as a user would write them, each with its exact posterior, from NumPy and SciPy."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import special, stats

from discrete_lattice import DG, DU


class Case(NamedTuple):
    """``exact()`` gives the marginals, as ``{(site, *index): (values, weights)}``, and the log
    evidence. Weights on a grid of reals stand for the cells about its points."""

    model: Callable
    exact: Callable
    data: tuple = ()  # for the benchmark's peers


def cdf_error(samples, marginals):
    """The greatest gap between the cdf of the draws and the exact one, in any marginal."""
    worst = 0.0
    for (name, *index), (values, weights) in marginals.items():
        draws = np.sort(np.asarray(samples[name], float)[(slice(None), *index)])
        edges = (np.asarray(values[:-1]) + values[1:]) / 2
        found = np.searchsorted(draws, edges) / len(draws)
        worst = max(worst, abs(found - np.cumsum(weights)[:-1] / np.sum(weights)).max(initial=0))
    return worst


def floats(array):
    return torch.tensor(np.asarray(array), dtype=torch.float32)


def cells(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def enumerated(name, points, weights):
    """The marginals of a list of integer arrays."""
    marginals = {}
    for index in np.ndindex(points.shape[1:]):
        column = points[(slice(None), *index)].astype(int)
        values = np.arange(column.min() - 1, column.max() + 2)
        marginals[(name, *index)] = values, np.bincount(column - values[0], weights, len(values))
    return marginals


def on_grid(names, axes, joint):
    """The marginals of two reals, and the log of the integral."""
    area = np.diff(axes[0])[0] * np.diff(axes[1])[0]
    marginals = {(names[0],): (axes[0], joint.sum(1)), (names[1],): (axes[1], joint.sum(0))}
    return marginals, np.log(joint.sum() * area)


# British coal-mining disasters in each year from 1851 to 1961 (Jarrett 1979).
DISASTERS = (
    "45401434063340263354531441553425223421322111130010110031032201110101000210001102331121111242"
    "0014000100000100101"
)


def coal(copies=1):
    counts = np.repeat([int(digit) for digit in DISASTERS], copies)
    y, years, n = floats(counts), torch.arange(len(counts)), len(counts)

    def model():
        z = pyro.sample("z", DU(0, n - 1))
        early = pyro.sample("early", dist.Exponential(1.0))
        late = pyro.sample("late", dist.Exponential(1.0))
        with pyro.plate("years", n):
            pyro.sample("y", dist.Poisson(torch.where(years < z, early, late)), obs=y)

    def exact():
        z, rate = np.arange(n), cells(0, 6, 600)
        before = np.append(0, counts.cumsum()[:-1])
        sides = {"early": (1 + before, 1 + z), "late": (1 + counts.sum() - before, 1 + n - z)}
        log = sum(special.gammaln(a) - a * np.log(b) for a, b in sides.values())
        weights = special.softmax(log)
        marginals = {("z",): (z, weights)}
        for name, (a, b) in sides.items():
            marginals[name,] = rate, stats.gamma.pdf(rate[:, None], a, scale=1 / b) @ weights
        return marginals, special.logsumexp(log) - np.log(n) - special.gammaln(counts + 1).sum()

    return Case(model, exact, (counts,))


def impala():
    """A binomial's number of trials (Raftery 1988)."""
    counts = np.array([15, 20, 21, 23, 26])
    y = floats(counts)

    def model():
        z = pyro.sample("z", DU(1, 500))
        pyro.factor("weight", -z.log())
        p = pyro.sample("p", dist.Uniform(0.0, 1.0))
        with pyro.plate("counts", 5):
            pyro.sample("y", dist.Binomial(z, p), obs=y)

    def exact():
        z, p = np.arange(26, 501), cells(0, 1, 2000)
        a, b = 1 + counts.sum(), 1 + 5 * z - counts.sum()
        weights = special.comb(z[:, None], counts).prod(1) * special.beta(a, b) / z / 500
        density = stats.beta.pdf(p[:, None], a, b) @ weights
        return {("z",): (z, weights), ("p",): (p, density)}, np.log(weights.sum())

    return Case(model, exact, (counts,))


def mixture(sites=50):
    """Repeated counts of animals (Royle 2004)."""
    rng = np.random.default_rng(0)
    counts = rng.binomial(rng.poisson(5, sites), 0.4, (3, sites))
    y = floats(counts)

    def model():
        rate = pyro.sample("rate", dist.Gamma(2.0, 0.2))
        p = pyro.sample("p", dist.Uniform(0.0, 1.0))
        with pyro.plate("sites", sites):
            z = pyro.sample("z", dist.Poisson(rate))
            with pyro.plate("visits", 3):
                pyro.sample("y", dist.Binomial(z, p), obs=y)

    def exact():
        rate, p, z = cells(0, 50, 500), cells(0, 1, 200), np.arange(100)
        prior = stats.poisson.pmf(z, rate[:, None])
        table = stats.binom.pmf(np.arange(counts.max() + 1)[:, None, None], z[:, None], p)
        seen = [table[column].prod(0) for column in counts.T]
        log = sum(np.log(prior @ one + 1e-300) for one in seen)
        joint = np.exp(log - log.max()) * stats.gamma.pdf(rate, 2, scale=5)[:, None]
        marginals, evidence = on_grid(("rate", "p"), (rate, p), joint)
        for i, one in enumerate(seen):
            marginals["z", i] = z, (prior.T @ (joint / (prior @ one + 1e-300)) * one).sum(1)
        return marginals, evidence + log.max()

    return Case(model, exact, (counts,))


def ambiguity(n):
    """Whole cycles of a carrier, as in satellite positioning: wide in three directions only."""
    rng = np.random.default_rng(n)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    thin = {6: 0.09, 10: 0.16}[n]
    covariance = axes * np.where(np.arange(n) < 3, 4000, 1) * thin**2 @ axes.T
    seen = rng.multivariate_normal(rng.integers(-10, 10, n), covariance)
    y, tril = floats(seen), floats(np.linalg.cholesky(covariance))

    def model():
        z = pyro.sample("z", DU(-50, 50).expand([n]).to_event(1))
        pyro.sample("y", dist.MultivariateNormal(z, scale_tril=tril), obs=y)

    def exact():
        root, points, noise = np.linalg.cholesky(covariance), np.zeros((1, 0)), np.zeros((1, 0))
        for i in range(n):  # every point within a squared distance of 36, a coordinate at a time
            centre, reach = seen[i] + noise @ root[i, :i], int(6 * root[i, i]) + 1
            k = np.round(centre)[:, None] + np.arange(-reach, reach + 1)
            step = (k - centre[:, None]) / root[i, i]
            row, column = np.nonzero(((noise**2).sum(1)[:, None] + step**2 < 36) & (abs(k) <= 50))
            points = np.column_stack([points[row], k[row, column]])
            noise = np.column_stack([noise[row], step[row, column]])
        weights = stats.multivariate_normal.pdf(points, seen, covariance)
        return enumerated("z", points, weights), np.log(weights.sum()) - n * np.log(101)

    return Case(model, exact, (seen, covariance))


def total(rates=(10, 20, 30), seen=50):
    def model():
        z = pyro.sample("z", dist.Poisson(floats(rates)).to_event(1))
        pyro.sample("total", dist.Delta(z.sum()), obs=floats(seen))

    def exact():
        z = np.arange(seen + 1)
        marginals = {
            ("z", i): (z, stats.binom.pmf(z, seen, rate / sum(rates)))
            for i, rate in enumerate(rates)
        }
        return marginals, stats.poisson.logpmf(seen, sum(rates))

    return Case(model, exact, (np.array(rates), np.ones((1, len(rates))), np.array([seen])))


def tables_with(rows, columns):
    """Every 3 x 3 table with these margins."""
    corner = np.array(list(itertools.product(range(max(rows) + 1), repeat=4))).reshape(-1, 2, 2)
    top = np.concatenate([corner, (rows[:2] - corner.sum(2))[..., None]], 2)
    tables = np.concatenate([top, (columns - top.sum(1))[:, None]], 1)
    return tables[(tables >= 0).all((1, 2))]


def table():
    rates = np.array([[8, 4, 2], [4, 8, 4], [2, 4, 8]])
    rows, columns = np.array([15, 20, 10]), np.array([12, 18, 15])

    def model():
        z = pyro.sample("z", dist.Poisson(floats(rates)).to_event(2))
        pyro.sample("rows", dist.Delta(z.sum(-1), event_dim=1), obs=floats(rows))
        pyro.sample("columns", dist.Delta(z.sum(-2), event_dim=1), obs=floats(columns))

    def exact():
        tables = tables_with(rows, columns)
        weights = stats.poisson.pmf(tables, rates).prod((1, 2))
        return enumerated("z", tables, weights), np.log(weights.sum())

    margins = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    return Case(model, exact, (rates.ravel(), margins, np.append(rows, columns)))


def delay():
    def model():
        z = pyro.sample("z", DU(0, 30))
        pyro.sample("wait", dist.Exponential(0.5), obs=10 - z)

    def exact():
        z = np.arange(31)
        weights = stats.expon.pdf(10 - z, scale=2) / 31
        return {("z",): (z, weights)}, np.log(weights.sum())

    return Case(model, exact)


def slip(n=60):
    """A random walk, seen with noise, with a jump by a whole number halfway."""
    rng, after = np.random.default_rng(1), np.arange(n) >= n // 2
    seen = rng.normal(0, 1.5, n).cumsum() + 4 * after + rng.normal(0, 0.3, n)
    y, late = floats(seen), floats(after)

    def model():
        steps = pyro.sample("steps", dist.Normal(0.0, 1.5).expand([n]).to_event(1))
        z = pyro.sample("z", DG(0.0, 5.0))
        pyro.sample("y", dist.Normal(steps.cumsum(-1) + z * late, 0.3).to_event(1), obs=y)

    def exact():
        z, sums, x = np.arange(-30, 31), np.tril(np.ones((n, n))), cells(-9, 9, 900)
        covariance, residuals = 2.25 * sums @ sums.T + 0.09 * np.eye(n), seen - z[:, None] * after
        log = stats.multivariate_normal.logpdf(residuals, cov=covariance)
        log += stats.dlaplace.logpmf(z, 0.2)
        gain = 2.25 * sums.T @ np.linalg.inv(covariance)
        means, spreads = gain @ residuals.T, np.sqrt(2.25 * (1 - np.diag(gain @ sums)))
        marginals = {("z",): (z, special.softmax(log))}
        for i in range(n):
            density = stats.norm.pdf(x[:, None], means[i], spreads[i]) @ special.softmax(log)
            marginals["steps", i] = x, density
        return marginals, special.logsumexp(log)

    return Case(model, exact, (seen, after))


def recapture():
    """The Cormack-Jolly-Seber model of an open population, with each animal's life as latents."""
    rng, animals, times = np.random.default_rng(2), 30, 4
    seen = (rng.random((times, animals)) < 0.8).cumprod(0) * (rng.random((times, animals)) < 0.5)
    y = floats(seen)

    def model():
        survival = pyro.sample("survival", dist.Uniform(0.0, 1.0))
        p = pyro.sample("p", dist.Uniform(0.0, 1.0))
        alive = torch.ones(animals)
        with pyro.plate("animals", animals):
            for t in range(times):
                alive = pyro.sample(f"alive_{t}", dist.Bernoulli(survival * alive))
                pyro.sample(f"y_{t}", dist.Bernoulli(p * alive), obs=y[t])

    def exact():
        axis = cells(0, 1, 150)
        survival, p = axis[:, None], axis
        lives = np.zeros((animals, times + 1, 150, 150))  # by the number of occasions survived
        for i, k in np.ndindex(animals, times + 1):
            if not seen[k:, i].any():
                caught = seen[:k, i].sum()
                lives[i, k] = survival**k * (1 - survival) ** (k < times) * p**caught
                lives[i, k] *= (1 - p) ** (k - caught)
        joint = lives.sum(1).prod(0)
        marginals, evidence = on_grid(("survival", "p"), (axis, axis), joint)
        chances = (lives / lives.sum(1, keepdims=True) * joint).sum((2, 3))
        for i, t in np.ndindex(animals, times):
            marginals[f"alive_{t}", i] = (
                [0, 1],
                [chances[i, : t + 1].sum(), chances[i, t + 1 :].sum()],
            )
        return marginals, evidence

    return Case(model, exact)


def onset():
    """A point-source outbreak: one day of exposure, and each case's onset before its report."""
    rng = np.random.default_rng(3)
    reports = 20 + rng.poisson(6, 25) + rng.geometric(0.4, 25) - 1
    y = floats(reports)

    def model():
        day = pyro.sample("day", DU(0, 40))
        mean = pyro.sample("mean", dist.Gamma(4.0, 0.5))
        with pyro.plate("cases", 25):
            incubation = pyro.sample("incubation", dist.Poisson(mean))
            pyro.sample("lag", dist.Geometric(0.4), obs=y - day - incubation)

    def exact():
        day, mean, k = np.arange(41), cells(0, 40, 400), np.arange(50)
        prior = stats.poisson.pmf(k, mean[:, None])
        lags = [stats.geom.pmf(report - day - k[:, None] + 1, 0.4) for report in reports]
        joint = np.prod([prior @ lag for lag in lags], 0)
        joint *= stats.gamma.pdf(mean, 4, scale=2)[:, None] / 41
        marginals, evidence = on_grid(("mean", "day"), (mean, day), joint)
        for i, lag in enumerate(lags):
            marginals["incubation", i] = (
                k,
                (prior.T @ (joint / (prior @ lag + 1e-300)) * lag).sum(1),
            )
        return marginals, evidence

    return Case(model, exact)


def release():
    """A table released with geometric noise in each cell, and with exact margins."""
    noisy = np.array([[9, -2, 4], [1, 12, 3], [0, 5, -1]])
    rows, columns = np.array([12, 14, 5]), np.array([9, 15, 7])

    def model():
        with pyro.plate("row", 3, dim=-2), pyro.plate("column", 3, dim=-1):
            z = pyro.sample("z", dist.Geometric(0.1))
            pyro.sample("noisy", DG(z, 2.0), obs=floats(noisy))
        pyro.sample("rows", dist.Delta(z.sum(-1)).to_event(1), obs=floats(rows))
        pyro.sample("columns", dist.Delta(z.sum(-2)).to_event(1), obs=floats(columns))

    def exact():
        tables = tables_with(rows, columns)
        weights = (stats.geom.pmf(tables + 1, 0.1) * stats.dlaplace.pmf(noisy - tables, 0.5)).prod(
            (1, 2)
        )
        return enumerated("z", tables, weights), np.log(weights.sum())

    return Case(model, exact)


def outbreak():
    """A Reed-Frost chain of infections, of which six in ten are reported."""
    reports, people = [2, 4, 6, 3, 1], 40

    def model():
        contact = pyro.sample("contact", dist.Uniform(0.0, 0.2))
        susceptible, sick = floats(people), floats(2)
        for t, report in enumerate(reports):
            sick = pyro.sample(f"sick_{t}", dist.Binomial(susceptible, 1 - (1 - contact) ** sick))
            susceptible = susceptible - sick
            pyro.sample(f"y_{t}", dist.Binomial(sick, 0.6), obs=floats(report))

    def exact():
        contact, k = cells(0, 0.2, 100), np.arange(people + 1)
        # By contact, those still susceptible, the sick, and the next to fall sick.
        chance = 1 - (1 - contact[:, None, None, None]) ** k[:, None]
        spread = stats.binom.pmf(k, k[:, None, None], chance)
        seen, left = [stats.binom.pmf(y, k, 0.6) for y in reports], k[:, None] - k
        state, forward = np.zeros((100, people + 1, people + 1)), []
        state[:, people, 2] = 1
        for likelihood in seen:
            forward.append(np.einsum("csi,csij->csj", state, spread) * likelihood)
            before = k[:, None] + k
            state = forward[-1][:, before.clip(max=people), k] * (before <= people)
        marginals, later = {("contact",): (contact, state.sum((1, 2)))}, np.ones(state.shape)
        for t in reversed(range(len(reports))):
            ahead = later[:, left.clip(min=0), k]
            marginals[f"sick_{t}",] = k, (forward[t] * ahead).sum((0, 1))
            later = np.einsum("csij,csj->csi", spread, ahead * seen[t])
        return marginals, np.log(state.sum() / 100)

    return Case(model, exact)


def augmentation():
    """A closed population's size, by adding animals that were never caught and may not exist."""
    caught = np.repeat([3, 2, 1, 0], [2, 8, 20, 70])
    y = floats(caught)

    def model():
        share = pyro.sample("share", dist.Uniform(0.0, 1.0))
        p = pyro.sample("p", dist.Uniform(0.0, 1.0))
        with pyro.plate("animals", 100):
            exists = pyro.sample("exists", dist.Bernoulli(share))
            pyro.sample("y", dist.Binomial(4, p * exists), obs=y)

    def exact():
        axis = cells(0, 1, 300)
        real = axis[:, None] * stats.binom.pmf(np.arange(4)[:, None, None], 4, axis)
        unseen = real[0] + 1 - axis[:, None]
        joint = real[3] ** 2 * real[2] ** 8 * real[1] ** 20 * unseen**70
        marginals, evidence = on_grid(("share", "p"), (axis, axis), joint)
        chance = (joint * real[0] / unseen).sum() / joint.sum()
        for i in range(100):
            marginals["exists", i] = [0, 1], [1 - chance, chance] if i >= 30 else [0, 1]
        return marginals, evidence

    return Case(model, exact)


def selection():
    """Which of six predictors belong in a regression, when two of them are nearly the same."""
    rng = np.random.default_rng(4)
    design = rng.normal(size=(40, 6))
    design[:, 1] = design[:, 0] + 0.1 * design[:, 1]
    seen = design @ [1.5, 0, 0.4, 0, 0, -1] + rng.normal(size=40)
    x, y = floats(design), floats(seen)

    def model():
        with pyro.plate("predictors", 6):
            used = pyro.sample("used", dist.Bernoulli(0.3))
            slope = pyro.sample("slope", dist.Normal(0.0, 2.0))
        with pyro.plate("rows", 40):
            pyro.sample("y", dist.Normal(x @ (used * slope), 1.0), obs=y)

    def exact():
        subsets, b = np.array(list(itertools.product([0, 1], repeat=6))), cells(-9, 9, 900)
        weights, densities = np.zeros(64), np.zeros((900, 6))
        for i, used in enumerate(subsets):
            part = design * used
            weights[i] = stats.multivariate_normal.pdf(seen, cov=4 * part @ part.T + np.eye(40))
            weights[i] *= stats.bernoulli.pmf(used, 0.3).prod()
            spread = np.linalg.inv(part.T @ part + np.eye(6) / 4)
            normal = stats.norm(spread @ part.T @ seen, np.sqrt(spread.diagonal()))
            densities += weights[i] * normal.pdf(b[:, None])
        slopes = {("slope", j): (b, densities[:, j]) for j in range(6)}
        return enumerated("used", subsets, weights) | slopes, np.log(weights.sum())

    return Case(model, exact)


def linkage():
    """Genetic linkage: a multinomial of which two cells are seen only as their sum."""
    seen = np.array([125, 18, 20, 34])
    merge = floats([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])

    def model():
        theta = pyro.sample("theta", dist.Beta(1.0, 1.0))
        probs = torch.stack([torch.tensor(2.0), theta, 1 - theta, 1 - theta, theta]) / 4
        z = pyro.sample("z", dist.Multinomial(197, probs))
        pyro.sample("y", dist.Delta(merge @ z, event_dim=1), obs=floats(seen))

    def exact():
        theta, k = cells(0, 1, 1000), np.arange(126)
        probs = np.column_stack([2 + theta, 1 - theta, 1 - theta, theta]) / 4
        weights = stats.multinomial.pmf(seen, 197, probs)
        split = stats.binom.pmf(k[:, None], 125, 2 / (2 + theta)) @ weights
        counts = np.column_stack([k, 125 - k, np.tile(seen[1:], (126, 1))])
        return {("theta",): (theta, weights)} | enumerated("z", counts, split), np.log(
            weights.mean()
        )

    return Case(model, exact)


def traffic():
    """Network tomography: the trips between four stops on a line, from the load on each link."""
    trips = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3)]
    routes = np.array([[start <= link < end for start, end in trips] for link in range(3)], int)
    rates, loads = np.array([20, 5, 12, 8, 3, 15]), np.array([30, 45, 25])

    def model():
        with pyro.plate("trips", 6):
            z = pyro.sample("z", dist.Poisson(floats(rates)))
        with pyro.plate("links", 3):
            pyro.sample("loads", dist.Delta(floats(routes) @ z), obs=floats(loads))

    def exact():
        long = np.array(list(itertools.product(range(31), repeat=3)))
        points = np.column_stack([loads - long @ routes[:, 3:].T, long])
        weights = stats.poisson.pmf(points, rates).prod(1)
        return enumerated("z", points, weights), np.log(weights.sum())

    return Case(model, exact)


def pairs(n=200):
    """As many reals as integers, each pair tightly tied, about a common mean."""
    rng = np.random.default_rng(5)
    seen = rng.poisson(4, n) + rng.normal(0, np.hypot(0.1, 1), n)
    y = floats(seen)

    def model():
        rate = pyro.sample("rate", dist.Gamma(2.0, 0.5))
        with pyro.plate("units", n):
            z = pyro.sample("z", dist.Poisson(rate))
            x = pyro.sample("x", dist.Normal(z, 0.1))
            pyro.sample("y", dist.Normal(x, 1.0), obs=y)

    def exact():
        rate, z, x = cells(2, 6, 400), np.arange(25), cells(-1, 25, 2600)
        prior = stats.poisson.pmf(z, rate[:, None])
        likelihood = stats.norm.pdf(seen, z[:, None], np.hypot(0.1, 1))
        log = np.log(prior @ likelihood).sum(1) + stats.gamma.logpdf(rate, 2, scale=2)
        chances = prior.T @ (special.softmax(log)[:, None] / (prior @ likelihood)) * likelihood
        marginals = {("rate",): (rate, special.softmax(log))}
        for i in range(n):
            marginals["z", i] = z, chances[:, i]
            means = (100 * z + seen[i]) / 101
            marginals["x", i] = x, np.exp(-50.5 * (x[:, None] - means) ** 2) @ chances[:, i]
        return marginals, special.logsumexp(log) + np.log(0.01)

    return Case(model, exact)


BENCHMARKS = {
    "coal": coal,
    "impala": impala,
    "mixture": mixture,
    "ambiguity-6": lambda: ambiguity(6),
    "ambiguity-10": lambda: ambiguity(10),
    "total": total,
    "table": table,
    "delay": delay,
    "slip": slip,
}
OTHERS = (recapture, onset, release, outbreak, augmentation, selection, linkage, traffic, pairs)
CASES = BENCHMARKS | {case.__name__: case for case in OTHERS}
