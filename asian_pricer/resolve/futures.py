"""A curve of futures, and which of them is at the front when."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.curve import ZERO
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import Model
from asian_pricer.model.problem import Underlying
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.contract_quotes import LAST_DAY, ContractQuotes, expiry_and_month
from asian_pricer.resolve.products import FIRST_RULED_MONTH, Product
from asian_pricer.resolve.quote_checks import check_price
from asian_pricer.resolve.schedule import Schedule
from asian_pricer.schema.market import FaultyContracts, Market, NamedUnderlying, PastFixings
from asian_pricer.schema.periods import Month
from asian_pricer.schema.validation import printable

_NEVER = np.array([np.inf])
_MOST_REVERSION = 100.0  # times years. Its exponential, squared, must stay finite


@dataclass(frozen=True)
class FuturesCurve:
    """A curve of futures. `underlyings` and `expiries` are in the market's order; the arrays are in order of expiry."""

    field: str
    underlyings: tuple[Underlying, ...]
    expiries: list[float | date]
    order: Ints
    positions: Floats
    rolls: Floats
    after_gap: dict[int, tuple[Month, float]]  # by contract: the month missing before it, and that month's position
    faults: dict[int, FieldError]  # by contract: what fails the trades that read it
    months: list[Month | None]
    option_expiries: list[float | date | None]  # those that were given
    product: Product | None
    smile_warnings: dict[int, list[Message]]  # of each contract's smile
    quotes: list[float | None]  # each contract's price as it was quoted, if that is valid
    of_averages: bool = False  # each contract settles on its month's average
    as_quoted: tuple[Underlying, ...] = ()  # of such a curve; its `underlyings` are of each month's open days
    interpolated: frozenset[int] = frozenset()  # the contracts that took a volatility from their neighbours

    @classmethod
    def of(
        cls,
        given: Market | NamedUnderlying,
        field_path: str,
        name: str | None,
        product: Product | None,
        model: Model,
        clock: Clock,
        list_name: str = "futures",
        *,
        strict: bool = False,
    ) -> "FuturesCurve":
        """Resolve a curve. A contract's fault fails only the trades that read it, unless the curve is `strict`."""
        futures, field, reversion = given.futures or [], f"{field_path}.{list_name}", given.mean_reversion
        underlyings, expiries, months, warnings = [], [], [], {}
        invalid = given.errors if isinstance(given, FaultyContracts) else {}
        faults = {index: FieldError(f"{field_path}.{fault.field}", fault.message) for index, fault in invalid.items()}
        for index, future in enumerate(futures):
            future_field = f"{field}.{index}"
            expiry, month = expiry_and_month(future, future_field, product)
            label = () if name is None else (name, str(month if future.month else expiry))
            quoting = ContractQuotes(future, future_field, expiry, product, model, clock)
            try:
                check_price(future.price, f"{future_field}.price", model)
                volatility, smiles = quoting.resolve(reversion or 0.0, printable(" ".join(label)) or future_field)
                if smiles:
                    warnings[index] = quoting.smile_warnings(smiles)
                underlyings.append(Underlying(future.price, volatility, None, label=label, smiles=smiles))
            except InvalidRequestError as error:
                faults.setdefault(index, error.errors[0])
                underlyings.append(Underlying(1.0, ZERO, None, label=label))  # which no trade is let read
            expiries.append(expiry)
            months.append(month)
        if faults and (strict or not model.gaussian):  # other models are fitted to the whole curve
            raise InvalidRequestError.of([faults[min(faults)]])
        positions = np.array(
            [clock.position(expiry, f"{field}.{index}.expiry") for index, expiry in enumerate(expiries)]
        )
        order = positions.argsort()
        repeats_a_label = name is not None and len({underlying.label for underlying in underlyings}) < len(underlyings)
        if repeats_a_label or (np.diff(positions[order]) == 0).any():
            raise InvalidRequestError(
                field, Message("repeated_value", "two contracts have the same expiry or month; list each once")
            )
        rolls = np.array([clock.years(expiries[index], field) for index in order])
        _check_reversion(reversion or 0.0, rolls[-1], f"{field_path}.mean_reversion")
        after_gap = _find_gaps(months, product, clock, field) if product else {}
        sound = [index for index in order.tolist() if index not in faults]
        quoted = [index for index in sound if futures[index].volatility is not None]
        unquoted = [index for index in sound if futures[index].volatility is None and model.takes_volatility]
        faults |= {
            index: FieldError(f"{field}.{index}.volatility", Message("missing_field", "this field is required; add it"))
            for index in unquoted
        }
        given_expiries = [future.option_expiry for future in futures]
        unpriced = {index for index, fault in invalid.items() if fault.field.endswith(".price")}
        curve = cls(
            field=field,
            underlyings=tuple(underlyings),
            expiries=expiries,
            order=order,
            positions=positions[order],
            rolls=rolls,
            after_gap=after_gap,
            faults=faults,
            months=months,
            option_expiries=given_expiries,
            product=product,
            smile_warnings=warnings,
            quotes=[None if index in unpriced else future.price for index, future in enumerate(futures)],
        )
        if quoted and unquoted and model.gaussian:
            return _interpolate_volatilities(curve, quoted, unquoted, clock)
        return curve

    @property
    def live(self) -> list[int]:
        """Return the contracts that have not expired, in order of expiry."""
        live: list[int] = self.order[self.positions >= 0].tolist()
        return live

    def front(self, schedule: Schedule, read: slice, roll: str) -> Ints:
        """Return the contract at each of these fixings."""
        positions, labels = schedule.positions[read], schedule.labels[read]
        if roll == "on_expiry":
            positions = positions + (schedule.slack[read] if schedule.slack is not None else 0.0)
            indices = self.positions.searchsorted(positions, "right")
        else:
            positions = positions - (schedule.slack[read] if schedule.slack is not None else 0.0)
            indices = self.positions.searchsorted(positions, "left")
        if len(indices) and indices[-1] == len(self.order):
            self._raise_missing_contract(labels[int(indices.argmax())], roll, "no contract is left")
        contracts = self.order[indices]
        listed = contracts.tolist()
        for index in set(listed):
            first = listed.index(index)
            if index in self.after_gap:
                missing_until = self.after_gap[index][1]
                if positions[first] < missing_until or (positions[first] == missing_until and roll == "after_expiry"):
                    self._raise_missing_contract(labels[first], roll, f"{self.after_gap[index][0]} is missing")
            self.check_quoted(index)
        return contracts

    def check_window(self, start: float, end: float) -> None:
        """Check a continuous average, which reads every contract that is at the front between two times."""
        first, last = self.positions.searchsorted(start, "right"), self.positions.searchsorted(end - 1e-9)
        for index in self.order[first : last + 1].tolist():
            if index in self.after_gap and start < self.after_gap[index][1]:
                raise InvalidRequestError(
                    self.field,
                    Message(
                        "missing_contract", "{month} is missing; add that contract", month=self.after_gap[index][0]
                    ),
                )
            self.check_quoted(index)

    def check_quoted(self, index: int) -> None:
        if index in self.faults:
            raise InvalidRequestError.of([self.faults[index]])

    def index_of(self, month: Month) -> int | None:
        return self.months.index(month) if month in self.months else None

    def option_expiry(self, index: int) -> float | date:
        """Return when a contract's options expire: as given, by its product's rule, or else with it."""
        if (given := self.option_expiries[index]) is not None:
            return given
        expiry = self.expiries[index]
        return self.product.option_expiry(expiry) if self.product and isinstance(expiry, date) else expiry

    def past_prices(
        self, month: Month, past: PastFixings | None, today: date | None, *, is_average: bool
    ) -> dict[date, float | None]:
        """Return one contract's past prices. The history is the front contract's, so it serves only on those days.

        Once the contract has expired, its quote is its final settlement price. An average keeps that day's own fixing.
        """
        index = self.index_of(month)
        last_day = self.last_day(month)
        if not isinstance(last_day, date):
            return {}
        rolls_early = timedelta(days=1 if self.product and self.product.roll == "on_expiry" else 0)
        if self.product:
            first_day = self.product.expiry(month.plus(-1)) + timedelta(days=1) - rolls_early
        else:
            first_day = date.min if is_average else last_day
        history = past.prices if past and isinstance(past.prices, dict) else {}
        prices = {day: price for day, price in history.items() if first_day <= day <= last_day - rolls_early}
        if index is None or self.of_averages or today is None or last_day >= today:
            return prices
        if self.quotes[index] is not None and not (is_average and prices.get(last_day) is not None):
            prices[last_day] = self.quotes[index]
        return prices

    def last_day(self, month: Month) -> float | date | None:
        """Return a contract's expiry, if the market lists it or a rule gives it."""
        if (index := self.index_of(month)) is not None:
            return self.expiries[index]
        if self.of_averages:
            return month.last_day
        return self.product.expiry(month) if self.product else None

    def only(self, index: int) -> "FuturesCurve":
        """Return the curve on which every fixing reads this contract."""
        return replace(self, order=np.array([index]), positions=_NEVER, rolls=_NEVER, after_gap={})

    def _raise_missing_contract(self, when: float | date, roll: str, what: str) -> None:
        if not (self.product and isinstance(when, date)):
            raise InvalidRequestError(
                self.field,
                Message("missing_contract", "{what} to read at {when}; add a later one", what=what, when=when),
            )
        month = Month(when.year, when.month)
        while self.product.expiry(month) < when or (self.product.expiry(month) == when and roll == "on_expiry"):
            month = month.plus(1)
        raise InvalidRequestError(
            self.field,
            Message(
                "missing_contract",
                "the fixing of {when} reads {month}, which is missing; add that contract",
                when=when,
                month=month,
            ),
        )


