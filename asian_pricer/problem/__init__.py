"""A resolved trade, and the forms in which methods read it."""

from asian_pricer.problem.problem import Barrier, Conversion, Lookback, Problem, Run, Strip, Underlying

__all__ = ["Barrier", "Conversion", "Lookback", "Problem", "Run", "Strip", "Underlying"]
