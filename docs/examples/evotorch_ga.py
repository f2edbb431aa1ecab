"""ies.Mutation as the mutation operator of an EvoTorch genetic algorithm. Needs evotorch."""

import torch
from evotorch import Problem
from evotorch.algorithms import GeneticAlgorithm
from evotorch.operators import TwoPointCrossOver

import ies

goal = torch.tensor([40, -7, 0, 13, -50, 22, 5, -31])
problem = Problem(
    "min",
    lambda x: (x - goal).abs().sum(-1).float(),
    solution_length=len(goal),
    dtype=torch.int64,
    bounds=(-50, 50),
    vectorized=True,
    seed=0,
)
mutate = ies.Mutation(0.5, bounds=(-50, 50))
search = GeneticAlgorithm(
    problem,
    popsize=100,
    operators=[
        TwoPointCrossOver(problem, tournament_size=4),
        lambda x: mutate(x, problem.generator),
    ],
)
search.run(100)
best = search.status["pop_best"]
print(f"Best distance: {best.evals.item()}, at {best.values.tolist()}")
