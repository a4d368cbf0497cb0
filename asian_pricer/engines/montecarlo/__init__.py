"""Monte Carlo: run_settings.py decides the settings, build.py makes the plans, and simulation.py runs them."""
