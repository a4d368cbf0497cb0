"""Volatilities that vary with the strike, as desks quote them."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from asian_pricer.core.fields import (
    FIRST_FAULT,
    AnyCase,
    Flag,
    Number,
    Positive,
    Strict,
    Time,
    at_most,
    word_or_value,
)

_Quotes = FIRST_FAULT, Field(min_length=1), at_most("max_smile_quotes", "quotes")
_Numbers = Annotated[list[Number], *_Quotes]
_Delta = Annotated[
    Annotated[Literal["atm"], AnyCase, Tag("<word>")] | Annotated[Number, Tag("<value>")], Discriminator(word_or_value)
]


class SmileQuotes(Strict):
    """Give `values` with `strikes` or `deltas`; or `atm`, `deltas`, `risk_reversals`, and `butterflies` or
    `strangles`. Between strikes the volatility is linear, and outside them flat.
    """

    strikes: _Numbers | None = None
    deltas: Annotated[list[_Delta], *_Quotes] | None = None
    """A negative one is a put's. `atm` is delta-neutral."""
    values: Annotated[list[Positive], *_Quotes] | None = None
    atm: Positive | None = None
    risk_reversals: _Numbers | None = None
    """The call's volatility less the put's, at each delta."""
    butterflies: _Numbers | None = None
    """The mean of the call's and the put's volatility, less `atm`."""
    strangles: _Numbers | None = None
    """Brokers': the pair is struck and priced at the one volatility `atm` + this."""


class DatedSmile(SmileQuotes):
    """The quotes of one expiry."""

    at: Time
    delta: Annotated[Literal["forward", "spot"], AnyCase] | None = None
    """In place of the surface's, as where long tenors are quoted by forward delta."""
    premium_adjusted: Flag | None = None


class Smiles(Strict):
    """A spot's smiles, in order of expiry. Between them total variance is linear."""

    smiles: Annotated[list[DatedSmile], FIRST_FAULT, Field(min_length=1), at_most("max_futures", "smiles")]
    delta: Annotated[Literal["forward", "spot"], AnyCase] = "forward"
    premium_adjusted: Flag = False
    """As where the premium is paid in the base currency."""
