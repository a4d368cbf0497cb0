"""Settles what a blotter's rows say in more than one way: their instruments, dates, sizes and prices."""

from dataclasses import replace

from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.blotter.date_terms import settle_dates
from asian_pricer.io.blotter.instrument_terms import settle_instruments
from asian_pricer.io.blotter.size_terms import settle_sizes
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.market.markets import MarketTables


def settle_terms(blotter: Blotter, market: MarketTables, hedger: str | None) -> TermTable:
    """Return the rows as they are to be priced. Whatever had to be assumed is added to the blotter's warnings."""
    written = blotter.written
    terms = replace(written, columns={name: column for name, column in written.columns.items() if name != "id"})
    settle_instruments(terms, blotter, hedger)
    settle_dates(terms, market)
    settle_sizes(terms, blotter, market)
    _settle_prices(terms)
    return terms


def _settle_prices(terms: TermTable) -> None:
    """Keep one of a row's forward and its spot.

    A forward wins over a spot, unless the spot has its yield.
    """
    if "forward" in terms:
        terms.clear("forward", terms.given("spot") & terms.given("dividend_yield"))
        for name in ("spot", "dividend_yield"):
            terms.clear(name, terms.given("forward"))
