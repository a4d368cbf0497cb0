"""What prices a resolved problem: the deterministic methods, Monte Carlo with its paths and payoffs, and Greeks."""
