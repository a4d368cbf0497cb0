"""The strike at which a trade has a given price: a zero-cost collar, or a swap's fair fixed price."""

from dataclasses import replace

from pydantic import Field
from scipy.optimize import brentq

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Number
from asian_pricer.core.messages import Message
from asian_pricer.pricing import PricingContext
from asian_pricer.schema.option import Option, legs_of
from asian_pricer.schema.reply import Notice, Result, Warned
from asian_pricer.schema.request import PriceRequest

_EVALUATIONS = 20  # about
_STEPS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 20.0, 200.0)  # from the start, as shares of the price level


class StrikeRequest(PriceRequest):
    """A trade with one strike left out."""

    price: Number = 0.0
    """The target, per unit of the size that is not yet paid."""


class SolvedStrike(Warned):
    """The missing strike, and the trade priced at it."""

    strike: float
    result: Result
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)


def solve_strike(request: StrikeRequest, budget: Budget) -> SolvedStrike:
    """Find the one missing strike at which a trade has the wanted price.

    A price is monotonic in any one strike, so the search widens about the forward until it holds the target.
    """
    option, context = request.option, PricingContext(request.market)
    _check_one_is_missing(option)
    method, trial_budget = request.method, replace(budget, seconds=budget.seconds / _EVALUATIONS)
    trade = context.resolve_trade(_with_strike(option, 0.0), method, None)
    if (problem := trade.periods[-1].problem).payment < 0:
        raise InvalidRequestError(
            "option",
            Message("not_supported", "this trade has been paid, so no strike changes its price; give a later one"),
        )
    start = sum(
        problem.level_of([roll_schedule.at_expiry]) for roll_schedule in problem.roll_schedules
    ) or problem.level_of(problem.used)

    def excess(strike: float) -> float:
        return trade.task(_with_strike(option, strike)).run(trial_budget).price - request.price

    at_start, reached = excess(start), []
    for step in _STEPS:
        # A strike at or below zero has no meaning where the price is divided by it.
        lower = start - step * problem.level if option.settlement == "quote" else start / (1 + step)
        for end in (lower, start + step * problem.level):
            reached.append(at_end := excess(end))
            if at_end * at_start < 0 or (at_start == 0 and at_end != 0):
                strike = float(brentq(excess, min(start, end), max(start, end), xtol=1e-10 * problem.level))
                result = context.task(_with_strike(option, strike), method, request.greeks).run(budget)
                noisy = [
                    Message(
                        "poorly_determined",
                        "The price is simulated, so the strike is only as accurate as its standard error allows.",
                    )
                ]
                return SolvedStrike(
                    strike=strike, result=result, warnings=result.warnings + (noisy if result.std_error else [])
                )
    low, high = (request.price + extreme(reached) for extreme in (min, max))
    raise InvalidRequestError(
        "price",
        Message(
            "no_solution",
            "no strike gives {price:g}; give a price between {low:.6g} and {high:.6g}",
            price=request.price,
            low=low,
            high=high,
        ),
    )


def _check_one_is_missing(option: Option) -> None:
    if option.payoff == "average_strike":
        raise InvalidRequestError(
            "option.payoff", Message("not_supported", "the average is this option's strike; give another payoff")
        )
    if sum(leg.strike is None for leg in legs_of(option)) != 1:
        field = "option.structure" if option.structure else "option.strike"
        raise InvalidRequestError(
            field, Message("missing_field", "leave out exactly one strike, which is the one to solve for")
        )


def _with_strike(option: Option, strike: float) -> Option:
    if not option.structure:
        return option.model_copy(update={"strike": strike})
    legs = [leg.model_copy(update={"strike": strike}) if leg.strike is None else leg for leg in option.structure]
    return option.model_copy(update={"structure": legs})
