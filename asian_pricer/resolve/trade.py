"""Puts a contract's dates, its underlyings and their history together."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import BlackScholes, Model
from asian_pricer.model.problem import ConversionTerms, Problem, Underlying
from asian_pricer.model.problem.adjustments import apply_adjustments
from asian_pricer.model.problem.smile_reading import read_smiles_at_strike
from asian_pricer.resolve import exotic_terms, seasoning
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.correlation import check_possible
from asian_pricer.resolve.dates import Dates, resolve_dates
from asian_pricer.resolve.input_warnings import input_warnings
from asian_pricer.resolve.instruments import standardise
from asian_pricer.resolve.open_fixings import open_fixings
from asian_pricer.resolve.past_fixings import History
from asian_pricer.resolve.price_sources import PriceSource, naming_model_field
from asian_pricer.resolve.quote_checks import SMALLEST_PRICE, check_growth
from asian_pricer.resolve.resolved_market import Basket, BasketComponent, ResolvedMarket
from asian_pricer.resolve.schedule import Schedule
from asian_pricer.schema.market import Market, PastFixings
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import period_of


class Resolved(NamedTuple):
    """The problem, and how the request was understood. Only the problem's sign and strike, and what it reads of
    a smile, depend on the option's.
    """

    problem: Problem
    components: list[BasketComponent]
    dates: Dates
    histories: list[History]  # by component
    warnings: list[Message]
    option: Option
    clock: Clock
    sources: list[PriceSource]  # every spot and curve that it reads, with its exchange rate
    # Of a trade that has been paid: itself on the day of payment, or why its history does not show what it paid.
    settled: Problem | InvalidRequestError | None = None

    @property
    def final_average(self) -> float:
        """Return the average whose excess over the strike set a paid trade's payoff; otherwise NaN."""
        settled = self.settled
        if not isinstance(settled, Problem) or settled.pays != "excess" or settled.barrier or settled.lookback:
            return math.nan
        if settled.payoff != "average_price" or (settled.sign, settled.strike) != (
            self.problem.sign,
            self.problem.strike,
        ):
            return math.nan
        return math.exp(settled.accrued[0]) if settled.geometric else settled.accrued[0]

    @property
    def has_undated_history(self) -> bool:
        return any(
            component.source.past and not isinstance(component.source.past.prices, dict)
            for component in self.components
        )

    @property
    def undated_reads(self) -> dict[str, object]:
        """Return, by the field of each shared history with no dates that the price reads, what it is taken to cover."""
        return self.undated_covers if self.problem.payment >= 0 else {}

    @property
    def undated_covers(self) -> dict[str, object]:
        """Return the same for a trade that may have been paid, whose P&L reads that history."""
        pairs = zip(self.components, self.dates.schedules, strict=True)
        covered = {
            f"{component.source.field}.past_fixings": seasoning.undated_history_span(
                component.source, schedule, self.option
            )
            for component, schedule in pairs
        }
        return {field: cover for field, cover in covered.items() if cover}

    def reads(self, index: int) -> Ints:
        """Return the underlying that one component reads at each of its own fixings from today on."""
        problem, schedule = self.problem, self.dates.schedules[index]
        if not problem.roll_schedules:
            return np.full(len(problem.times), self.components[index].first)
        roll_schedule = problem.roll_schedules[index]
        if roll_schedule.weights is None:
            return roll_schedule.at_fixings
        days = np.unique(
            np.concatenate([schedule.positions[schedule.before_today :] for schedule in self.dates.schedules])
        )
        return roll_schedule.at_fixings[days.searchsorted(schedule.positions[schedule.before_today :])]


def resolve(option: Option, market: Market | ResolvedMarket) -> Resolved:
    """Resolve an option in a market. A strip is resolved one month at a time."""
    market = market if isinstance(market, ResolvedMarket) else ResolvedMarket(market)
    option = standardise(option, market)
    resolved = _resolve_standard(option, market)
    if resolved.problem.payment >= 0:
        return resolved
    try:
        # An American that is still in the book was held to its expiry.
        settled = _resolve_standard(option, market, as_unpaid=True).problem
        return resolved._replace(settled=replace(settled, american=False))
    except InvalidRequestError as error:
        return resolved._replace(settled=error.with_traceback(None))


