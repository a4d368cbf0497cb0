"""What a blotter's rows ask of their market."""

from collections.abc import Iterable

from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.market.requirements import Demand, model_in
from asian_pricer.io.tables.instrument_words import read_instrument
from asian_pricer.io.tables.vendor_names import currency_pair
from asian_pricer.schema.reply import Json


def add_blotters(demand: Demand, blotters: Iterable[Blotter], market: Json) -> Demand:
    """Add the underlyings and the exchange rates that these blotters read, and return the whole."""

    def add_row(row: Json) -> None:
        name = row.get("underlying")
        instruments = (read_instrument(row.get(column)) or {} for column in ("type", "instrument"))
        is_linear = any(instrument.get("kind") in ("swap", "future", "forward") for instrument in instruments)
        model = row.get("model", model_in(market, name))
        demand.add(name, model, reads_volatility=not (is_linear or "own_volatility" in row))
        if "conversion" in row:
            demand.add(row["conversion"], model)
            demand.paid_in.update((currency_pair(row["conversion"]) or ())[1:])

    for terms in (blotter.written for blotter in blotters):
        shown = ("underlying", "conversion", "model", "type", "instrument")
        terms.apply(add_row, shown, {"own_volatility": terms.given("volatility")})
    return demand


def has_own_prices_by_file(blotters: Iterable[Blotter]) -> dict[str, bool]:
    """Return whether each file that holds trades has some with prices of their own."""
    by_file: dict[str, bool] = {}
    for blotter in blotters:
        file = blotter.table.sheet.file
        by_file[file] = by_file.get(file, False) or bool(blotter.column_indices.keys() & {"spot", "forward"})
    return by_file