def _check_reversion(reversion: float, years: float, field: str) -> None:
    """Reject a speed of mean reversion that is too fast for a curve of this length."""
    if reversion * years > _MOST_REVERSION:
        template = "this is too fast for a curve of {years:.3g} years; give at most {limit:.3g}"
        raise InvalidRequestError(field, Message("over_limit", template, years=years, limit=_MOST_REVERSION / years))


def _find_gaps(
    months: list[Month | None], product: Product, clock: Clock, field: str
) -> dict[int, tuple[Month, float]]:
    """Return, for each contract whose month before is not listed, that month and when it would have expired."""
    listed, after_gap = set(months), {}
    for index, month in enumerate(months):
        if month and month > FIRST_RULED_MONTH and (before := month.plus(-1)) not in listed:
            after_gap[index] = before, clock.position(product.expiry(before), field)
    return after_gap


def _interpolate_volatilities(
    curve: FuturesCurve, quoted: list[int], unquoted: list[int], clock: Clock
) -> FuturesCurve:
    """Give each contract that has no volatility one by linear total variance, or else that of the nearest."""

    def years(index: int) -> float:
        to_options, to_future = (
            clock.years(time, curve.field) for time in (curve.option_expiry(index), curve.expiries[index])
        )
        return max(to_options if to_options > 0 else to_future, LAST_DAY)

    underlyings, warnings = list(curve.underlyings), dict(curve.smile_warnings)
    quoted = sorted(quoted, key=years)
    times = np.array([*map(years, quoted)])
    variances = times * [underlyings[index].volatility.quotes[0] ** 2 for index in quoted]
    for index in unquoted:
        time = min(max(years(index), times[0]), times[-1])
        volatility = float(np.sqrt(np.interp(time, times, variances) / time))
        underlyings[index] = replace(
            underlyings[index], volatility=replace(underlyings[index].volatility, quotes=(volatility,))
        )
        source = (
            "interpolated from its neighbours"
            if time == years(index)
            else "taken from the nearest contract that has one"
        )
        name = printable(" ".join(underlyings[index].label)) or f"{curve.field}.{index}"
        warnings[index] = [
            Message(
                "interpolated_volatility",
                "{name} has no volatility, so {volatility:.4g} was {source}.",
                name=name,
                volatility=volatility,
                source=source,
            )
        ]
    faults = {index: fault for index, fault in curve.faults.items() if index not in unquoted}
    return replace(
        curve, underlyings=tuple(underlyings), faults=faults, smile_warnings=warnings, interpolated=frozenset(unquoted)
    )
