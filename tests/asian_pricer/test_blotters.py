"""A desk's files, each held to the same trades written as requests."""

import io
import struct
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlwt

import asian_pricer
from asian_pricer import InvalidRequestError
from tests.markets import CRACK, JUNE, book, month, named_market

TODAY = {"valuation_date": "2026-12-15", "rate": 0.042}


def forward(kind, strike, start, expiry, price, volatility, greeks=()):
    option = {"type": kind, "strike": strike, "expiry": expiry, "fixings": {"calendar": "NYMEX", "start": start}}
    market = TODAY | {"futures": [{"expiry": "2030-01-01", "price": price, "volatility": volatility}]}
    return asian_pricer.price(option, market, greeks=greeks)


CALL, PUT = ("call", 70, "2027-06-01", "2027-06-30", 67, 0.35), ("put", 65, "2027-12-01", "2027-12-31", 65.4, 0.3)
WANTED = pytest.approx(10_000 * forward(*CALL).price - 25_000 * forward(*PUT).price, abs=0.05)
COLUMNS = {
    "Deal No": ("T1", "T2"),
    "C/P": ("C", "P"),
    "Strike": (70, 65),
    "Quantity": (10_000, -25_000),
    "As of": ("2026-12-15",) * 2,
    "Calendar": ("NYMEX",) * 2,
    "Period Start": ("2027-06-01", "2027-12-01"),
    "Expiry": ("2027-06-30", "2027-12-31"),
    "Futures Price": (67, 65.4),
    "Rate": (0.042,) * 2,
    "Vol": (0.35, 0.3),
}


def rows(*without, **more):
    columns = {name: cells for name, cells in (COLUMNS | more).items() if name not in without}
    return [[*columns], *map(list, zip(*columns.values(), strict=True))]


def text(table):
    return "\n".join(",".join(map(str, row)) for row in table)


@pytest.fixture
def priced(tmp_path):
    def run(trades, market=None, previous=None, **options):
        def saved(files):
            for name, content in (files or {}).items():
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            return [tmp_path / name for name in files or ()]

        content = text(trades) if isinstance(trades, list) else trades
        return asian_pricer.price_book(saved({"trades": content}), saved(market), previous=saved(previous), **options)

    return run


def xlsx(table, change=lambda sheet: None):
    workbook, output = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        workbook.active.append([None if cell == "" else cell for cell in row])
    change(workbook.active)
    workbook.save(output)
    return output.getvalue()


def formatted(code, *cells):
    return lambda sheet: [setattr(sheet[cell], "number_format", code) for cell in cells]


def xls(table, hidden=0):
    workbook, output = xlwt.Workbook(), io.BytesIO()
    sheet = workbook.add_sheet("Trades")
    for number, row in enumerate(table):
        for place, cell in enumerate(row):
            sheet.write(
                number, place, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd" if isinstance(cell, date) else "General")
            )
        sheet.row(number).hidden = number + 1 == hidden
    workbook.save(output)
    return output.getvalue()


def zipped(members):
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def ods(table, hidden=0):
    def cell(value):
        kind = 'o:value-type="string"' if isinstance(value, str) else f'o:value-type="float" o:value="{value}"'
        return f"<t:table-cell {kind}><x:p>{value}</x:p></t:table-cell>"

    shown = {True: "collapse", False: "visible"}
    body = "".join(
        f'<t:table-row t:visibility="{shown[number == hidden]}">{"".join(map(cell, row))}</t:table-row>'
        for number, row in enumerate(table, start=1)
    )
    body += (
        '<t:table-row t:number-rows-repeated="1048000"><t:table-cell t:number-columns-repeated="16384"/></t:table-row>'
    )
    spaces = (
        f'xmlns:{a}="urn:oasis:names:tc:opendocument:xmlns:{b}:1.0"'
        for a, b in zip("otx", ("office", "table", "text"), strict=True)
    )
    return zipped(
        {"content.xml": f'<o:document {" ".join(spaces)}><t:table t:name="Trades">{body}</t:table></o:document>'}
    )


