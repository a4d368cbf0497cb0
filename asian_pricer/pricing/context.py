"""Resolves trades in one market, which is itself resolved once."""

import time
from collections.abc import Hashable
from datetime import date
from typing import NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.pricing.defined_greeks import DefinedGreeksTask
from asian_pricer.pricing.scenario import TODAY, Scenario
from asian_pricer.pricing.series_task import select_engine
from asian_pricer.pricing.shortcuts import BUMPS, THETA
from asian_pricer.pricing.strips import Composition, StripTask
from asian_pricer.pricing.task import ResolvedPeriod, Task
from asian_pricer.resolve import Resolved, ResolvedMarket, months_of, resolve
from asian_pricer.resolve.instruments import SIGNS, check_instrument
from asian_pricer.resolve.moved_quotes import move_quotes
from asian_pricer.resolve.roll_forward import roll_forward
from asian_pricer.resolve.seasoning import AMBIGUOUS_HISTORY
from asian_pricer.resolve.sizes import lot_and_unit_factor, month_multiples, size_in_units
from asian_pricer.schema.fields_in_use import Uses
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import AUTO, Method
from asian_pricer.schema.option import Option, has_linear_leg, is_linear, legs_of
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import GREEKS, Greek, Greeks

_FOLLOWS_SPOTS = Message(
    "greek_convention",
    "The initial prices follow the spots, so delta and gamma are zero. Give initial_prices to hold them.",
)


class ResolvedTrade(NamedTuple):
    """A trade as it was resolved, ready for any type of option, strike, size and premium."""

    periods: list[ResolvedPeriod]  # by month
    linear_periods: list[ResolvedPeriod]  # the same, for a structure's swaps; empty if they are priced by parity
    option: Option
    lot: float | None
    unit_factor: float
    multiples: list[float]  # by month, of the size
    context: "PricingContext"
    method: Method | None

    def in_scenario(self, scenario: Scenario) -> "ResolvedTrade":
        """Resolve the trade again in a scenario, for its value alone."""
        return self.context.resolve_trade(self.option, self.method, None, scenario)

    def task(self, option: Option) -> Task:
        """Return the task that prices an option on these periods.

        `option` differs from the one that was resolved in its type, strikes, size and premium at most.
        """
        started = time.perf_counter()
        quantity = size_in_units(float(option.quantity), option.lots, self.lot, self.unit_factor)
        premium = option.premium if option.premium is not None or not is_linear(option) else 0.0
        legs = self._legs(option)
        is_structure = bool(option.structure) or len(legs) > 1
        # A structure's premium is subtracted once, when its legs are joined.
        leg_premium = 0.0 if is_structure and premium is not None else premium
        resolved_sign, parts = -1.0 if self.option.type == "put" else 1.0, []
        for month, multiple in enumerate(self.multiples):
            for sign, strike, ratio in legs:
                period = (self.periods if sign else self.linear_periods)[month].with_premium(leg_premium)
                net_strike = period.problem.strike if strike is None else strike - option.spread
                size = quantity * multiple * ratio
                task_of = DefinedGreeksTask if period.defined_greeks else select_engine
                parts.append(task_of(period, sign * resolved_sign * period.problem.sign, net_strike, size, started))
        sizes, ratios = [quantity * multiple for multiple in self.multiples], [ratio for _, _, ratio in legs]
        return StripTask.of(parts, Composition(sizes, self.multiples, ratios if is_structure else (), premium))

    def _legs(self, option: Option) -> list[tuple[float, float | None, float]]:
        """Return each leg's sign, strike and ratio."""
        legs: list[tuple[float, float | None, float]] = []
        for leg in legs_of(option):
            sign, ratio = SIGNS[leg.type or "call"], getattr(leg, "ratio", 1.0)
            by_parity = not sign and not self.linear_periods
            legs += [(1.0, leg.strike, ratio), (-1.0, leg.strike, -ratio)] if by_parity else [(sign, leg.strike, ratio)]
        return legs


