"""Instruments, sizes and periods as desks write them, each held to the same trade written as a request."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from asian_pricer import InvalidRequestError
from asian_pricer.core.budget import Budget
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.portfolio.driver import price_book
from asian_pricer.schema.book_request import FileOptions
from tests.support.blotters import text
from tests.support.markets import book, curve, named_market

MARKET = named_market()
MARKET["underlyings"] |= {"GASOIL": curve(7, 640), "NG": curve(7, 3.5)}
MARKET["correlations"].append({"between": ["GASOIL", "BRENT"], "value": 0.85})
ROW = {"Underlying": "WTI", "Period": "Q4-27"}
OPTION = {"underlying": "WTI", "period": "2027-Q4"}
PUT, AS_PUT = {"Type": "Put", "Strike": 60}, {"type": "put", "strike": 60}
ON_A_CONTRACT = {"period": None, "contract": "2027-12"}


def legs(*parts):
    return {"structure": [{"type": kind, "strike": strike, "ratio": ratio} for ratio, kind, strike in parts]}


def read(rows, **options):
    headers = [*dict.fromkeys(name for row in rows for name in row)]
    table = text([headers, *([f'"{row.get(name, "")}"' for name in headers] for row in rows)])
    files = [InputFile("trades.csv", table.encode()), InputFile("market.json", MARKET)]
    return price_book(read_book(files, FileOptions(**options)), Budget())


def present(fields):
    return {name: value for name, value in fields.items() if value is not None}


COLLAR, MIRROR = legs((1, "put", 60), (-1, "call", 76)), legs((-1, "put", 60), (1, "call", 76))
THREE_WAY = legs((-1, "put", 50), (1, "put", 60), (-1, "call", 76))
WRITTEN = [
    (PUT | {"Instrument": "TAPO"}, AS_PUT),
    ({"Instrument": "Asian Put", "Strike": 60}, AS_PUT),
    ({"Type": "Swap", "Fixed Price": 66, "Side": "Sell"}, {"type": "swap", "strike": 66, "quantity": -1}),
    ({"Instrument": "Swaps", "Swap Price": 66, "Volume": 5}, {"type": "swap", "strike": 66, "quantity": 5}),
    (
        {"Instrument": "Future", "Period": "CLZ27", "Underlying": None, "Trade Price": 66, "Lots": 2},
        ON_A_CONTRACT | {"type": "future", "strike": 66, "lots": 2},
    ),
    (PUT | {"Instrument": "Listed Option", "Period": "Dec-27"}, AS_PUT | ON_A_CONTRACT | {"exercise": "american"}),
    (PUT | {"Instrument": "European", "Period": "Dec-27"}, AS_PUT | ON_A_CONTRACT),
    (PUT | {"Instrument": "Collar", "Call Strike": 76}, COLLAR),
    ({"Instrument": "Costless Collar", "Type": "Call", "Strike": 76, "Strike 2": 60}, MIRROR),
    ({"Sold Put": 50, "Floor": 60, "Ceiling": 76, "Volume": 1}, THREE_WAY),
    ({"Instrument": "Collar", "Sold Put": 60, "Bought Call": 76}, MIRROR),
    (
        {"Instrument": "3-Way", "Type": "Call", "Strike": 50, "Strike 2": 60, "Strike 3": 76},
        legs((-1, "put", 50), (1, "call", 60), (-1, "call", 76)),
    ),
    ({"Instrument": "Put Spread", "Strike": 50, "Strike 2": 60}, legs((1, "put", 60), (-1, "put", 50))),
    ({"Type": "Call Spread", "Strike": 76, "Strike 2": 70}, legs((1, "call", 70), (-1, "call", 76))),
    ({"Instrument": "Straddle", "Strike": 66}, legs((1, "call", 66), (1, "put", 66))),
    ({"Instrument": "Strangle", "Strike": 60, "Strike 2": 76}, legs((1, "put", 60), (1, "call", 76))),
    ({"Sold Put": 60, "Volume": 7}, AS_PUT | {"quantity": -7}),
    (PUT | {"Total Volume": 900}, AS_PUT | {"quantity": 300}),
    (PUT | {"Daily Volume": 10}, AS_PUT | {"quantity": 10, "per": "day"}),
    (PUT | {"Volume (MBbls)": 2}, AS_PUT | {"quantity": 2000}),
    (PUT | {"Volume": 2, "Unit": "kb/d"}, AS_PUT | {"quantity": 2000, "per": "day"}),
    (PUT | {"Quantity": 2, "Units": "lots"}, AS_PUT | {"quantity": 2000}),
    (PUT | {"Quantity": 2, "Quantity Frequency": "PerCalendarDay"}, AS_PUT | {"quantity": 2, "per": "day"}),
    (
        {"Underlying": "Heating Oil", "Type": "Put", "Strike ($/bbl)": 84, "Volume (bbl)": 10},
        {"underlying": "ULSD", "type": "put", "strike": 2, "quantity": 420},
    ),
    (
        {"Underlying": "ICE Gas Oil", "Type": "Put", "Strike": 600, "Barrels": 745},
        {"underlying": "GASOIL", "type": "put", "strike": 600, "quantity": 100},
    ),
    (
        {"Underlying": "ULSD-WTI", "Type": "Call", "Strike": 23, "Lots": 1},
        {"underlying": {"ULSD": 42, "WTI": -1}, "type": "call", "strike": 23, "quantity": 1000},
    ),
    (
        {"Underlying": "GASOIL/7.45 - Brent", "Type": "Call", "Strike": 12},
        {"underlying": {"GASOIL": 1 / 7.45, "BRENT": -1}, "type": "call", "strike": 12},
    ),
    (
        {"Underlying": "Henry Hub", "Type": "Put", "Strike": 3, "Pricing": "Last Day"},
        {"underlying": "NG", "type": "put", "strike": 3, "fixings": {"last_days": 1}},
    ),
    (PUT | {"Period": "Nov27-Jan28"}, AS_PUT | {"period": "2027-11/2028-01"}),
    (PUT | {"Period": None, "Start": "2027-10-01", "Expiry": "2027-12-31", "Settlement": "Monthly"}, AS_PUT),
    (
        PUT | {"Period": "Balmo", "Trade Date": "2027-06-10"},
        AS_PUT | {"period": None, "expiry": "2027-06-30", "fixings": {"start": "2027-06-10"}},
    ),
    (PUT | {"Margining": "Futures-style"}, AS_PUT | {"margining": "futures"}),
]


@pytest.mark.parametrize(("row", "option"), WRITTEN, ids=lambda fields: " ".join(map(str, fields.values()))[:50])
def test_a_row_is_the_trade_that_it_says(row, option):
    summary = read([present(ROW | row)]).summary.model_dump(exclude_none=True)
    (expected,) = book([present(OPTION | option)], market=MARKET)["results"]
    assert summary["totals"]["value"] == pytest.approx(expected["value"], rel=1e-9)
    assert summary["warnings"] == []


@pytest.mark.parametrize(("hedger", "sign"), [("producer", 1), ("consumer", -1), (None, 1)])
def test_the_hedger_gives_collars_and_swaps_their_direction(hedger, sign):
    priced = read(
        [ROW | {"Instrument": "Collar", "Floor": 60, "Ceiling": 76}, ROW | {"Instrument": "Swap", "Swap": 66}],
        hedger=hedger,
    )
    collar, swap = (
        result["value"]
        for result in book([OPTION | COLLAR, OPTION | {"type": "swap", "strike": 66}], market=MARKET)["results"]
    )
    assert priced.results.values.tolist() == pytest.approx([sign * collar, -sign * swap if hedger else swap])
    assert [("row 2" in warning, "row 3" in warning) for warning in priced.summary.warnings] == (
        [] if hedger else [(True, False), (False, True)]
    )


@pytest.mark.parametrize(
    ("row", "says"),
    [
        (PUT | {"Instrument": "Collar"}, "a collar has 2 strikes"),
        (PUT | {"Instrument": "Option on Swap"}, "is not priced here"),
        (PUT | {"Instrument": "Call Spread", "Strike 2": 70}, "the instrument says otherwise"),
        ({"Instrument": "Collar", "Floor": 76, "Ceiling": 60}, "do not fit this collar"),
        (PUT | {"Period": "Winter 27"}, "Nov27-Mar28"),
        (PUT | {"Period": "HOZ27"}, "a contract of ULSD"),
        (PUT | {"Instrument": "Listed"}, "give each month a row"),
        (PUT | {"Underlying": "Dated Brent"}, "the market has no Dated Brent"),
        (PUT | {"Underlying": "WTI-NG"}, "different units"),
        (PUT | {"Volume (bbl/d)": 5, "Per": "Month"}, "differ on what the size is for"),
        (PUT | {"Period": "", "Start": "2027-10-15", "Expiry": "2027-12-31", "Settlement": "Monthly"}, "whole months"),
    ],
)
def test_a_row_that_is_not_understood_fails_alone(row, says):
    errors = read([ROW | PUT, ROW | row]).results.labels["error"].tolist()
    assert errors[0] is None
    assert says in errors[1]["detail"]


@pytest.mark.parametrize("header", ["Annual Volume", "Volume (mb/d)", "Strike %", "Side (Counterparty)", "T", "Upper"])
def test_a_header_is_read_with_all_its_words_or_is_reported(header):
    rows = [ROW | PUT | {header: 3}]
    assert f'"{header}"' in read(rows).summary.warnings[0]
    assert read(rows, columns=f"{header}:ignore").summary.warnings == read(rows, group_by=header).summary.warnings == []
    with pytest.raises(InvalidRequestError, match="strict: These columns were not read"):
        read(rows, strict=True)


@pytest.mark.parametrize("columns", ["Daily Menge:quantity", "Daily Menge:quantity (bbl/d)"])
def test_mapping_a_header_keeps_the_words_that_are_understood(columns):
    mapped, expected = (
        read([ROW | PUT | {"Daily Menge": 10}], columns=columns),
        read([ROW | PUT | {"Daily Volume": 10}]),
    )
    assert mapped.summary.totals == expected.summary.totals


MAPPING = """
hedger = "consumer"
[columns]
Richtung = "side"
Menge = "quantity (bbl/d)"
"Not in this file" = "ignore"
[values.side]
Verkauf = "sell"
[values]
Zaun = "collar"
[names]
Sweet = "WTI"
[options]
strict = true
"""


def test_a_mapping_settles_a_desks_layout(tmp_path):
    row = {
        "Underlying": "Sweet",
        "Period": "Q4-27",
        "Instrument": "Zaun",
        "Floor": 60,
        "Cap": 76,
        "Richtung": "Verkauf",
        "Menge": 4,
    }
    (tmp_path / "desk.toml").write_text(MAPPING)
    value = asian_pricer.price_book([row], MARKET, mapping=tmp_path / "desk.toml").totals.value
    assert value == pytest.approx(
        book([OPTION | MIRROR | {"quantity": -4, "per": "day"}], market=MARKET)["totals"]["value"]
    )


@pytest.mark.parametrize(
    ("mapping", "field"),
    [
        ("[", "mapping"),
        ("colums = 1", "mapping.colums"),
        ("[columns]\nA = 1", "mapping.columns.a"),
        ("[values.sid]", "mapping.values"),
    ],
)
def test_a_bad_mapping_names_its_entry(mapping, field):
    with pytest.raises(InvalidRequestError) as raised:
        read([ROW | PUT], mapping=mapping)
    assert raised.value.errors[0].field.lower() == field


def test_each_result_says_how_it_was_understood():
    rows = [
        {"Underlying": "WTI", "Period": "Q3-27", "Side": "Sell", "Volume": 30_000, "Type": "Call", "Strike": 78},
        ROW
        | {
            "Side": "Buy",
            "Volume": 500,
            "Unit": "bbl/d",
            "Instrument": "Collar",
            "Type": "Put",
            "Strike": 76,
            "Strike 2": 60,
        },
        ROW | {"Period": "Dec-27", "Side": "Buy", "Volume": 6, "Unit": "lots", "Instrument": "Future", "Strike": 65.9},
    ]
    assert read(rows).descriptions.tolist() == [
        "Sell 30,000 bbl a month, WTI Q3-27 78 average price call",
        "Buy 500 bbl a day, WTI Q4-27 60/76 average price collar (the buyer has the put)",
        "Buy 6 lots, WTI Dec-27 65.9 future",
    ]
    (result,) = book([OPTION | AS_PUT | {"underlying": {"ULSD": 42, "WTI": -1}, "period": "2027-09"}], market=MARKET)[
        "results"
    ]
    assert result["description"] == "Buy 1, 42*ULSD - WTI Sep-27 60 average price put"


# Ways to write one monthly size in barrels for a quarter of 92 days: a header, a cell's multiple, and a unit cell.
SIZE_LAYOUTS = [
    ("Quantity", 1, None),
    ("Total Volume", 3, None),
    ("Volume (kb)", 1e-3, None),
    ("Gallons", 42, None),
    ("Lots", 1e-3, None),
    ("Qty", 1e-3, "lots"),
    ("Volume", 42, "gal/month"),
    ("Total Qty (000s)", 3e-3, "bbl"),
    ("Annual Volume", 12, None),
    ("Menge", 1, None),
    ("Volume (cargoes)", 1e-5, None),
    ("Amount", 1, "bbl"),
]
KINDS = {
    "APO": ([60], AS_PUT),
    "Swap": ([66], {"type": "swap", "strike": 66}),
    "Collar": ([60, 76], COLLAR),
    "Three-way": ([50, 60, 76], THREE_WAY),
}


@settings(max_examples=150)
@given(
    trades=st.lists(st.tuples(st.sampled_from([*KINDS]), st.sampled_from([-3000, 2000, 7000])), min_size=1, max_size=5),
    size=st.sampled_from(SIZE_LAYOUTS),
    side=st.sampled_from([None, "Buy/Sell", "Direction", "Richtung"]),
    instrument=st.sampled_from(["Instrument", "Contract Type", "Structure", "Geschäft"]),
    strikes=st.sampled_from([("Strike", "Strike 2", "Strike 3"), ("K1", "K2", "K3"), ("Strike", "Upper", "Top")]),
    period=st.sampled_from(["Q4-27", "4Q27", "Oct-Dec 2027", "2027-10/2027-12"]),
    name=st.sampled_from(["WTI", "CL", "NYMEX WTI", "wti crude"]),
    shuffle=st.randoms(use_true_random=False),
)
def test_any_layout_gives_the_json_books_total_or_says_why_not(
    trades, size, side, instrument, strikes, period, name, shuffle
):
    header, multiple, unit = size
    rows = []
    for kind, quantity in trades:
        cells = {
            "Commodity": name,
            "Period": period,
            instrument: kind,
            "Put/Call": "" if kind == "Swap" else "Put",
            "Trader": "A",
        }
        cells |= {header: f"{(abs(quantity) if side else quantity) * multiple:.10g}", "Unit": unit}
        cells |= dict(zip(strikes, KINDS[kind][0], strict=False)) | (
            {side: "Sell" if quantity < 0 else "Buy"} if side else {}
        )
        rows.append(dict(shuffle.sample([*present(cells).items()], len(present(cells)))))
    summary = read(rows, decimal="point").summary.model_dump(exclude_none=True)
    expected = book([OPTION | KINDS[kind][1] | {"quantity": quantity} for kind, quantity in trades], market=MARKET)
    is_known = (
        SIZE_LAYOUTS.index(size) < 8
        and side != "Richtung"
        and instrument in ("Instrument", "Contract Type")
        and "Upper" not in strikes
    )
    if is_known or not (summary["warnings"] or summary["totals"]["failed"]):
        assert summary["totals"]["value"] == pytest.approx(expected["totals"]["value"], rel=1e-9)
        assert summary["warnings"] == []


def test_thousands_beside_decimal_commas_are_warned_of(priced):
    header, terms = "id;type;strike;expiry;fixings;spot;rate;vol;quantity\n", "call;100,5;1;12;100;5%;30%"
    mixed, uniform = (f"{header}A;{terms};10,000\nB;{terms};{size}\n" for size in ("500", "500,000"))
    (warning,) = priced(mixed).warnings
    assert warning.startswith('In row 2, a size such as "10,000" was read with a decimal comma')
    assert priced(uniform).warnings == priced(mixed, decimal="comma").warnings == []