def xlsb(table, hidden=0):
    """The least that [MS-XLSB] allows."""

    def record(kind, body=b""):
        return b"".join(bytes([n] if n < 128 else [n & 127 | 128, n >> 7]) for n in (kind, len(body))) + body

    def wide(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def cell(place, value):
        head = struct.pack("<II", place, 0)
        if value == "#N/A":
            return record(3, head + b"\x2a")
        return record(6, head + wide(value)) if isinstance(value, str) else record(5, head + struct.pack("<d", value))

    cells = b"".join(
        record(0, struct.pack("<IIHBBBI", at, 0, 300, 0, 16 * (at + 1 == hidden), 0, 0))
        + b"".join(map(cell, range(99), row))
        for at, row in enumerate(table)
    )
    extent = record(148, struct.pack("<4I", 0, len(table) - 1, 0, len(table[0]) - 1))
    sheets = record(143) + record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("Trades")) + record(144)
    return zipped(
        {
            "xl/workbook.bin": record(131) + sheets + record(157, bytes(26)) + record(132),
            "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" Target="worksheets/a.bin"/>'
            "</Relationships>",
            "xl/worksheets/a.bin": record(129) + extent + record(145) + cells + record(146) + record(130),
        }
    )


HEADER, FIRST, SECOND = rows()
BY_MONTH = "Period Start", "Expiry"
CLEAN = {
    "plain": rows(),
    "a side and a lot size": rows(Quantity=(10, 25), Side=("Buy", "S"), **{"Lot Size": (1000, 1000)}),
    "a sale that is negative already": rows(**{"B/S": ("B", "S")}),
    "a product's lots and calendar": rows("Quantity", "Calendar", Lots=(10, -25), Underlying=("WTI", "CL")),
    "units in headers": rows("Quantity", "Strike", **{"Volume (kb)": (10, -25), "Strike (c/bbl)": (7000, 6500)}),
    "barrels beside a lot size": rows("Quantity", Barrels=(10_000, -25_000), **{"Lot Size": (1000, 1000)}),
    "a period": rows(*BY_MONTH, Period=("Jun-27", "Z27")),
    "a month as the expiry": rows("Period Start", Expiry=("June 2027", "Dec-27")),
    "percentages typed bare": rows(Vol=(35, 30), Rate=(4.2, 4.2)),
    "a date in the title": [["Crude book as of 15 Dec 2026"], *rows("As of")],
    "totals and a footnote": [
        *rows(),
        ["Total", "", "", -15_000],
        ["", "", "", -15_000],
        ["* Source: our broker", " 9am"],
    ],
    "a counterparty named Total": rows(Counterparty=("Total", "Total")),
    "a second block": [["WTI"], HEADER, FIRST, ["Brent"], HEADER[::-1], SECOND[::-1]],
    "units in a second row": [
        HEADER,
        ["", "", "$/bbl", "kb", *[""] * 6, "%"],
        *rows(Quantity=(10, -25), Vol=(35, 30))[1:],
    ],
    "groups over the header": xlsx(
        [
            ["Deal No", "Option", "", "Quantity", "Dates", "", "Averaging", "", "Market"],
            ["", *HEADER[1:3], "", *HEADER[4:]],
            FIRST,
            SECOND,
        ],
        lambda sheet: [sheet.merge_cells(cells) for cells in ("A1:A2", "B1:C1", "D1:D2")],
    ),
    "a merged cell": xlsx(rows(Rate=(0.042, "")), lambda sheet: sheet.merge_cells("J2:J3")),
    "a suffix of %": xlsx(rows(Rate=(4.2, 4.2)), formatted('0.0"%"', "J2", "J3")),
    "dates shown as months": xlsx(
        rows("Period Start", Expiry=(datetime(2027, 6, 1), datetime(2027, 12, 1))), formatted("mmm-yy", "G2", "G3")
    ),
    "xls": xls(rows(Expiry=(date(2027, 6, 30), date(2027, 12, 31)))),
    "ods": ods(rows()),
    "xlsb": xlsb(rows()),
}


