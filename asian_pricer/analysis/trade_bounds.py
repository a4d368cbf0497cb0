"""The no-arbitrage bounds of a trade."""

from typing import Annotated

from pydantic import Field

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Count
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.sums import sum_figures
from asian_pricer.engines.methods import bounds, moment_bounds
from asian_pricer.engines.methods.table import ARITHMETIC
from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.engines.payoffs.intrinsic import intrinsic_price
from asian_pricer.model.problem import Problem
from asian_pricer.resolve import ResolvedMarket, months_of, resolve
from asian_pricer.resolve.instruments import require_one_option
from asian_pricer.schema.reply import Notice, Warned
from asian_pricer.schema.request import Trade


class BoundsRequest(Trade):
    """A trade."""

    moments: Annotated[Count, Field(ge=2, le=20, multiple_of=2)] | None = None
    """An even number: adds the bounds that so many moments of the average give."""


class Bounds(Warned):
    """The bounds on an option's price per unit. For a strip, the mean of the months that are not yet paid."""

    lower: float
    upper: float
    bounds: dict[str, float]
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)


def find_bounds(trade: BoundsRequest, budget: Budget) -> Bounds:
    with FiniteArithmetic():
        market = ResolvedMarket(trade.market)
        require_one_option(trade.option, "a bound")
        months = [resolve(option, market) for option in months_of(trade.option)]
        months = [month for month in months if month.problem.payment >= 0] or months[-1:]
        budget.check(sum(bounds.seconds(month.problem) for month in months), "option.fixings")
        budget.check(sum(moment_bounds.seconds(month.problem, trade.moments or 0) for month in months), "moments")
        mean_bounds = sum_figures((_bounds(month.problem, trade.moments), 1 / len(months)) for month in months)
        lower, upper = bounds.tightest_bounds(mean_bounds)
        warnings = [*dict.fromkeys(warning for month in months for warning in month.warnings)]
        return Bounds(lower=lower, upper=upper, bounds=mean_bounds, warnings=warnings)


def _bounds(problem: Problem, moments: int | None) -> dict[str, float]:
    """Return one month's bounds by name, with those from so many moments if any are asked for."""
    if obstacle := ARITHMETIC.obstacle_to(problem) or payoff_of(problem).describe(problem):
        field = "option" if problem.model.lognormal else "market.model"
        raise InvalidRequestError(
            field,
            Message(
                "method_not_applicable",
                "the bounds do not hold for a trade with this: {obstacle}; use /v1/price",
                obstacle=obstacle,
            ),
        )
    if moments and not problem.single:
        raise InvalidRequestError(
            "moments", Message("method_not_applicable", "these bounds need an average of one price; remove this")
        )
    if (settled := intrinsic_price(problem)) is not None:
        return dict.fromkeys(bounds.LOWER + bounds.UPPER + moment_bounds.NAMES * bool(moments), settled)
    by_moments = zip(moment_bounds.NAMES, moment_bounds.bounds(problem, moments), strict=True) if moments else ()
    return bounds.all_bounds(problem) | dict(by_moments)
