"""Resolves trades in one market, which is itself resolved once."""

import time
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.greeks.stencils import wanted_greeks
from asian_pricer.methods.choice import choose_method
from asian_pricer.pricing.scenario import TODAY, Scenario
from asian_pricer.pricing.series import select_engine
from asian_pricer.pricing.strips import StripTask, tasks_in
from asian_pricer.pricing.task import ResolvedContract, Task
from asian_pricer.resolve import Resolved, ResolvedMarket, months_of, resolve
from asian_pricer.resolve.roll_forward import roll_forward
from asian_pricer.resolve.seasoning import AMBIGUOUS_HISTORY
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import AUTO, Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import Greeks

_FOLLOWS_SPOTS = "The initial prices follow the spots, so delta and gamma are zero. Give initial_prices to hold them."


class ResolvedTrade(NamedTuple):
    """An option as it was resolved, ready for trades of any type, strike and size."""

    contracts: list[ResolvedContract]  # by month
    option: Option
    lot: float | None

    def task(self, kind: str, strike: float | None, quantity: float, lots: float | None) -> Task:
        side, started = 1.0 if kind == self.option.type else -1.0, time.perf_counter()
        if lots is not None:
            quantity = self._lots_in_units(lots, quantity)
        months = []
        for contract in self.contracts:
            net_strike = contract.problem.strike if strike is None else strike - self.option.spread
            months.append(select_engine(contract, side * contract.problem.sign, net_strike, float(quantity), started))
        return StripTask.of(months)

    def _lots_in_units(self, lots: float, quantity: float) -> float:
        if quantity != 1:
            raise InvalidRequestError("option.lots", "give lots or quantity, not both")
        if self.lot is None:
            raise InvalidRequestError(
                "option.lots", "the size of a lot is not known for this underlying; give quantity, in units"
            )
        return lots * self.lot


class PricingContext:
    def __init__(self, market: Market) -> None:
        self.market = ResolvedMarket(market)

    def task(self, option: Option, method: Method | None, greeks: Greeks | None, scenario: Scenario = TODAY) -> Task:
        started = time.perf_counter()
        trade = self.resolve_trade(option, method, greeks, scenario)
        task = move_task(trade.task(option.type, option.strike, option.quantity, option.lots), scenario)
        task.started = started
        return task

    def resolve_trade(
        self, option: Option, method: Method | None, greeks: Greeks | None, scenario: Scenario = TODAY
    ) -> ResolvedTrade:
        """Resolve each month on the scenario's day. Its moves are left to the caller."""
        contracts, covers = [], dict[str, object]()
        with FiniteArithmetic():
            for month in months_of(option):
                if scenario.day is None:
                    resolved = resolve(month, self.market)
                else:
                    rolled = roll_forward(
                        month, self.market.market, scenario.day, at_forwards=scenario.fixes_at_forwards
                    )
                    resolved = resolve(*rolled)
                contracts.append(_contract_of(resolved, method or AUTO, greeks))
                for field, cover in resolved.undated_reads.items() if month is not option and not scenario.day else ():
                    if covers.setdefault(field, cover) != cover:
                        raise InvalidRequestError(field, AMBIGUOUS_HISTORY)
        unit = (option.conversion and option.conversion.fixed_rate) or 1.0
        products = [leg.source.product for leg in resolved.legs if abs(leg.weight) == unit]
        lots = {product.lot if product else None for product in products}
        return ResolvedTrade(contracts, option, lots.pop() if len(lots) == 1 else None)


def move_task(task: Task, scenario: Scenario, *, greeks: bool = True) -> Task:
    """Return the task after the scenario's moves of prices and volatilities."""
    if not scenario.moves:
        return task
    months = []
    for month in tasks_in(task):
        contract = month.own_contract()
        moved = replace(
            contract, problem=scenario.move_problem(contract.problem), greeks=contract.greeks if greeks else []
        )
        moved.shared = contract.shared.setdefault(tuple(scenario.moves.items()), {})
        months.append(select_engine(moved, month.sign, month.strike, month.quantity, month.started))
    return StripTask.of(months)


def _contract_of(resolved: Resolved, method: Method, asked: Greeks | None) -> ResolvedContract:
    problem = resolved.problem
    spec, greeks = choose_method(problem, method), wanted_greeks(problem, asked)
    warnings = resolved.warnings + problem.model.warnings()
    if problem.origin is not None and ("delta" in greeks or "gamma" in greeks):
        warnings.append(_FOLLOWS_SPOTS)
    about = _describe_trade(resolved.option, resolved, "delta" in greeks)
    return ResolvedContract(problem, spec, method, greeks, warnings, about, resolved)


def _describe_trade(option: Option, resolved: Resolved, with_delta: bool) -> Json:
    about: Json = {}
    if option.period is not None:
        about["period"] = str(period_of(option.period).months[0])
    if option.payoff != "vanilla" or option.barrier:
        about["fixings"] = _summarise_fixings(resolved)
    sources = (leg.source for leg in resolved.legs)
    if with_delta and (lots := {source.name: source.product.lot for source in sources if source.product}):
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
