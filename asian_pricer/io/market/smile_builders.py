"""One expiry's quotes of volatility, while their tables are being read."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.messages import Message
from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.pillars import Pillar
from asian_pricer.schema.reply import Json

AT_THE_MONEY = Pillar("values", "atm")


class Strike(NamedTuple):
    level: float
    is_moneyness: bool = False
    type: str | None = None  # of the option that was quoted, in a chain


@dataclass
class SmileDraft:
    source: str
    conventions: Json = field(default_factory=dict)
    quotes: dict[Pillar | Strike, float] = field(default_factory=dict)
    fault: CellError | None = None

    def add(self, point: Pillar | Strike | CellError, value: Any, source: str) -> None:
        if isinstance(point, CellError) or isinstance(value, CellError):
            self.fail(point if isinstance(point, CellError) else value, source)
        elif self.quotes.setdefault(point, value) != value:
            self.fail(Message("repeated_value", "this already has another volatility; keep one"), source)

    def fail(self, message: Message, source: str) -> None:
        """Record the smile's first fault, and its cell."""
        if self.fault is None:
            self.fault, self.source = CellError.of(message), source

    def finish(self, price: Any) -> tuple[Any, str]:
        """Return the smile as a request gives it, or else what is wrong with it; and its first or faulty cell."""
        strikes = {point: value for point, value in self.quotes.items() if isinstance(point, Strike)}
        deltas = {point: value for point, value in self.quotes.items() if isinstance(point, Pillar)}
        if strikes and deltas:
            self.fail(
                Message("conflicting_fields", "this smile has both strikes and deltas; give every quote the same"),
                self.source,
            )
        if self.fault:
            return self.fault, self.source
        if strikes:
            return _by_strike(strikes, price if type(price) in (float, int) else 1.0), self.source
        if all(point.field == "values" for point in deltas):
            return {"deltas": [point.delta for point in deltas], "values": [*deltas.values()]}, self.source
        return _from_skews(deltas), self.source


def _by_strike(quotes: dict[Strike, float], price: float) -> Json:
    """Return the quotes as a smile by strike.

    Where a chain quotes both a call and a put, the one that is out of the money counts.
    """
    by_level: dict[float, float] = {}
    for point, value in quotes.items():
        level = point.level * price if point.is_moneyness else point.level
        if level not in by_level or (point.type == "call") == (level >= price):
            by_level[level] = value
    return {"strikes": [*by_level], "values": [*by_level.values()]}


def _from_skews(quotes: dict[Pillar, float]) -> Json | CellError:
    atm = quotes.pop(AT_THE_MONEY, None)
    sizes, fields = sorted({point.delta for point in quotes}), sorted({point.field for point in quotes})
    if (
        atm is None
        or len(quotes) != 2 * len(sizes)
        or len(fields) != 2
        or "risk_reversals" not in fields
        or "values" in fields
    ):
        return CellError("invalid_smile", "give ATM, and at each delta a risk reversal and a butterfly or strangle")
    return {"atm": atm, "deltas": sizes} | {name: [quotes[Pillar(name, size)] for size in sizes] for name in fields}


def borrow_skews(smiles: list[tuple[float, SmileDraft]]) -> None:
    """Give each smile that is only at the money its neighbours' spreads over that, linear in time between them."""
    middles: tuple[Pillar | Strike, ...] = (AT_THE_MONEY, Strike(1.0, is_moneyness=True))
    skews: dict[Pillar | Strike, list[tuple[float, float]]] = {}
    for years, smile in sorted(smiles, key=lambda pair: pair[0]):
        if (middle := next(filter(None, map(smile.quotes.get, middles)), None)) is not None:
            for point, value in smile.quotes.items():
                if point not in middles and not (isinstance(point, Strike) and not point.is_moneyness):
                    skews.setdefault(point, []).append((years, value - middle * _is_whole(point)))
    for years, smile in smiles:
        if len(smile.quotes) == 1 and (only := next(iter(smile.quotes))) in middles:
            middle = smile.quotes[only]
            for point, by_time in skews.items():
                if type(point) is type(only):
                    times, spreads = zip(*by_time, strict=True)
                    smile.quotes[point] = float(np.interp(years, times, spreads)) + middle * _is_whole(point)


def _is_whole(point: Pillar | Strike) -> bool:
    """Return whether a point's quote is a volatility, rather than a difference of volatilities."""
    return isinstance(point, Strike) or point.field == "values"
