"""The no-arbitrage bounds of a trade."""

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.greeks.totals import summed_figures
from asian_pricer.methods import bounds
from asian_pricer.methods.settled import settled_price
from asian_pricer.methods.table import ARITHMETIC
from asian_pricer.problem import Problem
from asian_pricer.resolve import ResolvedMarket, months_of, resolve
from asian_pricer.schema.reply import Reply
from asian_pricer.schema.request import Trade


class Bounds(Reply):
    """Per unit. For a strip, the mean of the months that are not yet paid."""

    lower: float
    upper: float
    bounds: dict[str, float]
    warnings: list[str]


def find_bounds(trade: Trade, budget: Budget) -> Bounds:
    with FiniteArithmetic():
        market = ResolvedMarket(trade.market)
        months = [resolve(option, market) for option in months_of(trade.option)]
        months = [month for month in months if month.problem.payment >= 0] or months[-1:]
        budget.check(sum(bounds.seconds(month.problem) for month in months), "option.fixings")
        found = summed_figures((_bounds(month.problem), 1 / len(months)) for month in months)
        lower, upper = bounds.tightest(found)
        warnings = [*dict.fromkeys(warning for month in months for warning in month.warnings)]
        return Bounds(lower=lower, upper=upper, bounds=found, warnings=warnings)


def _bounds(problem: Problem) -> dict[str, float]:
    if refusal := ARITHMETIC.refusal(problem):
        field = "option" if problem.model.lognormal else "market.model"
        raise InvalidRequestError(field, f"the bounds do not hold for a trade with this: {refusal}; use /v1/price")
    settled = settled_price(problem)
    return bounds.all_bounds(problem) if settled is None else dict.fromkeys(bounds.LOWER + bounds.UPPER, settled)
