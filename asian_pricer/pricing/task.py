"""A request that is understood, and the reply that every route gives to it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from asian_pricer.core.budget import Budget
from asian_pricer.core.cached import cached, copy_with
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import Key, as_reply, wanted_greeks
from asian_pricer.engines.methods.choice import choose_method
from asian_pricer.engines.methods.table import METHODS, MethodSpec
from asian_pricer.engines.payoffs.intrinsic import price_on_forwards
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.adjustments import with_strike
from asian_pricer.model.problem.bumps import todays_fixing
from asian_pricer.pricing.pnl import plain_payoff, pnl_since_dealt
from asian_pricer.pricing.smile_report import report_fit, report_smile_reading
from asian_pricer.resolve import Resolved, ResolvedMarket
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import GreekValues, Json, Result, notices_of
from asian_pricer.schema.request import Greek, Greeks

_ONE_VOLATILITY = Message(
    "smile_convention",
    "This payoff depends on the smile's slope, and was simulated with the volatility at the strike "
    "alone. Set {market.model} to local_volatility.",
)
_ON_A_KINK = Message(
    "greek_convention",
    "Today's fixing is exactly at this lookback's strike or its extreme so far, where delta jumps. "
    "Delta and gamma are those for a move that sets a new extreme.",
)


def _is_on_a_kink(problem: Problem) -> bool:
    if not (lookback := problem.lookback) or not (todays := todays_fixing(problem)):
        return False
    if lookback.so_far is not None and lookback.side * (todays.level - lookback.so_far) <= 0:
        return todays.level == lookback.so_far
    return todays.level == problem.strike and not problem.terminal_share


def _exchange_rates(problem: Problem) -> dict[int, float]:
    """Return what one of each underlying's currency is worth in the currency of payment, where the two differ."""
    written = problem.written or problem
    if written.conversion:
        return dict.fromkeys(written.used, written.underlyings[written.conversion.rate].spot)
    return {0: 1 / written.underlyings[0].spot} if written.pays == "base" else {}


@dataclass
class ResolvedPeriod:
    """The part of a trade that does not depend on its type, strike or size."""

    problem: Problem  # of the first such trade
    spec: MethodSpec
    asked: Method
    greeks: list[Greek]
    warnings: list[Message]
    about: Json  # the fields of the reply that tell how the trade was understood
    resolved: Resolved
    premium: float | None = None  # per unit, for the reply's `pnl`
    defined_greeks: Sequence[Greek] = ()  # those of `greeks` that no shortcut claims
    market: ResolvedMarket | None = None  # for those, which resolve the trade again
    shared: dict[Any, Any] = field(default_factory=dict, init=False)  # a method's own; any changed copy starts anew

    @classmethod
    def of(cls, resolved: Resolved, method: Method, greeks: Greeks | None = None) -> "ResolvedPeriod":
        """Choose the method of one month, and the Greeks that apply to it."""
        problem = resolved.problem
        spec = METHODS["lognormal_sum"] if problem.linear else choose_method(problem, method)
        warnings = resolved.warnings + problem.model.warnings()
        return cls(problem, spec, method, wanted_greeks(problem, greeks), warnings, {}, resolved)

    def with_premium(self, premium: float | None) -> "ResolvedPeriod":
        if premium is None:
            return self
        period = replace(self, premium=premium)
        period.shared = self.shared
        return period

    @cached
    def seconds(self) -> float:
        """Estimate how long a price takes."""
        return self.spec.seconds(self.problem, self.asked)


