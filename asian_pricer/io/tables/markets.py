"""A market, as its tables fill it in."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from asian_pricer.core.limits import limits
from asian_pricer.io.tables.headers import key_of
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.reply import Json

ONLY = ""  # the name of the one underlying of a book that gives it none


@lru_cache(maxsize=4096)
def canonical_name(name: str) -> str:
    """Return one name for every way to write an underlying's."""
    return product.name if (product := product_named(key := key_of(name))) else key.upper()


@dataclass
class MarketTables:
    """The market that the tables describe, in the fields of a request's market."""

    valuation_date: str | None = None
    rate: Any = None
    underlyings: Json = field(default_factory=dict)
    correlations: list[Json] = field(default_factory=list)
    histories: dict[str, dict[str, float | None]] = field(default_factory=dict)  # by identity
    sources: dict[str, str] = field(default_factory=dict)  # by field of a request: the cell that it came from

    def find_name(self, name: str) -> str | None:
        wanted = canonical_name(name)
        return next((known for known in self.underlyings if canonical_name(known) == wanted), None)

    def history_for(self, terms: Json, name: str | None) -> Json | None:
        """Return the part that a row's average has read, if it has begun."""
        history = self.histories.get(canonical_name(name or ONLY), {})
        start, today = terms.get("history_start"), terms.get("valuation_date", self.valuation_date)
        if not history or start is None or today is None:
            return None
        return {"prices": {day: price for day, price in history.items() if start <= day <= today}}

    def fields(self) -> Json:
        named = {name: dict(underlying) for name, underlying in self.underlyings.items()}
        for name, underlying_fields in named.items():
            if history := self.histories.get(canonical_name(name)):
                days = sorted(day for day in history if day <= (self.valuation_date or day))[-limits().max_fixings :]
                underlying_fields["past_fixings"] = {"prices": {day: history[day] for day in days}}
        given: Json = {"underlyings": named, "correlations": self.correlations if named else []}
        given |= {"valuation_date": self.valuation_date, "rate": self.rate}
        return {name: value for name, value in given.items() if value not in (None, {}, [])}
