"""The arithmetic average as a quadratic form."""

import numpy as np

from asian_pricer.core.black import positive_part
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Expand each price to second order about the strike, and take the sum as normal. Puts follow by parity.

    Tsao and Huang (2007), "Efficient solutions for discrete Asian options".
    """
    total = LognormalSum.of(problem)
    if total.strike <= 0:
        return total.from_call(total.mean - total.strike)
    mix = total.weights / total.weights.sum()
    ratios = np.divide(total.amounts, mix * total.strike, out=np.ones_like(mix), where=mix > 0)
    log_means = np.log(ratios) - total.variances / 2
    mean = mix @ (log_means + (log_means**2 + total.variances) / 2)
    slopes = mix * (1 + log_means)
    variance = slopes @ total.covariance_with(slopes) + total.pair_sum(mix, np.square) / 2
    return total.from_call(total.strike * positive_part(float(mean), float(variance)))
