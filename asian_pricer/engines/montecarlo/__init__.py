"""Monte Carlo: decide.py resolves the settings, build.py makes the plans, and simulation.py runs them."""
