"""A desk's files, each held to the same trades written as requests."""

import io
import struct
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlwt

from tests.support.blotters import CALL, COLUMNS, WANTED, forward, rows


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
        for index, cell in enumerate(row):
            sheet.write(
                number, index, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd" if isinstance(cell, date) else "General")
            )
        sheet.row(number).hidden = number + 1 == hidden
    workbook.save(output)
    return output.getvalue()


def zipped(members):
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def ods(table, hidden=0, display="true"):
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
        for a, b in zip("otxs", ("office", "table", "text", "style"), strict=True)
    )
    sheet = f'<t:table t:name="Trades" t:style-name="a">{body}</t:table>'
    style = f'<s:style s:name="a"><s:table-properties t:display="{display}"/></s:style>'
    return zipped({"content.xml": f"<o:document {' '.join(spaces)}>{style}{sheet}</o:document>"})


def xlsb(table, hidden=0):
    """The least that [MS-XLSB] allows."""

    def record(kind, body=b""):
        return b"".join(bytes([n] if n < 128 else [n & 127 | 128, n >> 7]) for n in (kind, len(body))) + body

    def wide(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def cell(index, value):
        head = struct.pack("<II", index, 0)
        if value == "#N/A":
            return record(3, head + b"\x2a")
        return record(6, head + wide(value)) if isinstance(value, str) else record(5, head + struct.pack("<d", value))

    cells = b"".join(
        record(0, struct.pack("<IIHBBBI", position, 0, 300, 0, 16 * (position + 1 == hidden), 0, 0))
        + b"".join(map(cell, range(99), row))
        for position, row in enumerate(table)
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
    "a unit in a column": rows(Quantity=(10, -25), UoM=("kb", "kb")),
    "a size for each day": rows("Quantity", **{"Qty (bbl/d)": (10_000 / 30, -25_000 / 31)}),
    "a unit beside a lot size": rows(Quantity=(10, -25), Unit=("bbl", "bbl"), **{"Lot Size": (1000, 1000)}),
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
    result = priced(trades)
    assert result.totals.value == WANTED
    assert result.totals.failed == 0
    assert result.warnings == []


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
def test_a_wrong_total_is_never_silent_and_mapping_the_named_column_fixes_it(priced, trades, advice):
    result, header = priced(trades), advice.partition(":")[0]
    assert result.totals.value != WANTED
    assert f'"{header}' in " ".join(result.warnings)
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
        ([["Volumes in thousand barrels"], *rows()], 'says "thousand"'),
        (rows("Quantity", **{"Annual Volume": (500, 100)}), '"Annual Volume". Each size was taken as 1'),
        (rows(Premium=(25_000, 2)), "premium in row 2 was taken as per unit"),
        (rows("Futures Price", Underlying=("EURUSD",) * 2, Spot=(67, 65.4)), "rows 2, 3 has no foreign rate"),
        (rows(Model=("Bachelier", "")), "that of row 2 is tiny"),
        ([["Hedges", "Sep", "Oct", "Nov"], *[["x", 1, 2, 3]] * 3, *rows()], "row 1 to 4 were not read"),
        (rows(Vol=(35, 30), Rate=(0.2, 0.2)), "taken as 20%"),
        (rows(Rebate=(2, "")), 'row 2 is not in the total: "Rebate"'),
        (rows(Settlement=("2027-07-08", "2028-01-07")), '"Settlement"'),
        (rows(Style=("American", "European")), '"Style"'),
        (rows(Strike=(7000, 65)), "one unit"),
        (xlsx(rows(), lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)), "hidden: row 3"),
        (ods(rows(), display="false"), "hidden sheet Trades"),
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
        rows(Barrier=("", 50)),
        rows(Instrument=("Option", "Swap")),
        rows(Instrument=("APO", "Swaption")),
        rows(Underlying=("WTI", "WTI"), Currency=("USD", "EUR")),
        rows(Underlying=("WTI", "WTI"), Unit=("bbl", "t")),
        rows(Pricing=("Average", "Penultimate")),
        rows(**{"Call Strike": ("", 80)}),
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
    result = priced(rows(Quantity=(10, 25), Side=("Buy", "Sell"), Desk=("A", "B"), **{"Lot Size": (1000, 1000)}))
    (table,), put = result.reading.tables, result.results[1]
    assert table.columns["Futures Price"] == "forward"
    assert table.carried == ["Desk"]
    assert result.reading.defaults["exercise"] == "european"
    assert put.terms["quantity"] == -25_000
    assert put.terms["type"] == "put"
    assert put.columns["Side"] == "Sell"
    assert put.columns["Desk"] == "B"


def test_a_forward_has_a_futures_greeks(priced):
    result, expected = priced(rows(Underlying=("WTI", "WTI")), greeks="all"), forward(*CALL, greeks="all").greeks
    plain = {name: value[0] if isinstance(value, list) else value for name, value in expected.items()}
    assert result.results[0].greeks == pytest.approx(plain, rel=1e-6)
    assert result.totals.lots["WTI"]["2027-06"] == pytest.approx(10 * plain["delta"])


def test_a_failed_row_is_described_in_the_terms_of_its_file(priced):
    table = [["Type", "Strike", "Expiry", "Fixings", "Spot", "Rate", "Vol"], ["call", 100, 1, "", 100, 0.05, 0.3]]
    expected = "trades, row 2, Fixings: the row does not say when it fixes; add a column period, fixings or calendar"
    assert priced(table).results[0].error.detail == expected
