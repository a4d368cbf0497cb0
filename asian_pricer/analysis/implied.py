"""The flat volatility at which a trade has a given price."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from pydantic import Field
from scipy.optimize import brentq, minimize_scalar

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Number
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.engines.payoffs.intrinsic import intrinsic_price
from asian_pricer.pricing import Task, build_task, tasks_in
from asian_pricer.resolve.instruments import require_one_option
from asian_pricer.schema.market import Market, NamedUnderlying
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import GreekValues, Notice, Result, Warned
from asian_pricer.schema.request import PriceRequest

_Quoted = TypeVar("_Quoted", Market, NamedUnderlying)
_TYPICAL = 0.3
_EVALUATIONS = 14
_LADDER = (0.0, 0.02, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 10.0, 100.0, 1000.0)


class ImpliedRequest(PriceRequest):
    """A request with `price` in place of `market.volatility`. On futures, one volatility replaces each contract's."""

    price: Number
    """Per unit."""


class Implied(Warned):
    """The lowest volatility that gives the price."""

    volatility: float
    price: float
    """The method's price at that volatility."""
    std_error: float | None = None
    """Of the volatility, where the method is a simulation."""
    greeks: GreekValues | None = None
    method: Method
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)


def implied_volatility(request: ImpliedRequest, budget: Budget) -> Implied:
    """Find the one volatility at which a trade has the given price."""
    _check_request(request)
    method, budget_per_price = request.method, replace(budget, seconds=budget.seconds / _EVALUATIONS)

    def task(volatility: float, *, greeks: bool = False) -> Task:
        market, asked = _at_volatility(request.market, volatility), request.greeks if greeks else None
        return build_task(PriceRequest(option=request.option, market=market, method=method, greeks=asked))

    problem = task(0.0).problem
    unit = max(problem.level, abs(problem.strike), abs(request.price)) if problem.model.normal else 1.0
    most = min(unit * _LADDER[-1], 1e15) if problem.model.normal else limits().max_volatility
    typical = task(min(_TYPICAL * unit, most))
    if all(intrinsic_price(month.problem) is not None for month in tasks_in(typical)):
        raise InvalidRequestError(
            "price",
            Message(
                "no_solution",
                "this trade is worth {price:.10g} at any volatility; none is implied",
                price=typical.run(budget_per_price).price,
            ),
        )
    if any(
        month.simulates for month in tasks_in(typical)
    ):  # the same paths at every volatility make the price a smooth function of it
        method = typical.run(budget_per_price).method.with_settings(tolerance=None)

    @cache
    def result(volatility: float) -> Result:
        return task(volatility).run(budget_per_price)

    def excess(volatility: float) -> float:
        return result(volatility).price - request.price

    ladder = [*(rung * unit for rung in _LADDER if rung * unit < most), most]
    low, high = _find_bracket(excess, ladder, request.price, 1e-13 * problem.level)
    volatility = low if low == high else float(brentq(excess, low, high, xtol=1e-11 * unit))
    priced, other = result(volatility), volatility * 0.999 or 1e-3 * unit
    vega = abs((priced.price - result(other).price) / (volatility - other))
    warnings = list(priced.warnings)
    if vega * 1e-4 * unit < (priced.error_estimate or 0.0) + 1e-13 * problem.level:
        warnings.append(
            Message(
                "poorly_determined",
                "The price hardly moves with volatility here, so the volatility is poorly determined.",
            )
        )
    if problem.geometric and problem.sign * problem.average_share > 0 and excess(most) < 0 < volatility:
        warnings.append(
            Message(
                "poorly_determined",
                "This option loses value at high volatility, so a higher volatility gives the same price.",
            )
        )
    return Implied(
        volatility=volatility,
        price=priced.price,
        std_error=priced.std_error / vega if priced.std_error and vega else None,
        greeks=task(volatility, greeks=True).run(budget).greeks if request.greeks else None,
        method=priced.method,
        warnings=warnings,
    )


def _check_request(request: ImpliedRequest) -> None:
    require_one_option(request.option, "an implied volatility")
    market = request.market
    if market.volatility is not None:
        raise InvalidRequestError(
            "market.volatility", Message("unused_field", "the volatility is what will be solved for; remove it")
        )
    if market.assets:
        raise InvalidRequestError(
            "market.assets", Message("not_supported", "one price implies one volatility; give a single {market.spot}")
        )
    read = request.option.underlying
    models = [given.model for name, given in (market.underlyings or {}).items() if read in (None, name)]
    if not (model := next(filter(None, models), market.model)).takes_volatility or model.own_volatility() is not None:
        raise InvalidRequestError(
            "market.model",
            Message(
                "method_not_applicable", "{model} has no single volatility to find; remove the model", model=model.name
            ),
        )


def _at_volatility(quoted: _Quoted, volatility: float) -> _Quoted:
    """Return the request with this volatility for every contract of every underlying."""
    if isinstance(quoted, Market) and quoted.underlyings:
        update: dict[str, Any] = {
            "underlyings": {
                name: _at_volatility(underlying, volatility) for name, underlying in quoted.underlyings.items()
            }
        }
    elif isinstance(quoted, NamedUnderlying) and quoted.swaps:
        update = {"swaps": [swap.model_copy(update={"volatility": volatility}) for swap in quoted.swaps]}
    elif quoted.futures:
        update = {"futures": [future.model_copy(update={"volatility": volatility}) for future in quoted.futures]}
    else:
        update = {"volatility": volatility}
    return quoted.model_copy(update=update)


def _find_bracket(
    excess: Callable[[float], float], ladder: list[float], price: float, rounding: float
) -> tuple[float, float]:
    """Return the lowest rungs that hold the price between them. A price need not rise with volatility all the way."""
    if abs(excess(0.0)) <= rounding:
        return 0.0, 0.0
    rungs = [0.0]
    for rung in ladder[1:]:
        try:
            if excess(rung) * excess(rungs[-1]) <= 0:
                return rungs[-1], rung
        except InvalidRequestError:  # a method may reject the extremes, as a lattice does a very low volatility
            if rung == ladder[4]:
                raise
            continue
        rungs.append(rung)
    side = math.copysign(1.0, excess(0.0))
    nearest = min(range(len(rungs)), key=lambda index: side * excess(rungs[index]))
    if 0 < nearest < len(rungs) - 1:  # the price turns between two rungs
        turn = minimize_scalar(
            lambda v: side * excess(v), bounds=(rungs[nearest - 1], rungs[nearest + 1]), method="bounded"
        )
        rungs = sorted([*rungs, float(turn.x)])
        for low, high in pairwise(rungs):
            if excess(low) * excess(high) <= 0:
                return low, high
    prices = [excess(rung) + price for rung in rungs]
    message = Message(
        "no_solution",
        "no volatility from 0 to {highest_volatility:g} gives {price:.10g}; give a price per unit from "
        "{lowest:.10g} to {highest:.10g}",
        highest_volatility=rungs[-1],
        price=price,
        lowest=max(min(prices), 0),
        highest=max(prices),
    )
    raise InvalidRequestError("price", message)