class PricingContext:
    """A market, in which trades are resolved as they stand today or in a scenario.

    This is the definition of a trade's value in another market, moved or later: change the quotes, resolve the trade
    again, and price it alone. Every shortcut in shortcuts.py must give the same.
    """

    def __init__(self, market: Market) -> None:
        self.market = ResolvedMarket(market)
        self._scenario = TODAY  # the latest, whose trades share their moved markets
        self._moved: dict[Hashable, ResolvedMarket] = {}

    def task(self, option: Option, method: Method | None, greeks: Greeks | None, scenario: Scenario = TODAY) -> Task:
        """Resolve a trade, and return the task that prices it."""
        started = time.perf_counter()
        task = self.resolve_trade(option, method, greeks, scenario).task(option)
        task.started = started
        return task

    def uses_of(self, option: Option) -> Uses:
        """Return the fields of the option and the market that a trade uses, by which a shortcut may claim it."""
        return self.market.for_trade(option).uses_of(option)

    def resolve_trade(
        self, option: Option, method: Method | None, greeks: Greeks | None, scenario: Scenario = TODAY
    ) -> ResolvedTrade:
        """Resolve each month of a trade in a scenario."""
        check_instrument(option)
        periods: list[ResolvedPeriod] = []
        linear: list[ResolvedPeriod] = []
        has_swaps = has_linear_leg(option)
        # A converted swap depends on volatilities, so it is a call less a put.
        if self.market.for_trade(option) is self.market:
            periods = self._resolve_months(option, self.market, method or AUTO, greeks, scenario)
        if has_swaps and not option.conversion:
            linear = self._resolve_months(
                option, self.market.linear, AUTO, periods[0].greeks if periods else greeks, scenario
            )
            if any(period.problem.written for period in linear):  # so is one with cash dividends, for its Greeks
                periods, linear = periods or linear, []
        periods = periods or linear
        lot, unit_factor = lot_and_unit_factor(option, periods[0].resolved.components)
        return ResolvedTrade(
            periods=periods,
            linear_periods=linear,
            option=option,
            lot=lot,
            unit_factor=unit_factor,
            multiples=month_multiples(option, self.market.clock.today),
            context=self,
            method=method,
        )

    def _resolve_months(
        self, option: Option, market: ResolvedMarket, method: Method, greeks: Greeks | None, scenario: Scenario
    ) -> list[ResolvedPeriod]:
        periods, covers = [], dict[str, object]()
        unclaimed = _unclaimed_greeks(market.uses_of(option)) if greeks else ()
        with FiniteArithmetic():
            for month in months_of(option):
                resolved, changed = self._resolve_in(scenario, month, market)
                if month is not option and resolved.settled and resolved.has_undated_history:
                    resolved = resolved._replace(settled=InvalidRequestError("past_fixings", AMBIGUOUS_HISTORY))
                period = _period_of(resolved, month, method, greeks)
                if defined := [greek for greek in period.greeks if greek in unclaimed]:
                    period.defined_greeks, period.market = defined, changed
                periods.append(period)
                for field, cover in resolved.undated_reads.items() if month is not option and not scenario.day else ():
                    if covers.setdefault(field, cover) != cover:
                        raise InvalidRequestError(field, AMBIGUOUS_HISTORY)
        return periods

    def _resolve_in(self, scenario: Scenario, option: Option, today: ResolvedMarket) -> tuple[Resolved, ResolvedMarket]:
        """Resolve one month after the quotes have moved and time has passed. Return its market too."""
        if not scenario.moves:
            return _resolve_later(scenario, option, today, today)
        try:
            return _resolve_later(scenario, option, self._move(scenario, option, today), today)
        except InvalidRequestError as error:
            unmoved, market = _resolve_later(scenario, option, today, today)  # this raises the trade's own faults
            if unmoved.problem.is_fixed:
                return unmoved, market
            raise scenario.blame(error) from None

    def _move(self, scenario: Scenario, option: Option, market: ResolvedMarket) -> ResolvedMarket:
        if scenario is not self._scenario:
            self._scenario, self._moved = scenario, {}
        sources = market.sources_of(option)
        has_one_surface = any(source.curve and not source.model.takes_volatility for source in sources)
        surface_contract = resolve(option, market).problem.used[-1] if has_one_surface else 0
        key = (market, surface_contract, *(source.key for source in sources))
        if key not in self._moved:
            self._moved[key] = move_quotes(market, sources, scenario.move_of, surface_contract)
        return self._moved[key]


