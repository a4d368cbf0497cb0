"""What a book's trades ask of its market, so that the rest of an exchange's file need not be read."""

from dataclasses import dataclass, field
from typing import Any

from asian_pricer.core.columns import distinct_values
from asian_pricer.io.market.spreads import read_spread
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.reply import Json

UNNAMED = ""


@dataclass
class Demand:
    """Each set holds canonical names, and UNNAMED for a trade that names no underlying."""

    written: set[str] = field(default_factory=set)  # the underlyings, as the trades write them
    names: set[str] = field(default_factory=set)
    normal: set[str] = field(default_factory=set)  # those whose volatility a trade reads under Bachelier's model
    lognormal: set[str] = field(default_factory=set)
    paid_in: set[str] = field(default_factory=set)  # the currencies that trades are converted to

    def add(self, underlying: Any, model: Any, *, reads_volatility: bool = True) -> None:
        legs = [*underlying] if isinstance(underlying, dict) else [name for name, _ in read_spread(str(underlying))]
        whole = [underlying] if isinstance(underlying, str) else [] if legs else [UNNAMED]
        self.written |= {*map(str, legs or whole)} - {UNNAMED}
        self.names |= (names := {canonical_name(str(name)) for name in (*legs, *whole)})
        if reads_volatility:
            (self.normal if str(model).lower() == "bachelier" else self.lognormal).update(names)

    def wants(self, name: str) -> bool:
        """Return whether any trade may read this underlying."""
        return UNNAMED in self.names or not self.names or canonical_name(name) in self.names

    def is_normal(self, name: str) -> bool:
        """Return whether an underlying's volatilities are in units of its price."""
        names = {canonical_name(name), UNNAMED}
        return bool(names & self.normal) and not names & self.lognormal

    def add_json_trades(self, trades: TradeTable, market: Json) -> "Demand":
        for template in distinct_values(trades.templates):
            if option := template.option:
                name = option.get("underlying")
                model = model_in(market | template.market, name)
                self.add(name, model, reads_volatility=option.get("type") not in ("swap", "future"))
                if isinstance(option.get("conversion"), dict):
                    self.add(option["conversion"].get("underlying"), model)
        return self


def model_in(market: Json, name: Any) -> Any:
    """Return the name of an underlying's model in a JSON market, or None."""
    named = market.get("underlyings")
    underlying = named.get(name) if isinstance(named, dict) and isinstance(name, str) else None
    model = (underlying.get("model") if isinstance(underlying, dict) else None) or market.get("model")
    return model.get("name") if isinstance(model, dict) else None
