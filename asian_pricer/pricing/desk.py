"""Trades in one market. The market is resolved once, and so is each distinct contract."""

import time
from collections.abc import Hashable
from datetime import date
from operator import itemgetter
from typing import NamedTuple

from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.greeks.stencils import wanted_greeks
from asian_pricer.methods.table import choose_method
from asian_pricer.pricing.strips import StripTask
from asian_pricer.pricing.summed import routed
from asian_pricer.pricing.task import Form, Task
from asian_pricer.resolve import Resolved, ResolvedMarket, months_of, resolve
from asian_pricer.resolve.trade import strike_of
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import AUTO, Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import Greeks

_OWN_TERMS = {"type", "strike", "quantity", "lots"}
_shared_terms = itemgetter(*(name for name in Option.model_fields if name not in _OWN_TERMS))
_MOST_CONTRACTS = 4096
_FOLLOWS_SPOTS = "The initial prices follow the spots, so delta and gamma are zero. Give initial_prices to hold them."


class _Contract(NamedTuple):
    forms: list[Form]  # by month
    type: str  # that of the forms' problems
    lot: float | None


class Desk:
    def __init__(self, market: Market) -> None:
        self._market = ResolvedMarket(market)
        self._contracts: dict[Hashable, _Contract] = {}

    def task(self, option: Option, method: Method | None, greeks: Greeks | None) -> Task:
        started = time.perf_counter()
        key = _shared_terms(vars(option)), option.strike is None, "roll" in option.model_fields_set, method, greeks
        try:
            contract = self._contracts.get(key)
        except TypeError:  # it holds a list
            contract = self._contracts.get(key := repr(key))  # type: ignore[assignment]
        if contract is None:
            if len(self._contracts) == _MOST_CONTRACTS:
                self._contracts.clear()
            with FiniteArithmetic():
                contract = self._contracts[key] = self._contract(option, method or AUTO, greeks)
        side, quantity = 1.0 if option.type == contract.type else -1.0, option.quantity
        if option.lots is not None:
            quantity = _in_units(option, option.lots, contract.lot)
        months = [
            routed(
                form,
                side * form.problem.sign,
                form.problem.strike if option.strike is None else strike_of(option),
                quantity,
                started,
            )
            for form in contract.forms
        ]
        return months[0] if len(months) == 1 else StripTask.of(months)

    def _contract(self, option: Option, method: Method, asked: Greeks | None) -> _Contract:
        forms = []
        for month in months_of(option):
            resolved = resolve(month, self._market)
            problem, warnings = resolved.problem, resolved.warnings
            entry, greeks = choose_method(problem, method), wanted_greeks(problem, asked)
            if problem.origin is not None and ("delta" in greeks or "gamma" in greeks):
                warnings.append(_FOLLOWS_SPOTS)
            forms.append(Form(problem, entry, method, greeks, warnings, _about(month, resolved, "delta" in greeks)))
        lots = {leg.source.product.lot if leg.source.product else None for leg in resolved.legs if abs(leg.weight) == 1}
        return _Contract(forms, option.type, lots.pop() if len(lots) == 1 else None)


def _in_units(option: Option, lots: float, lot: float | None) -> float:
    if option.quantity != 1:
        raise InvalidRequestError("option.lots", "give lots or quantity, not both")
    if lot is None:
        raise InvalidRequestError("option.lots", "no one product gives this trade its lot; give quantity, in units")
    return lots * lot


def _about(option: Option, resolved: Resolved, with_delta: bool) -> Json:
    about: Json = {}
    if option.period is not None:
        about["period"] = str(period_of(option.period).months[0])
    if option.payoff != "vanilla":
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
