"""A market, as its tables fill it in."""

from dataclasses import dataclass, field
from typing import Any

from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.io.market.spreads import read_spread
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.io.tables.vendor_names import canonical_name, currency_pair, product_of
from asian_pricer.resolve.units import conversion_factor, unit_named
from asian_pricer.schema.reply import Json

ONLY = ""  # the name of the one underlying of a book that gives it none


def contracts_key(underlying: Json) -> str | None:
    """Return the field that lists an underlying's contracts, unless it is a spot."""
    return next((key for key in ("futures", "swaps") if key in underlying), None)


def quotes_in(underlying: Json) -> list[Json]:
    """Return an underlying's contracts, or else the underlying itself."""
    quotes: list[Json] = underlying.get(contracts_key(underlying) or "") or [underlying]
    return quotes


@dataclass
class MarketTables:
    """The market that the tables describe, in the fields of a request's market."""

    valuation_date: str | None = None
    rate: Any = None
    underlyings: Json = field(default_factory=dict)
    correlations: list[Json] = field(default_factory=list)
    histories: dict[str, dict[str, float | None]] = field(default_factory=dict)  # by identity
    sources: dict[str, str] = field(default_factory=dict)  # by field of a request: the cell that it came from
    unused: dict[str, None] = field(default_factory=dict)  # the names that have prices, but that no trade reads
    normal: set[str] = field(default_factory=set)  # the names whose volatilities are in units of the price

    @property
    def has_prices(self) -> bool:
        return bool(self.underlyings or self.unused)

    @property
    def only_name(self) -> str | None:
        """Return the name of the market's one underlying, or None if it has not exactly one."""
        return next(iter(self.underlyings)) if len(self.underlyings) == 1 else None

    def find_name(self, name: str) -> str | None:
        wanted = canonical_name(name)
        return next((known for known in self.underlyings if canonical_name(known) == wanted), None)

    def quotes_of(self, name: str | None) -> Json:
        """Return the fields of an underlying. A trade that names none reads the only one."""
        quotes: Json = self.underlyings.get((self.find_name(name) if name else self.only_name) or "", {})
        return quotes

    def weights_of(self, text: str) -> dict[str, float] | None:
        """Return a spread's weights by name. Legs in different units with no weights are converted to barrels."""
        legs = read_spread(text)
        weights = {self.find_name(name) or "": weight for name, weight in legs}
        if not legs or len(weights) < len(legs) or "" in weights:
            return None
        if self._is_in_barrels(weights):
            for name in weights:
                if (factor := conversion_factor("bbl", self.unit_of(name) or "", product_of(name))) is None:
                    raise RowError(
                        "underlying",
                        Message(
                            "not_supported", "these legs are in different units; give weights, as in 42*ULSD - WTI"
                        ),
                    )
                weights[name] *= factor
        return weights

    def _is_in_barrels(self, weights: dict[str, float]) -> bool:
        return {*map(abs, weights.values())} == {1} and len({*map(self.unit_of, weights)} - {None}) > 1

    def unit_of(self, name: str | None) -> str | None:
        """Return what a price is for. A spread's is the unit of its legs whose weight is 1 or -1."""
        if name and not self.find_name(name) and (legs := dict(read_spread(name))):
            units = {self.unit_of(leg) for leg, weight in legs.items() if abs(weight) == 1}
            return "bbl" if self._is_in_barrels(legs) else units.pop() if len(units) == 1 else None
        if isinstance(unit := self.quotes_of(name).get("unit"), str):
            return unit_named(unit) or unit
        return product.unit if (product := product_of(name or self.only_name)) else None

    def calendar_of(self, name: str | None) -> str | None:
        """Return the name of an underlying's calendar. A spread has that of its first part."""
        first = next((leg for leg, _ in read_spread(name)), name) if name and not self.find_name(name) else name
        if isinstance(calendar := self.quotes_of(first).get("calendar"), str):
            return calendar
        return product.calendar.name if (product := product_of(first or self.only_name)) else None

    def currencies_of(self, name: str | None) -> set[str]:
        """Return the currency of a price, or those of a spread's legs, as far as they are known."""
        if name and not self.find_name(name) and (legs := read_spread(name)):
            return {currency for leg, _ in legs for currency in self.currencies_of(leg)}
        if isinstance(currency := self.quotes_of(name).get("currency"), str):
            return {currency.upper()}
        return {pair[1]} if (pair := currency_pair(name)) else {"USD"} if product_of(name) else set()

    def history_for(self, terms: Json, name: str | None) -> Json | None:
        """Return the part that a row's average has read, if it has begun."""
        history = self.histories.get(canonical_name(name or ONLY), {})
        start, today = terms.get("history_start"), terms.get("valuation_date", self.valuation_date)
        if not history or start is None or today is None:
            return None
        return {"prices": {day: price for day, price in history.items() if start <= day <= today}}

    def fields(self) -> Json:
        """Return the market as the fields of a request's."""
        named = {name: dict(underlying) for name, underlying in self.underlyings.items()}
        for name, underlying_fields in named.items():
            if history := self.histories.get(canonical_name(name)):
                days = sorted(day for day in history if day <= (self.valuation_date or day))[-limits().max_fixings :]
                underlying_fields["past_fixings"] = {"prices": {day: history[day] for day in days}}
        given: Json = {"underlyings": named, "correlations": self.correlations if named else []}
        given |= {"valuation_date": self.valuation_date, "rate": self.rate}
        return {name: value for name, value in given.items() if value not in (None, {}, [])}
