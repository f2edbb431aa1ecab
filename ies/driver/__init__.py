"""What runs a strategy: budget, cache, constraints, executors and checkpoints."""
