"""The benchmark's models in PyMC and NumPyro.

Each is given help that ours is not: a possible start where its own would be impossible. NumPyro
needs finite supports, so unbounded integers are cut off far out in their tails.
"""

import logging
import resource
import time

import numpy as np

CHAINS = 4
WARMUP = 200  # of NumPyro's chains
PILOT = 100  # draws, and as many of warm-up, from which a run is sized to the limit


def clock():
    """CPU seconds, with those of a compiler that was started."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function, *args):
    start = clock()
    return function(*args), clock() - start


def sized(seconds_per_step, limit):
    """The warm-up and the draws of each chain."""
    steps = max(int(limit / CHAINS / seconds_per_step), 2 * PILOT)
    return min(steps // 2, 1000), steps - min(steps // 2, 1000)


def start_of(name, data):
    if name == "impala":
        return {"z": 50}
    if name == "mixture":
        return {"z": data[0].max(0) + 2}
    if name.startswith("ambiguity"):
        return {"z": data[0].round().astype(int)}
    starts = {"total": [8, 17, 25], "table": [9, 4, 2, 2, 11, 7, 1, 3, 6], "delay": 5}
    return {"z": np.array(starts[name])} if name in starts else {}


def pymc_model(name, data):
    import pymc as pm

    if name == "coal":
        z = pm.DiscreteUniform("z", 0, 110)
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("y", pm.math.switch(np.arange(111) < z, early, late), observed=data[0])
    elif name == "impala":
        z = pm.DiscreteUniform("z", 1, 500)
        pm.Potential("weight", -pm.math.log(z))
        pm.Binomial("y", z, pm.Uniform("p"), observed=data[0])
    elif name == "mixture":
        z = pm.Poisson("z", pm.Gamma("rate", 2, 0.2), shape=50)
        pm.Binomial("y", z, pm.Uniform("p"), observed=data[0])
    elif name.startswith("ambiguity"):
        z = pm.DiscreteUniform("z", -50, 50, shape=len(data[0]))
        pm.MvNormal("y", z, data[1], observed=data[0])
    elif name in ("total", "table"):
        rates, matrix, totals = data
        met = pm.math.eq(matrix @ pm.Poisson("z", rates), totals).all()
        pm.Potential("totals", pm.math.switch(met, 0, -np.inf))
    elif name == "delay":
        z = pm.DiscreteUniform("z", 0, 30)
        pm.Potential("wait", pm.logp(pm.Exponential.dist(0.5), 10 - z))
    else:
        steps, z = pm.Normal("steps", 0, 1.5, shape=60), pm.DiscreteUniform("z", -30, 30)
        pm.Potential("prior", -abs(z) / 5)
        pm.Normal("y", steps.cumsum() + z * data[1], 0.3, observed=data[0])


def pymc(name, case, limit):
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.CRITICAL)

    def run(tune, draws, chains):
        stamps = []
        trace = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=1,
            random_seed=0,
            initvals=start_of(name, case.data),
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: stamps.append(time.process_time()),
        )
        return trace, stamps[-1] - stamps[0]

    with pm.Model():
        pymc_model(name, case.data)
        (_, pilot), first = timed(run, PILOT, PILOT, 1)
        trace, seconds = run(*sized(pilot / (2 * PILOT), limit), CHAINS)
    return {site: x.values for site, x in trace.posterior.items()}, seconds, first - pilot


def numpyro_model(name, data):
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro import factor, sample

    data = [jnp.asarray(array) for array in data]

    def weighted(low, high, log_prob, shape=()):
        with numpyro.plate_stack("members", shape):
            z = sample("z", dist.DiscreteUniform(low, high))
        factor("prior", jnp.sum(log_prob(z)))
        return z

    def binomial(z, counts):
        log_prob = dist.Binomial(z, sample("p", dist.Uniform())).log_prob(counts)
        factor("y", jnp.where(counts <= z, log_prob, -jnp.inf).sum())

    if name == "coal":
        z = sample("z", dist.DiscreteUniform(0, 110))
        early, late = sample("early", dist.Exponential(1)), sample("late", dist.Exponential(1))
        sample("y", dist.Poisson(jnp.where(np.arange(111) < z, early, late)), obs=data[0])
    elif name == "impala":
        binomial(weighted(0, 500, lambda z: -jnp.log(jnp.maximum(z, 1))), data[0])
    elif name == "mixture":
        prior = dist.Poisson(sample("rate", dist.Gamma(2, 0.2)))
        binomial(weighted(0, 60, prior.log_prob, (50,)), data[0])
    elif name.startswith("ambiguity"):
        z = weighted(0, 100, jnp.zeros_like, data[0].shape) - 50
        sample("y", dist.MultivariateNormal(1.0 * z, data[1]), obs=data[0])
    elif name in ("total", "table"):
        rates, matrix, totals = data
        z = weighted(0, 50, dist.Poisson(rates).log_prob, rates.shape)
        factor("totals", jnp.where((matrix @ z == totals).all(), 0, -jnp.inf))
    elif name == "delay":
        weighted(0, 30, lambda z: jnp.where(z <= 10, (z - 10) / 2, -jnp.inf))
    else:
        steps = sample("steps", dist.Normal(0, 1.5).expand([60]).to_event(1))
        z = weighted(0, 60, lambda z: -abs(z - 30) / 5) - 30
        sample("y", dist.Normal(steps.cumsum() + z * data[1], 0.3), obs=data[0])
    if name.startswith(("ambiguity", "total", "table", "delay")):
        sample("idle", dist.Normal())  # its kernel needs a real


def numpyro(name, case, limit):
    import jax
    from numpyro.infer import NUTS, DiscreteHMCGibbs, init_to_value

    # Its Gibbs step counts every support from 0.
    offset = 50 if name.startswith("ambiguity") else 30 if name == "slip" else 0
    start = {site: z + offset for site, z in start_of(name, case.data).items()}

    strategy = init_to_value(values=start)
    kernel = DiscreteHMCGibbs(NUTS(lambda: numpyro_model(name, case.data), init_strategy=strategy))

    def first_state(seed):
        return kernel.init(jax.random.PRNGKey(seed), WARMUP, dict(start) or None, (), {})

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    def compile_block():
        """Steps in one compiled loop, as its MCMC class runs them without a progress bar."""
        states = [first_state(seed) for seed in range(CHAINS)]
        block = jax.jit(lambda state: jax.lax.scan(step, state, length=PILOT))
        return block.lower(states[0]).compile(), states

    (block, states), compiling = timed(compile_block)
    blocks, began = [], clock()
    while clock() - began < limit or len(blocks) * PILOT < 2 * WARMUP:
        states, draws = zip(*(jax.block_until_ready(block(state)) for state in states))
        blocks.append(draws)
    seconds, kept = clock() - began, blocks[WARMUP // PILOT :]
    draws = {
        site: np.hstack([np.stack([chain[site] for chain in chains]) for chains in kept])
        for site in kept[0][0]
    }
    draws = jax.vmap(jax.vmap(kernel.postprocess_fn((), {})))(draws)
    draws = {site: np.asarray(x) for site, x in draws.items() if site != "idle"}
    return draws | {"z": draws["z"] - offset}, seconds, compiling
