"""A mapping file that was written for a release still means the same. The file must never be changed."""

from pathlib import Path

import openpyxl
import pytest

import asian_pricer
from tests.support import small_desk
from tests.support.markets import flat

MAPPING = Path(__file__).parent / "f06068b.toml"
HEADER = ["Geschäft", "Book", "Kontrahent", "Ware", "Period", "Instrument", "Type", "Richtung", "Menge"]
HEADER += ["Basispreis", "Strike 2"]
ROWS = [
    ["A", "Flow", "Mesa", "Leichtöl Cushing", "May-27", "APO", "Put", "Abgabe", 100, "67,250", None],
    ["B", "Hedges", "Bank", "BRENT", "Jul-27", "Tausch", None, "Buy", 200, "70,500", None],
    ["C", "Hedges", "Bank", "WTI", "Jul-27", "Collar", None, "Buy", 300, 62, 75],
]
CONSUMERS_COLLAR = [{"type": "put", "strike": 62, "ratio": -1}, {"type": "call", "strike": 75}]
OPTIONS = {
    "A": {"type": "put", "underlying": "WTI", "period": "2027-05", "strike": 67.25, "quantity": -100, "per": "day"},
    "B": {"type": "swap", "underlying": "BRENT", "period": "2027-07", "strike": 70.5, "quantity": 200, "per": "day"},
    "C": {"structure": CONSUMERS_COLLAR, "underlying": "WTI", "period": "2027-07", "quantity": 300, "per": "day"},
}
# These dates could be month first, and these prices could be thousands.
FIXINGS = {f"2027-05-{day:02}": 67 + day / 8 for day in (3, 4, 5, 6, 7, 10, 11)}


def market(prices_of, day):
    """Return the futures of one day as the market of another, with FIXINGS up to then."""
    result = small_desk.market(prices_of) | {"valuation_date": day}
    result["underlyings"]["WTI"]["past_fixings"] = {"prices": {past: FIXINGS[past] for past in FIXINGS if past < day}}
    del result["underlyings"]["BRENT"]["past_fixings"]
    return result


def price_files(folder, header=HEADER):
    """Price the desk's files, which cannot be read as they are meant without the mapping."""

    def saved(name, text):
        (folder / name).write_text(text, "cp850")
        return folder / name

    def with_commas(table):
        return table.replace(",", ";").replace(".", ",")

    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in (("Entwurf", ROWS[:1]), ("Heute", ROWS)):
        sheet = workbook.create_sheet(title)
        sheet.append(header)
        for row in rows:
            sheet.append(row + ["x"] * (len(header) - len(row)))
    workbook.save(folder / "trades.xlsx")
    fixings = "Date,Ware,Price,Geprüft\n" + "".join(
        f"{day[-2:]}/05/2027,Leichtöl Cushing,{price:.3f},ja\n" for day, price in FIXINGS.items()
    )
    return asian_pricer.price_book(
        folder / "trades.xlsx",
        [
            saved("curve.csv", with_commas(small_desk.curve_table(small_desk.TODAY))),
            saved("fixings.csv", with_commas(fixings)),
        ],
        previous=saved("earlier.csv", with_commas(small_desk.curve_table(small_desk.YESTERDAY))),
        history=saved("history.csv", with_commas(small_desk.history_table())),
        mapping=MAPPING,
    )


def test_the_mapping_of_f06068b_gives_the_book_that_json_spells_out(tmp_path):
    spelled_out = {
        "trades": [{"id": row[0], "option": OPTIONS[row[0]], "tags": {"Book": row[1]}} for row in ROWS],
        "market": market(small_desk.TODAY, "2027-05-12"),
        "previous_market": market(small_desk.YESTERDAY, "2027-05-10"),
        "greeks": ["delta", "vega"],
        "group_by": "Book",
        "shifts": {"price": [-0.1, 0, 0.1], "volatility": [0, 0.05]},
        "history": {"prices": small_desk.HISTORY},
        "risk": {"confidence": 0.6, "es_confidence": 0.5, "window": 4, "absolute": ["WTI"]},
    }
    expected = asian_pricer.price_book(spelled_out)
    actual = price_files(tmp_path)
    assert actual.totals.priced == 3
    assert actual.warnings == []
    assert [result.id for result in actual.results] == ["A", "B", "C"]
    for part in ("valuation_date", "totals", "cash_flows", "groups", "ladder", "explain", "risk"):
        wanted = flat(expected.model_dump()[part])
        assert flat(actual.model_dump()[part]) == pytest.approx(wanted, abs=1e-6), part


def test_the_mapping_of_f06068b_is_strict(tmp_path):
    with pytest.raises(asian_pricer.InvalidRequestError, match="Zuschlag") as caught:
        price_files(tmp_path, [*HEADER, "Zuschlag"])
    assert caught.value.errors[0].field == "strict"
