"""Greeks by the definition: differences between the trade's values, each resolved again from changed quotes.

This is the path of any trade that the bumps of a resolved problem do not claim. It takes a price for each point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import (
    CENTRAL,
    CURVATURE,
    FORWARD,
    PER_UNDERLYING,
    SLOPE,
    Key,
    Stencil,
    price_count,
)
from asian_pricer.model.problem.bumps import next_event
from asian_pricer.model.problem.scales import Scales
from asian_pricer.pricing.series_task import select_engine, with_paths_of
from asian_pricer.pricing.task import ResolvedPeriod, Task
from asian_pricer.resolve import ResolvedMarket, resolve
from asian_pricer.resolve.moved_quotes import Move, move_quotes, shift_quote
from asian_pricer.resolve.pinned_quotes import Quoted, change_sources, pin_quotes
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.roll_forward import roll_forward
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Json, Result

# Steps, as shares of the scales on which the price bends. They are wide, since each price has its own small error.
_PRICE_STEP, _OTHER_STEP = 0.05, 3e-3
_ANY_DAY = date(2000, 1, 3)
_READ_AGAIN = "Greeks hold the smile's quotes at their strikes, and read it again as prices move."

Changed = tuple[Option, ResolvedMarket]


@dataclass(slots=True)
class DefinedGreeksTask(Task):
    """One month and leg, whose period says which of its Greeks come from the definition."""

    def seconds(self, budget: Budget) -> float:
        return price_count(self.problem, self.period.defined_greeks) * (1e-3 + self._alone().seconds(budget))

    def run(self, budget: Budget) -> Result:
        budget.check(self.seconds(budget), "greeks")
        result = self._alone().run(budget)
        differences = _Differences(self, result, budget)
        values: dict[Key, float] = {}
        errors: dict[Key, float] = {}
        for greek in self.period.defined_greeks if self.problem.payment >= 0 else ():
            for index in self.problem.buckets if greek in PER_UNDERLYING else (0,):
                values[greek, index], errors[greek, index] = differences.of(greek, index)
        fields = self.greek_fields(self.period.defined_greeks, values, None if result.std_error is None else errors)
        for name in fields.keys() & {"greeks", "greek_std_errors"}:
            merged = (getattr(result, name) or {}) | fields[name]
            fields[name] = {greek: merged[greek] for greek in self.period.greeks}
        if result.smile and "delta" in self.period.defined_greeks:
            reading = result.smile.convention.partition(" Greeks")[0]
            fields["smile"] = result.smile.model_copy(update={"convention": f"{reading} {_READ_AGAIN}"})
        return result.model_copy(update=fields)

    def _alone(self) -> Task:
        """Return the task of the price, with the Greeks that need no other market."""
        greeks = [greek for greek in self.period.greeks if greek not in self.period.defined_greeks]
        period = replace(self.period, greeks=greeks, defined_greeks=(), market=None)
        return select_engine(period, self.sign, self.strike, self.quantity, self.started)


class _Differences:
    """Prices one task in markets near its own."""

    def __init__(self, task: Task, today: Result, budget: Budget) -> None:
        assert task.period.market
        self._task, self._budget, self._market = task, budget, task.period.market
        self._resolved, self._scales = task.period.resolved, Scales.of(task.problem)
        self._written = task.problem.written or task.problem
        self._simulation: Json | None = today.method.model_dump(exclude_none=True) if today.method.paths else None
        self._prices: dict[tuple[str, int, float], tuple[float, float]] = {}

    def of(self, greek: str, index: int) -> tuple[float, float]:
        """Return one Greek, and a bound on its standard error. Delta and vega are per unit of what is priced with."""
        underlying, scales = self._written.underlyings[index], self._scales
        if greek == "theta":
            return self._theta()
        if greek in ("rho", "dividend_rho"):
            return self._weigh(CENTRAL, _OTHER_STEP * scales.rate, (greek, 0), partial(self._shift_rates, greek))
        if greek == "vega":
            step = _OTHER_STEP * scales.volatility
            change = partial(self._move, index, "volatility")
            can_fall = self._written.model.volatility_can_fall(underlying.volatility, 2 * step)
            vega, error = self._weigh(CENTRAL if can_fall else FORWARD, step, (greek, index), change)
            return vega / underlying.volatility_slope, error / underlying.volatility_slope
        step = (
            _PRICE_STEP * scales.relative * (scales.gross if self._written.model.normal else abs(underlying.spot) or 1)
        )
        return self._weigh(
            SLOPE if greek == "delta" else CURVATURE, step, ("delta", index), partial(self._move, index, "price")
        )

    def _weigh(
        self, stencil: Stencil, step: float, key: tuple[str, int], change: Callable[[float], Changed]
    ) -> tuple[float, float]:
        """Return a stencil's weighted sum of prices, and its standard error. Each price is found once."""
        total = error = 0.0
        for multiple, weight in stencil.weights.items():
            if (point := (*key, multiple * step)) not in self._prices:
                self._prices[point] = self._price(*change(multiple * step))
            price, std_error = self._prices[point]
            total += weight * price / step**stencil.order
            error += abs(weight) * std_error / step**stencil.order
        return total, error

    def _price(self, option: Option, market: ResolvedMarket) -> tuple[float, float]:
        """Return the price, or what was paid, and the standard error."""
        task, resolved = self._task, resolve(option, market)
        period = ResolvedPeriod.of(resolved, task.period.asked)
        sign = task.sign * self._resolved.problem.sign * resolved.problem.sign
        strike = resolved.problem.strike if option.payoff == "average_strike" else task.strike
        changed = select_engine(period, sign, strike, 1.0, task.started)
        if resolved.problem.payment < 0:
            return changed.paid(), 0.0
        result = with_paths_of(changed, self._simulation).run(self._budget)
        return result.price, result.std_error or 0.0

    def _move(self, index: int, quote: str, size: float) -> Changed:
        """Move one spot or contract, with the others of its bucket."""
        problem, sources = self._written, self._resolved.sources
        spot = problem.underlyings[index].spot
        move = (
            Move(volatility=size) if quote == "volatility" else Move(price=size / spot) if spot else Move(amount=size)
        )
        moved = {index, *problem.buckets[index]}
        firsts = {leg.source.key: leg.first for leg in self._resolved.components}

        def move_of(source: PriceSource, period: int) -> Move:
            first = firsts.get(source.key, len(problem.underlyings) - 1)  # an exchange rate comes last
            return move if first + period in moved else Move()

        return self._resolved.option, move_quotes(self._market, sources, move_of, problem.used[-1])

    def _shift_rates(self, greek: str, shift: float) -> Changed:
        def shift_yield(given: Quoted, source: PriceSource) -> Quoted:
            if source.underlyings[0].dividend_yield is None or source.underlyings[0].holds_forwards:
                return given
            return given.model_copy(update={"dividend_yield": shift_quote(given.dividend_yield or 0.0, shift)})

        market = pin_quotes(self._market.market, self._resolved.sources)
        if greek == "rho":
            market = market.model_copy(update={"rate": shift_quote(market.rate, shift)})
        else:
            market = change_sources(market, self._resolved.sources, shift_yield)
        return self._resolved.option, ResolvedMarket(market, linear=self._market.is_linear, is_moved=True)

    def _theta(self) -> tuple[float, float]:
        """Return the change to the next day, a year. With no valuation date the step is far shorter."""
        market, option = self._market, self._resolved.option
        if self._written.payment == 0:
            return 0.0, 0.0
        if (today := market.clock.today) is None:
            dated = market.market.model_copy(update={"valuation_date": _ANY_DAY, "day_count": "act/365"})
            market, day = ResolvedMarket(dated, linear=market.is_linear), _ANY_DAY + timedelta(days=1)
            years = min(_OTHER_STEP * self._scales.years, next_event(self._written) / 2)
        else:
            days = (today + timedelta(days=later) for later in (1, 2))  # under 30/360 a day may take no time
            day = next(day for day in days if market.clock.years(day, "greeks") > 0)
            years = market.clock.years(day, "greeks")
        try:
            later, later_error = self._price(*roll_forward(option, market, day, years=years))
        except InvalidRequestError as error:
            raise InvalidRequestError(
                "greeks",
                Message(
                    "greek_not_available", "theta needs the next day's value ({reason}); leave it out", reason=error
                ),
            ) from None
        price, error_today = self._price(option, self._market)
        return (later - price) / years, (later_error + error_today) / years