def _resolve_standard(option: Option, market: ResolvedMarket, *, as_unpaid: bool = False) -> Resolved:
    """Resolve a call or a put. `as_unpaid` takes one that has been paid as due today, which shows what it paid."""
    clock = market.clock
    exchange, (components, underlyings, correlation) = _prices_read(option, market)
    dates = resolve_dates(option, components, clock)
    if as_unpaid:
        dates = dates._replace(payment=0.0)
    schedule = dates.schedules[0]
    expiry, horizon = clock.years(dates.expiry, "option.expiry"), max(dates.payment, 0.0)
    if has_terms := exotic_terms.has_terms(option, components):
        exotic_terms.check_terms(option, components, exchange, expiry)
    payoff = "average_price" if option.payoff == "digital" else option.payoff
    geometric = option.average == "geometric" and payoff != "vanilla"
    histories = seasoning.resolve_histories(option, components, dates, clock, exchange, geometric=geometric)
    times, weights, roll_schedules = open_fixings(option, components, dates, histories, clock)
    last_reading = max(expiry if payoff != "average_price" else 0.0, schedule.end)
    _check_reach(market, components, last_reading, dates.payment)
    underlyings, origin = _rebase_to_initial_prices(option, underlyings, schedule, dates.payment)
    conversion = None
    if option.conversion:
        conversion = ConversionTerms(len(underlyings) - 1, daily=not option.conversion.fixed_rate)
    problem = Problem(
        sign=1.0 if option.type == "call" else -1.0,
        payoff=payoff,
        written_payoff=payoff,
        strike=option.spread if option.payoff == "average_strike" else (option.strike or 0.0) - option.spread,
        geometric=geometric,
        american=option.exercise == "american",
        expiry=max(expiry, schedule.end, 0.0),
        payment=dates.payment,
        times=times,
        weights=weights,
        window=(max(schedule.start, 0.0), schedule.end) if schedule.continuous and schedule.end > 0 else None,
        accrued=seasoning.accrued_amounts(option, components, underlyings, histories, geometric=geometric),
        accrued_weight=sum(history.weight for history in histories) / len(histories),
        underlyings=underlyings,
        rate=market.rate,
        model=BlackScholes() if market.is_linear else _model(components[0].source, clock, horizon),
        margined=option.margining == "futures",
        linear=market.is_linear,
        correlation=correlation,
        roll_schedules=roll_schedules,
        gearing=option.gearing,
        origin=origin,
        listed=market.market.spot is None and market.market.forward is None,
        pays="digital" if option.payoff == "digital" else "base" if option.settlement == "base" else "excess",
        conversion=conversion,
    )
    if has_terms:
        problem = exotic_terms.add_path_terms(problem, option, components, histories, schedule.begun)
        exotic_terms.check_resolved(problem, components)
    if problem.terminal_share and expiry <= 0:
        problem = seasoning.with_final_price(problem, components, dates, histories, clock)
    if problem.gearing != 1 and problem.payoff != "average_strike":
        problem = _apply_gearing(problem)
    problem = read_smiles_at_strike(problem)
    mixes_in_a_spot = len(roll_schedules) > 1 and not all(component.source.curve for component in components)
    if correlation is not None and (exchange or mixes_in_a_spot):
        check_possible(correlation[np.ix_([*problem.buckets], [*problem.buckets])], "market.correlations")
    problem = apply_adjustments(problem) if has_terms else problem
    warnings = [*dates.warnings, *(warning for history in histories for warning in history.warnings)]
    warnings += input_warnings(option, market.market, components, problem)
    return Resolved(problem, components, dates, histories, warnings, option, clock, market.sources_of(option))


def _prices_read(option: Option, market: ResolvedMarket) -> tuple[PriceSource | None, Basket]:
    """Return a trade's exchange rate, if it is converted, and the spots and curves that it averages."""
    exchange, basket = None, market.basket(option)
    _check_terms_fit(option, basket.components)
    if option.conversion:
        exchange, basket = market.with_exchange_rate(option, option.conversion)
    if option.contract:
        on_contracts = [_on_its_contract(component, option, market.clock) for component in basket.components]
        basket = basket._replace(components=on_contracts)
    return exchange, basket


def _check_reach(
    market: ResolvedMarket, components: list[BasketComponent], last_reading: float, payment: float
) -> None:
    """Check that there are forwards up to the last price that is read, and that no rate overflows."""
    horizon = max(payment, 0.0)
    check_growth(market.rate, "market.rate", horizon)
    for source, *_ in components:
        if payment >= 0 and last_reading > source.last_forward + 1e-9:
            message = Message("missing_forward", "the trade fixes after the last forward; add a later one")
            raise InvalidRequestError(f"{source.field}.forwards", message)
        check_growth(source.underlyings[0].dividend_yield, f"{source.field}.dividend_yield", horizon)


def _on_its_contract(component: BasketComponent, option: Option, clock: Clock) -> BasketComponent:
    """Return the component that reads one contract, with the past prices that are that contract's."""
    (month,), source = period_of(option.contract or "").months, component.source
    curve = source.curve
    assert curve
    index = curve.index_of(month)
    if index is None and clock.years(option.expiry or 0.0, "option.expiry") >= 0:
        raise InvalidRequestError(
            curve.field, Message("missing_contract", "{month} is missing; add that contract", month=month)
        )
    prices = curve.past_prices(month, source.past, clock.today, is_average=bool(option.fixings))
    history = PastFixings.model_construct(prices=prices) if prices else None
    return component._replace(source=replace(source, curve=curve.only(index or 0), past=history))


