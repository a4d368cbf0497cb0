"""Stress scenarios, a history of the market, and the settings of value at risk."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from asian_pricer.core.fields import FIRST_FAULT, Count, Date, Number, Strict, at_most, shape_of
from asian_pricer.schema.option import Name
from asian_pricer.schema.periods import PeriodText

Quotes = float | dict[str, float | None] | None
_Contracts, _Names = at_most("max_futures", "contracts"), at_most("max_underlyings", "underlyings")
_Month = Annotated[str, Field(max_length=40)]  # each distinct one is read once, when the moves are taken
_Quotes = Annotated[
    Annotated[Number | None, Tag("<one>")] | Annotated[dict[_Month, Number | None], _Contracts, Tag("<by month>")],
    Discriminator(shape_of("<by month>", "<one>")),
]
_Series = Annotated[dict[Name, Annotated[dict[Date, _Quotes], at_most("max_fixings", "dates")]], _Names]
_Rise = Annotated[Number, Field(gt=-1, le=100)]
_PriceMove = Annotated[
    Annotated[_Rise, Tag("<one>")] | Annotated[dict[PeriodText, _Rise], _Contracts, Tag("<by month>")],
    Discriminator(shape_of("<by month>", "<one>")),
]
_VolatilityMove = Annotated[
    Annotated[Number, Tag("<one>")] | Annotated[dict[PeriodText, Number], _Contracts, Tag("<by month>")],
    Discriminator(shape_of("<by month>", "<one>")),
]
_Confidence = Annotated[Number, Field(ge=0.5, lt=1)]


class NamedScenario(Strict):
    """An instant move of the market. Each move is by underlying and perhaps by month, or one number for all."""

    name: Name
    price: Annotated[
        Annotated[_Rise, Tag("<all>")] | Annotated[dict[Name, _PriceMove], _Names, Tag("<by name>")],
        Discriminator(shape_of("<by name>", "<all>")),
    ] = 0.0
    """In proportion: {"WTI": -0.2, "BRENT": {"2027-09": -0.15}}."""
    volatility: Annotated[
        Annotated[Number, Tag("<all>")] | Annotated[dict[Name, _VolatilityMove], _Names, Tag("<by name>")],
        Discriminator(shape_of("<by name>", "<all>")),
    ] = 0.0
    """Added: 0.1 takes 30% to 40%."""


NamedScenarios = Annotated[list[NamedScenario], FIRST_FAULT, Field(min_length=1), at_most("max_scenarios", "scenarios")]


class History(Strict):
    """Past quotes by underlying and date: one number for a spot, and otherwise one for each contract month."""

    prices: Annotated[_Series, Field(min_length=1)]
    volatilities: _Series = {}  # noqa: RUF012


class RiskSettings(Strict):
    """How value at risk is taken from a history."""

    confidence: _Confidence = 0.99
    es_confidence: _Confidence = 0.975
    """Of the expected shortfall."""
    window: Count | None = None
    """The latest so many moves; by default all."""
    absolute: Annotated[list[Name], _Names] = []  # noqa: RUF012
    """The underlyings whose prices move by differences, rather than in proportion."""
