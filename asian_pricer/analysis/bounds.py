"""The no-arbitrage bounds of a trade."""

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.methods import bounds
from asian_pricer.methods.settled import settled_price
from asian_pricer.methods.table import ARITHMETIC
from asian_pricer.resolve import resolve
from asian_pricer.schema.reply import Reply
from asian_pricer.schema.request import Trade


class Bounds(Reply):
    """Per unit."""

    lower: float
    upper: float
    bounds: dict[str, float]
    warnings: list[str]


def find_bounds(trade: Trade, budget: Budget) -> Bounds:
    with FiniteArithmetic():
        resolved = resolve(trade.option, trade.market)
        problem = resolved.problem
        if refusal := ARITHMETIC.refusal(problem):
            field = "option" if problem.model.lognormal else "market.model"
            raise InvalidRequestError(field, f"the bounds do not hold for a trade with this: {refusal}; use /v1/price")
        budget.check(bounds.seconds(problem), "option.fixings")
        settled = settled_price(problem)
        found = bounds.all_bounds(problem) if settled is None else dict.fromkeys(bounds.LOWER + bounds.UPPER, settled)
        lower, upper = bounds.tightest(found)
        return Bounds(lower=lower, upper=upper, bounds=found, warnings=resolved.warnings)
