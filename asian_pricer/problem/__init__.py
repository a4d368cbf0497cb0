"""A resolved trade, and the forms in which methods read it."""

from asian_pricer.problem.problem import Problem, Strip, Underlying

__all__ = ["Problem", "Strip", "Underlying"]
