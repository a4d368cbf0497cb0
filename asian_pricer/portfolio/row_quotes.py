"""Rows that bring their own flat quotes. Their period is resolved once, at unit quotes, and then rescaled."""

from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Flags, Floats
from asian_pricer.core.columns import as_numbers
from asian_pricer.core.limits import limits
from asian_pricer.engines.methods.lognormal_sum.sum_prices import Settlement
from asian_pricer.engines.methods.lognormal_sum.sum_tables import ClockRows
from asian_pricer.portfolio.period_table import PeriodTable
from asian_pricer.portfolio.resolver import UNIT_QUOTES
from asian_pricer.portfolio.trades.templates import Path, Template
from asian_pricer.pricing.shortcuts import ROW_EXPIRY, ROW_QUOTES, ROW_VOLATILITY
from asian_pricer.resolve.quote_checks import MOST_GROWTH, SMALLEST_PRICE
from asian_pricer.schema.fields_in_use import Uses

_PATHS: dict[Path, str] = {
    ("market", "spot"): "price",
    ("market", "forward"): "price",
    ("market", "volatility"): "volatility",
    ("market", "rate"): "rate",
    ("market", "dividend_yield"): "dividend_yield",
    ("market", "past_fixings", "average"): "past_average",
}
# What each is resolved at. `years` stretches every time of a schedule that is a count of fixings up to the expiry.
AT_RESOLVING = {name: UNIT_QUOTES[path[-1]] for path, name in _PATHS.items()} | {"years": 1.0}


def find_own_quotes(template: Template, uses: Uses, *, expiry_is_in_years: bool) -> dict[str, str]:
    """Return the column of each quote that can be applied after resolving, for a template that uses these fields."""
    named = {(path[-1], column) for path, column in template.slots.items() if path[:2] == ("market", "underlyings")}
    if len(named) == 1 and ROW_VOLATILITY.claims(uses):  # only a file's row has one, and it reads that one underlying
        ((quote, column),) = named
        return {"volatility": column} if quote == "volatility" else {}
    if not ROW_QUOTES.claims(uses):
        return {}
    quotes = {name: template.slots[path] for path, name in _PATHS.items() if path in template.slots}
    if expiry_is_in_years and ROW_EXPIRY.claims(uses):
        quotes["years"] = template.slots["option", "expiry"]
    return quotes


def within_limits(quotes: dict[str, Floats], count: int) -> Flags:
    """Return the rows whose quotes are plainly valid. Any other is resolved by itself, which names the fault."""
    most = limits()
    most_rate = min(most.max_rate, MOST_GROWTH / most.max_expiry)
    ranges = {
        "price": (SMALLEST_PRICE, np.inf),
        "volatility": (1e-9, most.max_volatility),
        "past_average": (SMALLEST_PRICE, np.inf),
    }
    ranges |= {
        "rate": (-most_rate, most_rate),
        "dividend_yield": (-most_rate, most_rate),
        "years": (1e-6, most.max_expiry),
    }
    valid = np.ones(count, bool)
    for name, values in quotes.items():
        valid &= (ranges[name][0] <= values) & (values <= ranges[name][1])
    return valid


def apply_own_quotes(periods: PeriodTable, quotes: dict[str, Floats]) -> PeriodTable:
    """Rescale periods that `take` gave, each by its own quotes. Each quote has the shape (periods,)."""
    columns = dict(periods.columns)
    if (years := quotes.get("years")) is not None:
        _stretch_time(periods, years)
        columns |= {name: as_numbers(columns[name]) * years for name in ("first", "last")}
    if quotes.keys() & {"price", "rate", "dividend_yield"}:
        given = {
            name: np.full(len(periods), AT_RESOLVING[name]) for name in ("price", "rate", "dividend_yield")
        } | quotes
        _apply_price_and_rates(periods, given["price"], given["rate"], given["dividend_yield"])
    if "price" in quotes:
        periods = replace(periods, factors=periods.factors.map(lambda factor: factor._replace(price=np.nan)))
    if "past_average" in quotes:
        Settlement(*periods.sums.settlement).constant[:] *= quotes["past_average"]
        columns["final_average"] = as_numbers(columns["final_average"]) * quotes["past_average"]
    if "volatility" in quotes:
        is_used = periods.factors.where(lambda factor: not factor.is_linear)
        periods = periods.with_volatilities(quotes["volatility"].repeat(periods.sums.tables.layout.buckets) * is_used)
    return replace(periods, columns=columns)


def _stretch_time(periods: PeriodTable, years: Floats) -> None:
    """Turn periods that were resolved with an expiry of one year into ones of these expiries, in place."""
    tables, terms, settlement = periods.sums.tables, periods.terms, Settlement(*periods.sums.settlement)
    drift, stretch = -terms.log_by_age, years.repeat(tables.layout.terms)
    if drift.any():  # a rate or a yield that all the rows share
        terms.amount[:] *= np.exp(drift * terms.time * (stretch - 1))
    for times in (terms.time, terms.log_by_rate, terms.log_by_yield, ClockRows(*tables.clocks.T).clock):
        times[:] *= stretch
    settlement.discount[:] = np.exp(-settlement.discount_by_age * years)
    settlement.payment[:] *= years
    settlement.discounted_years[:] *= years


def _apply_price_and_rates(periods: PeriodTable, price: Floats, rate: Floats, dividend_yield: Floats) -> None:
    """Scale the periods' forwards by each one's price, grow them at its carry and discount at its rate, in place."""
    terms, settlement = periods.terms, Settlement(*periods.sums.settlement)
    counts = periods.sums.tables.layout.terms
    drift = (rate - dividend_yield).repeat(counts)
    terms.amount[:] *= price.repeat(counts) * np.exp(drift * terms.log_by_rate)
    terms.log_by_age[:] -= drift * (terms.log_by_rate > 0)
    settlement.discount[:] *= np.exp(-rate * settlement.discounted_years)
    settlement.discount_by_age[:] += rate * (settlement.discounted_years > 0)
    settlement.level[:] *= price
    periods.sums.per_spot[:] /= price
