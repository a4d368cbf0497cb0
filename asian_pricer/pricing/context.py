"""Contracts in one market, which is resolved once."""

import time
from datetime import date
from typing import NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.greeks.stencils import wanted_greeks
from asian_pricer.methods.choice import choose_method
from asian_pricer.pricing.series import select_engine
from asian_pricer.pricing.strips import StripTask
from asian_pricer.pricing.task import ResolvedContract, Task
from asian_pricer.problem.quotes import Quotes
from asian_pricer.resolve import Resolved, ResolvedMarket, months_of, resolve
from asian_pricer.resolve.roll_forward import roll_forward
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
    type: str  # that of the forms' problems
    spread: float
    lot: float | None

    def task(
        self, kind: str, strike: float | None, quantity: float, lots: float | None, quotes: Quotes | None = None
    ) -> Task:
        side, started = 1.0 if kind == self.type else -1.0, time.perf_counter()
        if lots is not None:
            quantity = self._in_units(lots, quantity)
        months = [
            select_engine(
                contract,
                side * contract.problem.sign,
                contract.problem.strike if strike is None else strike - self.spread,
                float(quantity),
                started,
                quotes,
            )
            for contract in self.contracts
        ]
        return months[0] if len(months) == 1 else StripTask.of(months)

    def _in_units(self, lots: float, quantity: float) -> float:
        if quantity != 1:
            raise InvalidRequestError("option.lots", "give lots or quantity, not both")
        if self.lot is None:
            raise InvalidRequestError("option.lots", "no one product gives this trade its lot; give quantity, in units")
        return lots * self.lot


class PricingContext:
    def __init__(self, market: Market) -> None:
        self._market = ResolvedMarket(market)

    def task(self, option: Option, method: Method | None, greeks: Greeks | None) -> Task:
        started = time.perf_counter()
        task = self.resolve_trade(option, method, greeks).task(option.type, option.strike, option.quantity, option.lots)
        task.started = started
        return task

    def resolve_trade(self, option: Option, method: Method | None, greeks: Greeks | None) -> ResolvedTrade:
        with FiniteArithmetic():
            return self._resolve_trade(option, method or AUTO, greeks)

    def resolve_trade_on(self, day: date, option: Option, method: Method | None) -> ResolvedTrade:
        """On a later day. What fixes meanwhile fixes at its forward."""
        moved = (roll_forward(month, self._market.market, day, at_forwards=True) for month in months_of(option))
        months = [PricingContext(market).resolve_trade(month, method, None) for month, market in moved]
        return months[0]._replace(contracts=[contract for month in months for contract in month.contracts])

    def _resolve_trade(self, option: Option, method: Method, asked: Greeks | None) -> ResolvedTrade:
        contracts = []
        for month in months_of(option):
            resolved = resolve(month, self._market)
            problem, warnings = resolved.problem, resolved.warnings
            spec, greeks = choose_method(problem, method), wanted_greeks(problem, asked)
            warnings += problem.model.warnings()
            if problem.origin is not None and ("delta" in greeks or "gamma" in greeks):
                warnings.append(_FOLLOWS_SPOTS)
            contracts.append(
                ResolvedContract(problem, spec, method, greeks, warnings, _about(month, resolved, "delta" in greeks))
            )
        unit = (option.conversion and option.conversion.fixed_rate) or 1.0
        products = [leg.source.product for leg in resolved.legs if abs(leg.weight) == unit]
        lots = {product.lot if product else None for product in products}
        return ResolvedTrade(contracts, option.type, option.spread, lots.pop() if len(lots) == 1 else None)


def _about(option: Option, resolved: Resolved, with_delta: bool) -> Json:
    about: Json = {}
    if option.period is not None:
        about["period"] = str(period_of(option.period).months[0])
    if option.payoff != "vanilla" or option.barrier:
        about["fixings"] = _summary(resolved)
    sources = (leg.source for leg in resolved.legs)
    if with_delta and (lots := {source.name: source.product.lot for source in sources if source.product}):
        about["lot_sizes"] = lots
    return about


def _summary(resolved: Resolved) -> Json:
    """Of a spread, the days on which any leg fixes."""
    schedule, known = resolved.dates.schedules[0], resolved.histories[0].count
    labels, paid = schedule.labels, resolved.problem.payment < 0
    if any(other is not schedule for other in resolved.dates.schedules):
        pairs = list(zip(resolved.dates.schedules, resolved.histories, strict=True))
        by_position = {
            at: label for own, _ in pairs for at, label in zip(own.positions.tolist(), own.labels, strict=False)
        }
        labels = [by_position[at] for at in sorted(by_position)] or labels
        known = len({label for own, history in pairs for label in own.labels[: history.count]})
    first, last = (label.isoformat() if isinstance(label, date) else label for label in (labels[0], labels[-1]))
    if schedule.continuous:
        return {"first": first, "last": last}
    return {"count": len(labels), "past": len(labels) if paid else known, "first": first, "last": last}