@pytest.mark.parametrize("trades", CLEAN.values(), ids=CLEAN)
def test_what_desks_write_is_read_with_no_warning(priced, trades):
    found = priced(trades)
    assert (found.totals.value, found.totals.failed, found.warnings) == (WANTED, 0, [])


@pytest.mark.parametrize(
    ("trades", "advice"),
    [
        (rows("Quantity", Menge=(10_000, -25_000)), "Menge:quantity"),
        (rows(Quantity=(10_000, 25_000), Richtung=("Buy", "Sell")), "Richtung:side"),
        (rows(Quantity=(10, -25), Faktor=(1000, 1000)), "Faktor:lot_size"),
        (rows("Period Start", Beginn=COLUMNS["Period Start"]), "Beginn:start"),
        (rows("Period Start", Monat=("Jun-27", "Dec-27")), "Monat:period"),
        (rows("Futures Price", **{"Underlying Price": (67, 65.4)}), "Underlying Price:forward"),
        (rows("Futures Price", Spot=(68, 68), Termin=(67, 65.4)), "Termin:forward"),
        (rows("Futures Price", Spot=(67, 65.4), Leihe=(0.042, 0.042)), "Leihe:dividend_yield"),
        (rows(Quantity=(10, -25), Underlying=("WTI", "WTI")), "Quantity:lots"),
        (rows(**{"Lot Size": (1000, 1000)}), "Lot Size:ignore"),
        (rows(Spread=(0.5, 0)), "Spread:ignore"),
    ],
)
def test_a_wrong_total_is_never_silent_and_the_advice_mends_it(priced, trades, advice):
    found = priced(trades)
    assert (found.totals.value != WANTED, f'"{advice}"' in " ".join(found.warnings)) == (True, True)
    assert priced(trades, columns=advice).totals.value == WANTED