def _resolve_later(
    scenario: Scenario, option: Option, market: ResolvedMarket, today: ResolvedMarket
) -> tuple[Resolved, ResolvedMarket]:
    """Resolve one month on the scenario's day, if it has one. The days between fix at this market's prices."""
    if scenario.day is not None:
        option, market = roll_forward(option, market, scenario.day, at_forwards=scenario.fixes_at_forwards)
    return _with_pinning_warnings(resolve(option, market), market, today), market


def _unclaimed_greeks(uses: Uses) -> list[Greek]:
    """Return the Greeks that must come from the definition, for a trade that uses these fields."""
    takes_bumps, takes_theta = BUMPS.claims(uses), THETA.claims(uses)
    return [greek for greek in GREEKS if not (takes_theta if greek == "theta" else takes_bumps)]


def _with_pinning_warnings(resolved: Resolved, market: ResolvedMarket, today: ResolvedMarket) -> Resolved:
    """Repeat today's warnings of volatilities that were interpolated, since a changed market has them as quotes."""
    for component in resolved.components if market is not today and resolved.problem.payment >= 0 else ():
        curve = today.source(component.source.key).curve
        for index in sorted(curve.interpolated) if curve else ():
            if curve and component.first + index in resolved.problem.used:
                resolved.warnings.extend(curve.smile_warnings[index])
    return resolved


def _period_of(resolved: Resolved, option: Option, method: Method, asked: Greeks | None) -> ResolvedPeriod:
    """Choose a resolved month's method and Greeks, and describe it for the reply."""
    period = ResolvedPeriod.of(resolved, method, asked)
    if resolved.problem.origin is not None and ("delta" in period.greeks or "gamma" in period.greeks):
        period.warnings.append(_FOLLOWS_SPOTS)
    period.about = _describe_trade(option, resolved, "delta" in period.greeks)
    return period


def _describe_trade(option: Option, resolved: Resolved, with_delta: bool) -> Json:
    about: Json = {}
    if option.period is not None:
        about["period"] = str(period_of(option.period).months[0])
    if resolved.option.payoff != "vanilla" or option.barrier:
        about["fixings"] = _summarise_fixings(resolved)
    sources = (component.source for component in resolved.components)
    if with_delta and (lots := {source.name: source.lot_size for source in sources if source.lot_size}):
        about["lot_sizes"] = lots
    return about


def _summarise_fixings(resolved: Resolved) -> Json:
    """Summarise the schedule. A spread's has the days on which any leg fixes."""
    schedule, known = resolved.dates.schedules[0], resolved.histories[0].count
    labels, paid = schedule.labels, resolved.problem.payment < 0
    if any(other is not schedule for other in resolved.dates.schedules):
        pairs = list(zip(resolved.dates.schedules, resolved.histories, strict=True))
        by_position = {
            position: label
            for leg_schedule, _ in pairs
            for position, label in zip(leg_schedule.positions.tolist(), leg_schedule.labels, strict=False)
        }
        labels = [by_position[position] for position in sorted(by_position)] or labels
        known = len({label for leg_schedule, history in pairs for label in leg_schedule.labels[: history.count]})
    first, last = (label.isoformat() if isinstance(label, date) else label for label in (labels[0], labels[-1]))
    if schedule.continuous:
        return {"first": first, "last": last}
    return {"count": len(labels), "past": len(labels) if paid else known, "first": first, "last": last}
