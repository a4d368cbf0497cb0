"""A discrete problem's payoff as a signed sum of prices, and the covariance of those prices."""

from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats, Ints, increments, tail_sums
from asian_pricer.core.cached import cached
from asian_pricer.model.problem import Problem


def nested_covariance(variances: Floats, mix: Floats) -> Floats:
    """Return, for one process with independent returns, read at ascending times, each reading's covariance
    with a mix.
    """
    return (increments(variances) * tail_sums(mix)).cumsum()


@dataclass(frozen=True)
class SumTerms:
    """The prices that the payoff reads: every open fixing of every underlying, then the prices at expiry.

    "Variance" is that of the log price, or of the price itself under the normal model.
    """

    problem: Problem
    times: Floats
    underlying: Ints
    in_average: Floats  # the fixing's weight; 0 for a price at expiry
    at_expiry: Floats  # 1 for a price at expiry that the payoff reads, else 0

    @classmethod
    def of(cls, problem: Problem) -> "SumTerms":
        """List the prices that a discrete problem's payoff adds up."""
        count = len(problem.times)
        if problem.single and not problem.terminal_share:
            return cls(problem, problem.times, np.full(count, problem.used[0]), problem.weights, np.zeros(count))
        runs, ends = problem.runs(), np.array(problem.at_expiry if problem.terminal_share else [], dtype=np.int64)
        times = np.concatenate([*(run.times for run in runs), np.full(len(ends), problem.expiry)])
        underlying = np.concatenate([*(np.full(len(run.times), run.underlying) for run in runs), ends])
        in_average = np.concatenate([*(run.weights for run in runs), np.zeros(len(ends))])
        return cls(problem, times, underlying, in_average, (np.arange(len(times)) >= len(times) - len(ends)) * 1.0)

    @cached
    def shares(self) -> Floats:
        """Return the weight in the basket of each term's underlying."""
        return np.array([underlying.share for underlying in self.problem.underlyings])[self.underlying]

    @cached
    def weights(self) -> Floats:
        """Return the coefficient of each price in an arithmetic call's payoff."""
        return self.shares * (self.problem.average_share * self.in_average + self.at_expiry)

    @property
    def constant(self) -> float:
        """Return the rest of an arithmetic call's payoff."""
        return self.problem.average_share * sum(self.problem.accrued) - self.problem.strike

    @cached
    def forwards(self) -> Floats:
        """Return each term's forward: (terms,)."""
        if self.problem.single:
            return self.problem.forwards(self.problem.used[0], self.times)
        forwards = np.empty(len(self.times))
        for index in self.problem.used:
            of_underlying = self.underlying == index
            forwards[of_underlying] = self.problem.forwards(index, self.times[of_underlying])
        return forwards

    @cached
    def _lattice(self) -> tuple[Floats, Floats, tuple[Ints, Ints]]:
        """Return deviations by underlying and interval, their correlation in each, and where each term sits
        among them.
        """
        problem, used = self.problem, self.problem.used
        knots = np.unique(np.append(self.times, [*problem.pillars(), problem.origin or 0]))
        variances = np.array([problem.variances(index, knots) for index in used])
        correlation = np.ones((1, 1)) if problem.correlation is None else problem.correlation[np.ix_(used, used)]
        position = np.searchsorted(used, self.underlying), knots.searchsorted(self.times)
        overlaps = problem.overlaps(knots) if problem.reverts_unequally else 1.0
        return np.sqrt(increments(variances)), correlation[:, :, None] * overlaps, position

    @cached
    def variances(self) -> Floats:
        """Return each term's variance: (terms,)."""
        if self.problem.single:
            return self.problem.variances(self.problem.used[0], self.times)
        deviations, _, index = self._lattice
        variances: Floats = (deviations**2).cumsum(axis=1)[index]
        return variances

    def covariance_with(self, mix: Floats) -> Floats:
        """Return the covariance of each term with the given mix of all terms, without forming the matrix."""
        if self.problem.single:
            return nested_covariance(self.variances, mix)
        deviations, correlation, index = self._lattice
        spread = np.zeros_like(deviations)
        np.add.at(spread, index, mix)
        moves = deviations * tail_sums(spread)
        exposure = (correlation * moves).sum(axis=1) if correlation.shape[2] > 1 else correlation[:, :, 0] @ moves
        covariances: Floats = (deviations * exposure).cumsum(axis=1)[index]
        return covariances

    def variance_of(self, mix: Floats) -> float:
        """Return the variance of a weighted sum of the terms' random parts."""
        return max(float(mix @ self.covariance_with(mix)), 0.0)

    def covariance(self) -> Floats:
        """Return the whole matrix."""
        deviations, correlation, (rows, knots) = self._lattice
        matrix = np.empty((len(rows), len(rows)))
        for row in range(len(deviations)):
            shared = (correlation[row] * deviations[row] * deviations).cumsum(axis=1)
            in_row = rows == row
            matrix[in_row] = shared[rows, np.minimum.outer(knots[in_row], knots)]
        return matrix

    @property
    def exposures(self) -> Floats:
        """Return the slope of an arithmetic call's payoff in each term's noise."""
        return self.weights if self.problem.model.normal else self.weights * self.forwards
