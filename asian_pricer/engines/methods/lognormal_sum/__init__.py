"""The true price of a European sum of lognormals, with all its Greeks, for many trades at once."""

from asian_pricer.engines.methods.lognormal_sum.applicability import is_the_quickest, obstacle, seconds
from asian_pricer.engines.methods.lognormal_sum.sum_prices import estimates

__all__ = ["estimates", "is_the_quickest", "obstacle", "seconds"]
