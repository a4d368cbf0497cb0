"""What a Monte Carlo back end runs: the time grid, a model's tables, and the plan that holds them."""