def _check_terms_fit(option: Option, components: list[BasketComponent]) -> None:
    payoff = option.payoff
    if payoff == "average_strike" and option.strike is not None:
        raise InvalidRequestError(
            "option.strike",
            Message("unused_field", "the average is the strike of an average_strike option; remove this"),
        )
    if option.strike is None and payoff not in ("average_strike", "relative"):
        raise InvalidRequestError(
            "option.strike", Message("missing_field", "this field is required for {payoff}; add it", payoff=payoff)
        )
    if option.fixings is None and option.period is None and payoff != "vanilla":
        raise InvalidRequestError(
            "option.fixings",
            Message(
                "missing_field", 'add the schedule, such as {{"count": 12}} or {{"continuous": true}}'
            ).with_file_wording("the row does not say when it fixes; add a column period, fixings or calendar"),
        )
    if option.initial_prices is not None and payoff != "relative":
        raise InvalidRequestError(
            "option.initial_prices", Message("unused_field", "only a relative option has them; remove this")
        )
    if option.roll == "on_expiry" and not any(component.source.curve for component in components):
        raise InvalidRequestError(
            "option.roll", Message("unused_field", "only futures roll; add {market.futures} or remove it")
        )
    _check_payoff_suits_market(option, components)


def _check_payoff_suits_market(option: Option, components: list[BasketComponent]) -> None:
    payoff, source = option.payoff, components[0].source
    if payoff == "relative" and any(component.source.curve for component in components):
        raise InvalidRequestError(
            "option.payoff", Message("not_supported", "this needs {market.assets}, not futures; change one of them")
        )
    if payoff == "relative" and not source.model.lognormal:
        raise InvalidRequestError(
            source.model_field,
            Message("method_not_applicable", "a relative option is priced under black_scholes; use that model"),
        )
    if option.average == "geometric" and payoff != "vanilla":
        if source.model.normal:
            message = Message(
                "method_not_applicable",
                "{model} prices may be negative; use an arithmetic average",
                model=source.model.name,
            )
            raise InvalidRequestError("option.average", message)
        if payoff != "relative" and (
            min(component.weight for component in components) < 0
            or not any(component.weight for component in components)
        ):
            raise InvalidRequestError(
                "option.average",
                Message("method_not_applicable", "this basket may be zero or negative; use an arithmetic average"),
            )


def _model(source: PriceSource, clock: Clock, horizon: float) -> Model:
    """Return a source's model with its dates in years, checked up to the horizon."""
    if source.model.gaussian:
        return source.model
    with naming_model_field(source.model_field):
        return source.model.resolve(clock.years, source.underlyings[0].volatility, horizon)


def _rebase_to_initial_prices(
    option: Option, underlyings: tuple[Underlying, ...], schedule: Schedule, payment: float
) -> tuple[tuple[Underlying, ...], float | None]:
    """Return the underlyings with their shares rebased, and the time at which their initial prices are set if that is
    ahead.

    A relative option's assets count over their initial prices, which may be yet to be set.
    """
    if option.payoff != "relative" or payment < 0:
        return underlyings, None
    field, initial = "option.initial_prices", option.initial_prices
    if initial is None:
        if schedule.start < 0:
            raise InvalidRequestError(
                field, Message("missing_field", "this relative option has begun; give each asset's price at its start")
            )
        return underlyings, schedule.start
    if len(initial) != len(underlyings) or min(initial) < SMALLEST_PRICE:
        raise InvalidRequestError(
            field,
            Message("invalid_value", "give a price above zero for each of the {count} assets", count=len(underlyings)),
        )
    return tuple(replace(u, share=u.share / price) for u, price in zip(underlyings, initial, strict=True)), None


def _apply_gearing(problem: Problem) -> Problem:
    gearing, accrued = problem.gearing, np.array(problem.accrued)
    if not problem.geometric:
        accrued *= gearing
    elif problem.payoff != "relative":
        accrued += problem.accrued_weight * math.log(gearing)
    geared_underlyings = tuple(replace(u, share=u.share * gearing) for u in problem.underlyings)
    barrier, lookback = problem.barrier, problem.lookback
    return replace(
        problem,
        underlyings=geared_underlyings,
        accrued=tuple(accrued.tolist()),
        gearing=1.0,
        barrier=barrier and barrier._replace(level=barrier.level * gearing),
        lookback=lookback and lookback._replace(so_far=lookback.so_far and lookback.so_far * gearing),
    )