@dataclass(slots=True)
class Task(ABC):
    """A trade whose method is chosen, but for which nothing costly has run yet."""

    period: ResolvedPeriod
    sign: float
    strike: float
    quantity: float
    started: float

    simulates: ClassVar[bool] = False

    @property
    def problem(self) -> Problem:
        """Return the period's problem at this task's sign and strike."""
        shared = self.period.problem
        same = shared.sign == self.sign and shared.strike == self.strike
        return shared if same else with_strike(shared, self.sign, self.strike)

    def own_period(self) -> ResolvedPeriod:
        """Return the period with this trade's own sign and strike in its problem."""
        if (problem := self.problem) is self.period.problem:
            return self.period
        period = replace(self.period, problem=problem)
        period.shared = self.period.shared
        return period

    @abstractmethod
    def seconds(self, budget: Budget) -> float:
        """Return the estimated work."""

    @abstractmethod
    def run(self, budget: Budget) -> Result: ...

    def reply(
        self, price: float, errors: Json, greeks: GreekValues, method: Any, warnings: list[Message], ms: float
    ) -> Json:
        """Return the fields of a Result, without those that have no value."""
        fields = {"price": price + 0.0, "value": price * self.quantity + 0.0, **errors}
        if self.period.premium is not None:
            pnl = pnl_since_dealt(fields["value"], self.paid(), self.period.premium, self.quantity)
            if not math.isnan(pnl):
                fields["pnl"] = pnl
        if greeks:
            fields["greeks"] = greeks
        fields["quantity"], fields["method"] = self.quantity, method
        fields.update(self.period.about)
        fields["warnings"] = warnings = self.period.warnings + warnings
        fields["notices"], fields["elapsed_ms"] = notices_of(warnings), ms
        return fields

    def paid(self) -> float:
        """Return the cash that has been paid: 0 before the payment, and NaN if the history does not show it."""
        resolved = self.period.resolved
        if not isinstance(settled := resolved.settled, Problem):
            return 0.0 if settled is None else math.nan
        if not math.isnan(average := resolved.final_average):
            return self.quantity * float(plain_payoff(self.sign, average - self.strike))
        sign = self.sign * resolved.problem.sign * settled.sign
        strike = settled.strike if resolved.option.payoff == "average_strike" else self.strike
        return self.quantity * price_on_forwards(copy_with(settled, sign=sign, strike=strike))

    def greek_fields(self, wanted: Sequence[Greek], values: dict[Key, float], errors: dict[Key, float] | None) -> Json:
        """Return the fields of a reply that hold these Greeks, each in the shape of the market."""
        problem = self.period.problem
        fields: Json = {"greeks": as_reply(problem, wanted, values)} if wanted else {}
        if wanted and errors is not None:
            fields["greek_std_errors"] = as_reply(problem, wanted, errors)
        if "delta" in wanted and (rates := _exchange_rates(problem)):
            in_units = {key: delta / rates.get(key[1], 1.0) for key, delta in values.items() if key[0] == "delta"}
            fields["delta_in_units"] = as_reply(problem, ["delta"], in_units)["delta"]
        return fields

    def _result(
        self,
        price: float,
        method: Method,
        warnings: list[Message],
        greeks: dict[Key, float],
        greek_errors: dict[Key, float] | None = None,
        **errors: Any,
    ) -> Result:
        """Build the reply from a price and its Greeks, with what it says of smiles and fits."""
        problem, wanted = self.period.problem, self.period.greeks
        errors |= self.greek_fields(wanted, greeks, greek_errors)
        if {"delta", "gamma"}.intersection(wanted) and _is_on_a_kink(problem):
            warnings = [*warnings, _ON_A_KINK]
        if problem.pays == "digital" and problem.discount and problem.model.risk_neutral:
            errors["probability"] = min(price / problem.discount, 1.0)
        if (written := problem.written or problem).reads_smile:
            errors["smile"], extra_warnings = report_smile_reading(written)
            warnings = [*warnings, *extra_warnings]
            if problem.barrier or problem.lookback:
                warnings.append(_ONE_VOLATILITY)
        elif problem.model.fits_quotes and problem.payment >= 0 and problem.last_reading > 0:
            errors["fit"], extra_warnings = report_fit(problem, with_greeks=bool(wanted))
            warnings = [*warnings, *extra_warnings]
        elapsed = round(1000 * (time.perf_counter() - self.started), 3)
        return Result(**self.reply(price, errors, {}, method, warnings, elapsed))
