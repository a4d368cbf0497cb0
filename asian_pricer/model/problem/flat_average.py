"""A continuous average of one price with flat inputs, from today: the setting of the classical transforms."""

from dataclasses import dataclass

from scipy.special import exprel

from asian_pricer.model.problem import Problem


@dataclass(frozen=True, slots=True)
class FlatAverage:
    """The price is `scale * E[(sign * (A - strike))+]`, for the average A of a price that starts at 1."""

    sign: float
    strike: float
    growth: float
    volatility: float
    years: float
    scale: float

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        """Return what keeps a problem from being a continuous average at flat quotes, or None."""
        if problem.window is None:
            return "discrete fixings"
        if problem.window[0] > 0:
            return "an average that has yet to start"
        underlying = problem.underlyings[problem.used[0]]
        if not problem.single or underlying.share <= 0:
            return "anything but one price with a positive weight"
        flat_growth = underlying.dividend_yield is None or (underlying.dividend_yield.flat and problem.rate.flat)
        return None if flat_growth and underlying.volatility.flat else "curves of rates or volatilities"

    @classmethod
    def of(cls, problem: Problem) -> "FlatAverage":
        """Reduce a problem to an average of a price that starts at 1."""
        underlying, (_, years) = problem.underlyings[problem.used[0]], problem.window or (0.0, 0.0)
        size = underlying.share * underlying.spot * (1 - problem.accrued_weight)
        growth = (
            0.0 if underlying.dividend_yield is None else problem.rate.quotes[0] - underlying.dividend_yield.quotes[0]
        )
        strike = (problem.strike - sum(problem.accrued)) / size
        return cls(problem.sign, strike, growth, underlying.volatility.quotes[0], years, problem.discount * size)

    @property
    def mean(self) -> float:
        """Return the expected average of a price that starts at 1."""
        return float(exprel(self.growth * self.years))

    @property
    def clock(self) -> float:
        """Return Geman and Yor's h."""
        return self.volatility**2 * self.years / 4

    @property
    def index(self) -> float:
        """Return Geman and Yor's nu."""
        return 2 * self.growth / self.volatility**2 - 1

    def price(self, undiscounted: float, sign: float) -> float:
        """Return the price, given that of the call (1) or the put (-1)."""
        return self.scale * max(undiscounted + (self.sign - sign) / 2 * (self.mean - self.strike), 0.0)
