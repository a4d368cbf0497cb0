"""Monte Carlo: plan, chunks, back end, sums, estimate."""
