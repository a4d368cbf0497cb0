"""An arithmetic option as an option on a sum of lognormals, with a fixed strike."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats, tail_sums
from asian_pricer.core.black import black
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.terms import SumTerms, nested_covariance


@dataclass(slots=True)
class LognormalSum:
    """The price is `scale * E[(sign * (sum of amounts * M - strike))+]`, each M being lognormal with mean 1."""

    sign: float
    amounts: Floats
    weights: Floats  # in the geometric average of the same terms, up to a factor
    times: Floats
    variances: Floats
    strike: float
    scale: float
    matrix: Floats | None = None  # the log covariance; None where returns are independent
    reversed: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "LognormalSum":
        """Build the sum of a discrete problem whose underlyings all have positive shares."""
        if problem.payoff == "average_strike":
            return cls._reversed(problem)
        strike = problem.strike - sum(problem.accrued)
        if problem.single:
            index, times = problem.used[0], problem.times
            share = problem.underlyings[index].share
            weights = problem.weights if share == 1 else problem.weights * share
            amounts, variances = weights * problem.forwards(index, times), problem.variances(index, times)
            return cls(problem.sign, amounts, weights, times, variances, strike, problem.discount)
        terms = SumTerms.of(problem)
        # A basket's geometric average is near its arithmetic one only if each asset counts by its value.
        sizes = np.array(
            [1.0 if problem.roll_schedule or problem.origin is not None else u.spot for u in problem.underlyings]
        )
        amounts, weights = terms.weights * terms.forwards, terms.weights * sizes[terms.underlying]
        return cls(
            problem.sign, amounts, weights, terms.times, terms.variances, strike, problem.discount, terms.covariance()
        )

    @classmethod
    def _reversed(cls, problem: Problem) -> "LognormalSum":
        """Return an average strike option as a sum with a fixed strike.

        In units of the final price and backwards in time, an average strike call is a put struck at 1.

        Henderson and Wojakowski (2002), "On the equivalence of floating- and fixed-strike Asian options". Past fixings
        become one more term, at today.
        """
        index = problem.used[0]
        times = np.concatenate(([problem.expiry], problem.times[::-1], [0.0]))
        forwards = problem.forwards(index, times)
        variances = problem.variances(index, times[::-1])[::-1]
        final = problem.underlyings[index].share * forwards[0]
        weights = np.append(problem.weights[::-1], problem.accrued_weight)
        amounts = np.append(weights[:-1] * forwards[1:-1] / forwards[0], problem.accrued[0] / final)
        kept = slice(None if problem.accrued[0] else -1)
        times, variances = problem.expiry - times[1:], variances[0] - variances[1:]
        scale = problem.discount * final
        return cls(-problem.sign, amounts[kept], weights[kept], times[kept], variances[kept], 1.0, scale, reversed=True)

    @property
    def mean(self) -> float:
        return float(self.amounts.sum())

    def from_call(self, call: float) -> float:
        """Return the price, given the undiscounted call."""
        return self.scale * (call if self.sign > 0 else call - self.mean + self.strike)

    def lognormal_price(self, mean: float, log_variance: float, strike_shift: float = 0.0) -> float:
        """Return the price if the sum were lognormal with this mean and this variance of its log."""
        return self.scale * black(self.sign, mean, self.strike + strike_shift, log_variance)

    def covariance_with(self, mix: Floats) -> Floats:
        """Return the covariance of each log with a mix of the logs."""
        if self.matrix is not None:
            return self.matrix @ mix
        return nested_covariance(self.variances, mix)

    def covariance_rows(self, rows: slice) -> Floats:
        return np.minimum.outer(self.variances[rows], self.variances) if self.matrix is None else self.matrix[rows]

    def pair_sum(self, mix: Floats, function: Callable[[Floats], Floats]) -> float:
        """Return the sum over all i and j of mix[i] * mix[j] * function(covariance[i, j]): O(n) for independent
        returns.
        """
        if self.matrix is not None:
            return float(mix @ function(self.matrix) @ mix)
        return float((mix * function(self.variances)) @ (2 * tail_sums(mix) - mix))

    def matched_log_variance(self) -> float:
        """Return the log variance of a lognormal with the sum's first two moments."""
        shares = self.amounts / self.mean
        if (largest := float(self.variances[-1] if self.matrix is None else self.variances.max())) < 500:
            return math.log1p(self.pair_sum(shares, np.expm1))
        return largest + math.log(max(self.pair_sum(shares, lambda c: np.exp(c - largest)), 1e-300))

    def geometric(self) -> tuple[float, float, Floats]:
        """Return, for the terms' geometric average G, E[G], the variance of ln G, and each log's covariance
        with ln G.
        """
        total = self.weights.sum()
        mix = self.weights / total
        covariances = self.covariance_with(mix)
        variance = float(mix @ covariances)
        live = mix > 0
        log_mean = mix[live] @ (np.log(self.amounts[live] / mix[live]) - self.variances[live] / 2)
        return math.exp(log_mean + variance / 2), variance, covariances