@pytest.mark.parametrize(
    ("trades", "says"),
    [
        (rows(Quantity=(5, "")), "quantity is blank in row 3"),
        (rows(Status=("Live", "Cancelled")), "includes row 3"),
        (rows(Ccy=("USD", "EUR")), "mixed currencies"),
        (rows(**{"Deal No": ("T1", "T1")}), "repeated id: T1"),
        (rows(Rate=(1.5, 1.5)), "150%"),
        (rows(**{"Past Avg": (0, "")}), "past_average is 0"),
        (rows(UoM=("kb", "kb")), "says kb"),
        ([["Volumes in thousand barrels"], *rows()], 'says "thousand"'),
        (rows("Quantity", **{"Qty (bbl/d)": (500, 100)}), "Add a column of signed units"),
        (rows(Instrument=("Option", "Swap")), "says swap"),
        (rows(Vol=(35, 30), Rate=(0.2, 0.2)), "taken as 20%"),
        (rows(Barrier=(80, "")), "not priced"),
        (rows(Style=("American", "European")), "Style:exercise"),
        (rows(Strike=(7000, 65)), "one unit"),
        (xlsx(rows(), lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)), "hidden: row 3"),
        *((write(rows(), hidden=3), "hidden: row 3") for write in (xls, ods, xlsb)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_warnings(priced, trades, says):
    assert says in " ".join(priced(trades).warnings)


@pytest.mark.parametrize(
    "trades",
    [
        rows(Side=("Buy", "Buy")),
        [HEADER, FIRST, ["T 2", "", 65]],
        rows(Side=("Buy", "Verkauf")),
        rows("Quantity", Lots=(10, 25), Underlying=("WTI", "Cocoa")),
        [HEADER, FIRST, ["T2", "", 65, -25_000, *SECOND[4:]]],
        *(write(rows(Quantity=(1, "#N/A"))) for write in (xlsx, ods, xlsb)),
    ],
    ids=lambda _: "",
)
def test_a_row_that_cannot_be_trusted_fails(priced, trades):
    assert [hasattr(result, "error") for result in priced(trades).results] == [False, True]


def test_the_reply_shows_the_reading_and_keeps_what_was_carried(priced):
    found = priced(rows(Quantity=(10, 25), Side=("Buy", "Sell"), Desk=("A", "B"), **{"Lot Size": (1000, 1000)}))
    (table,), put = found.reading.tables, found.results[1]
    assert (table.columns["Futures Price"], table.carried, found.reading.defaults["exercise"]) == (
        "forward",
        ["Desk"],
        "european",
    )
    assert (put.terms["quantity"], put.terms["type"], put.columns["Side"], put.columns["Desk"]) == (
        -25_000,
        "put",
        "Sell",
        "B",
    )


def test_a_forward_has_a_futures_greeks(priced):
    found, wanted = priced(rows(Underlying=("WTI", "WTI")), greeks="all"), forward(*CALL, greeks="all").greeks
    plain = {name: own[0] if isinstance(own, list) else own for name, own in wanted.items()}
    assert found.results[0].greeks == pytest.approx(plain, rel=1e-6)
    assert found.totals.lots["WTI"]["2027-06"] == pytest.approx(10 * plain["delta"])


MARKET = named_market()
CURVES = {name: MARKET["underlyings"][name] for name in ("WTI", "ULSD")}
BLOTTER = "Underlying,Period,Lots,Type,Strike\nWTI,Jun-27,3,call,67\n42*ULSD - WTI,Sep-27,-2,call,23"
OPTIONS = [month(period="2027-06", lots=3), month(lots=-2, **CRACK)]
HISTORY = CURVES["WTI"]["past_fixings"]["prices"]


def prices(header, write):
    return "\n".join([header, *(write(name, **future) for name, own in CURVES.items() for future in own["futures"])])


def history(header, write):
    return "\n".join([header, *(write(date.fromisoformat(day), HISTORY[day]) for day in JUNE[::-1])])


def code(name, month):
    return f"{'CL' if name == 'WTI' else 'HO'}{'FGHJKMNQUVXZ'[int(month[5:]) - 1]}{month[2:4]}"


TABLES = {
    "curve.csv": prices(
        "Commodity,Month,Settle,Vol", lambda name, month, price, volatility: f"{name},{month},{price},{volatility}"
    ),
    "wti.csv": history("Date,Price", lambda day, price: f"{day},{price}"),
    "pairs.csv": ",WTI,ULSD\nWTI,1,\nULSD,85%,1",
    "rates.csv": "Tenor,Rate\n3M,4\n1Y,4",
}
OTHER_TABLES = [
    {},
    {
        "curve.csv": prices("Contract,Last", lambda name, month, price, **_: f"{code(name, month)},{price}"),
        "vols.csv": prices(
            "Contract,ATM Vol", lambda name, month, volatility, **_: f"{code(name, month)},{100 * volatility}"
        ),
    },
    {"wti.csv": history("Date,Underlying,Price", lambda day, price: f"{day},CL,{price}")},
    {
        "wti.csv": history(
            "Date;Brent;WTI;",
            lambda day, price: f"{day:%d.%m.%Y};N/A;{price};".replace(f"{price}", f"{price}".replace(".", ",")),
        )
    },
    {"wti.csv": history("observation_date,DCOILWTICO\n2027-05-31,.", lambda day, price: f"{day},{price}")},
    {
        "wti.csv": history(
            "Cushing OK Crude Oil Future Contract 1\nSource: EIA\nDay,Dollars per Barrel",
            lambda day, price: f"{day:%m/%d/%Y},{price}",
        )
    },
    {"pairs.csv": "One,Other,Correlation\nCL,ULSD,0.85"},
    {"rates.csv": "Date,Zero Rate\n2028-06-01,4%\n2027-01-01,9%\n2027-09-01,4%"},
]


@pytest.mark.parametrize("others", OTHER_TABLES)
def test_the_market_from_tables(priced, others):
    found = priced(BLOTTER, TABLES | others, valuation_date="2027-06-15", futures_decorrelation=0.2)
    assert found.totals.value == pytest.approx(book(OPTIONS, market=MARKET)["totals"]["value"], rel=1e-9)
    assert all("spot price" in warning for warning in found.warnings)


def test_a_history_serves_rows_with_their_own_prices_but_not_another_underlyings(priced):
    trades = "Underlying,Type,Strike,Period,Spot,Vol,Rate,Yield,Calendar"
    trades += "".join(f"\n{name},call,60,Jun-27,66,0.1,0,0,NYMEX" for name in ("EURUSD", "BRENT"))
    ecb = history("Date,USD,JPY,", lambda day, price: f"{day},{price},163.06,")
    found = priced(
        trades,
        {"ecb.csv": ecb},
        valuation_date="2027-06-15",
    )
    assert found.results[0].price == pytest.approx((sum(HISTORY.values()) + 11 * 66) / 21 - 60, abs=1e-6)
    assert "no price for the fixing" in found.results[1].error.detail


def test_a_rows_own_volatility_wins_and_a_bad_quote_names_its_cell(priced):
    settings = {"valuation_date": "2027-06-15", "futures_decorrelation": 0.2}
    found = priced("Underlying,Period,Type,Strike,Vol\nWTI,Jun-27,call,67,41%", TABLES, **settings)
    market = named_market()
    for future in market["underlyings"]["WTI"]["futures"]:
        future["volatility"] = 0.41
    assert found.totals.value == pytest.approx(book([month(period="2027-06")], market=market)["totals"]["value"])
    wti, crack = priced(
        BLOTTER, TABLES | {"curve.csv": TABLES["curve.csv"].replace(",2.2,", ",tbd,")}, **settings
    ).results
    assert (wti.price > 0, crack.error.errors[0].field) == (True, "curve.csv, row 11, Settle")


@pytest.mark.parametrize(
    ("others", "options", "says"),
    [
        ({"more.csv": "Underlying,Month,Price\nWTI,Jul-27,1"}, {}, "already has another price"),
        ({"data.csv": "Date,Price\n2027-06-01,1"}, {}, "these prices have no name"),
        ({"more.json": '{"underlyings": {"WTI": {"futures": 7}}}'}, {}, "a list of futures"),
        ({"notes.csv": "a,b\n1,2"}, {}, "notes.csv: no header row"),
        ({}, {"columns": "Lotz:lots"}, 'no table has the header "Lotz"'),
        ({}, {"columns": "Lots:size"}, "there is no column size"),
        ({}, {"group_by": "Desk"}, "no trade has Desk"),
    ],
)
def test_refusals(priced, others, options, says):
    with pytest.raises(InvalidRequestError, match=says):
        priced(BLOTTER, TABLES | others, valuation_date="2027-06-15", **options)


def test_an_earlier_blotter_gives_rows_their_earlier_prices(priced):
    earlier = rows(**{"Futures Price": (66, 65), "As of": ("2026-12-14",) * 2})
    found = priced(rows(), previous={"old.csv": text(earlier)}).explain
    assert (found.previous, found.volatilities, found.rates, found.other) == pytest.approx(
        (priced(earlier).totals.value, 0, 0, 0), abs=1e-6
    )
    assert found.previous + found.time == pytest.approx(priced(rows(**{"Futures Price": (66, 65)})).totals.value)


def test_earlier_files_need_only_hold_prices(priced):
    earlier = prices("Commodity,Month,Settle", lambda name, month, price, **_: f"{name},{month},{price * 0.99}")
    found = priced(BLOTTER, TABLES, {"old.csv": earlier}, valuation_date="2027-06-15")
    assert (found.explain.volatilities, found.explain.other, found.explain.note) == (
        0,
        pytest.approx(0, abs=1e-8),
        None,
    )
    assert (found.explain.prices != 0, "as of 2027-06-14" in found.warnings[0]) == (True, True)
