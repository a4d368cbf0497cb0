"""Books, as JSON and as the files that people save."""

import csv
import io
import json
import subprocess
import sys
import zipfile
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pyarrow as pa
import pytest

import asian_pricer
from asian_pricer.io.results.formats import FORMATS
from tests.support import desks
from tests.support.trades import FUTURES, MARKET, OPTION, price, trade

HEADER = "id,type,strike,expiry,spot,rate,volatility,fixings,quantity,valuation_date,note"
CLEAN = f"""{HEADER}
A,call,1250,2027-06-30,1300.5,0.05,0.3,12,1500,2027-01-04,Zoë
B,put,95.5,2027-04-03,100,0.035,0.25,continuous,-2,2027-01-04,René
"""
WANTED = [
    1500 * price(strike=1250, expiry="2027-06-30", spot=1300.5, valuation_date="2027-01-04"),
    -2
    * price(
        type="put",
        strike=95.5,
        expiry="2027-04-03",
        rate=0.035,
        volatility=0.25,
        fixings={"continuous": True},
        valuation_date="2027-01-04",
    ),
]


def changed(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def dates(first, second, today):
    return changed("2027-06-30", first, "2027-04-03", second, "2027-01-04", today)


def workbook(*sheets, formats=()):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Desk {number}")
        for row in rows:
            sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


TYPED_ROWS = [
    HEADER.replace("volatility", "Vol %").split(","),
    ["A", "C", 1250, datetime(2027, 6, 30), 1300.5, 0.05, 0.3, 12, 1500, date(2027, 1, 4), "Zoë"],
    ["B", "P", "95.5", 46480, 100, "3.5%", 0.25, "Continuous", -2, "4 Jan 2027", "René"],
]
PERCENT_CELLS = (("G2", "0%"), ("G3", "0%"))
SEMICOLONS = changed(",", ";", ".", ",")
FILES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": changed(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": changed("\n", "\r\n").encode("cp1252"),
    "old Mac lines": changed("\n", "\r"),
    "semicolons and decimal commas": SEMICOLONS,
    "and thousands": changed("1250", "1.250", "1300,5", "1 300,5", "1500", "1.500", text=SEMICOLONS),
    "Excel's separator line": "sep=;\n" + SEMICOLONS,
    "a title and empty rows": "Asian book, desk 7\n\n" + changed("\nB", "\n,,,\n\nB") + "\n\n",
    "a repeated header": changed("\nB", f"\n{HEADER}\nB"),
    "synonyms": changed(
        HEADER,
        " Trade ID ,C/P,Strike Price,MATURITY,Spot,Rate, Vol ,Fixings,Qty,Valuation Date,note",
        "call",
        "C",
        "put",
        "p",
    ),
    "percentages": changed("0.05", "5%", "0.3,", "30 %,", "0.035", "3.5%"),
    "a percent header": changed("volatility", "vol (%)", "0.3,", "30,", "0.25", "25"),
    "thousands and accounting": changed("1250", '"1,250"', "1300.5", '"$1,300.50"', ",-2,", ",(2),"),
    "day first": dates("30/06/2027", "03/04/2027", "04/01/2027"),
    "month first": dates("6/30/27", "4/3/27", "1/4/27"),
    "month names": dates("30-Jun-27", '"April 3rd, 2027"', "04JAN2027"),
    "day numbers and times": dates("46568", "20270403", "2027/01/04 00:00:00"),
    "xlsx": workbook([["Notes"]], TYPED_ROWS, formats=PERCENT_CELLS),
}


def send(service, content, accept="application/json", **options):
    return service.http.post("/v1/book", content=content, params=options, headers={"Accept": accept})


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_files_as_people_save_them(service, content):
    results = send(service, content).raise_for_status().json()["results"]
    assert [(r["id"], r.get("value"), r["columns"]) for r in results] == [
        ("A", WANTED[0], {"note": "Zoë"}),
        ("B", WANTED[1], {"note": "René"}),
    ]


WHOLE_NUMBERS = "type,strike,expiry,spot,rate,vol,fixings\ncall,{},1,1300,5%,30%,12"


@pytest.mark.parametrize(
    ("content", "option", "choices"),
    [
        (dates("03/04/2027", "03/04/2027", "2027-01-04"), "date_order", ("dmy", "mdy")),
        (WHOLE_NUMBERS.format('"1,250"'), "decimal", ("point", "comma")),
        (WHOLE_NUMBERS.replace(",", ";").format("1.250"), "decimal", ("point", "comma")),
        (workbook(TYPED_ROWS, TYPED_ROWS[:2], formats=PERCENT_CELLS[:1]), "sheet", ("Desk 0", "Desk 1")),
    ],
)
def test_an_ambiguous_file_is_never_guessed_at(service, content, option, choices):
    assert send(service, content).json()["errors"][0]["field"] == option
    first, second = (send(service, content, **{option: choice}).json()["totals"] for choice in choices)
    assert first != second


@pytest.mark.parametrize(
    ("change", "field"),
    [
        (("0.25", "25"), "volatility"),
        (("0.25", "n/a"), "volatility"),
        (("0.25", ""), "volatility"),
        (("95.5", '"95,5"'), "strike"),
        (("95.5", "1,095.5"), "row"),
        (("put", "swaption"), "type"),
        (("2027-04-03", "2027-02-30"), "expiry"),
        (("continuous", "2.5"), "fixings"),
    ],
)
def test_a_bad_trade_fails_alone_with_its_row_and_field(service, change, field):
    reply = send(service, "A title\n" + changed(*change)).json()
    error = reply["results"][1]["error"]
    assert error["row"] == 4
    assert error["errors"][0]["field"] == field
    assert reply["totals"]["value"] == WANTED[0]
    assert reply["totals"]["failed"] == 1
    assert "leaves out 1 of 2" in reply["totals"]["note"]


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (changed("spot", "level"), "no column for spot"),
        (changed("note", "vol"), "both mean volatility"),
        (changed("Zoë", '"Zoë'), "close its quotes"),
        (HEADER, "0 trades"),
        ("no table here", "no header row"),
        (b"PK\x03\x04 broken", "not an xlsx"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_rejected(service, content, says):
    assert says in send(service, content).json()["detail"]


def test_text_that_may_be_misread_carries_a_warning(service):
    stray = send(service, changed("Zoë", "Zoë Chloé Zoé").encode().replace(b"Ren", b"R\xffn")).json()
    assert stray["results"][0]["columns"]["note"] == "Zoë Chloé Zoé"
    assert "damaged" in stray["warnings"][0]
    cyrillic = changed("Zoë", "Иван", "René", "Пётр").encode("cp1251")
    assert "set encoding" in send(service, cyrillic).json()["warnings"][0]
    assert send(service, cyrillic, encoding="cp1251").json()["results"][0]["columns"]["note"] == "Иван"
    assert "two-digit" in send(service, FILES["month first"]).json()["warnings"][0]


def test_a_fraction_under_a_percent_header_is_not_guessed_at(service):
    assert (
        "could be 0.3% or 30%" in send(service, changed("volatility", "vol %")).json()["results"][0]["error"]["detail"]
    )


@pytest.mark.parametrize(
    ("header", "meant"), [("divident_yield", "dividend_yield"), ("Buy/Sell", "side"), ("excercise", "exercise")]
)
def test_a_column_that_looks_meant_for_pricing_gives_a_warning(service, header, meant):
    assert meant in send(service, changed("note", header)).json()["warnings"][0]
    assert send(service, CLEAN).json()["warnings"] == []


def test_cells_that_a_workbook_could_not_compute_are_not_blank(service):
    rows = [
        HEADER.split(","),
        *(
            [f"={name}", "call", 100, 1, 100, 0.05, 0.3, 12, size]
            for name, size in (("A", "=2*3"), ("B", "#N/A"), ("C", 2))
        ),
    ]
    results = send(service, workbook(rows)).json()["results"]
    assert [(result["id"], "error" in result) for result in results] == [("=A", True), ("=B", True), ("=C", False)]


def test_text_stays_text_in_csv_and_xlsx(service):
    content = changed("\nA,", "\n=1+1,", "Zoë", "@SUM(A1)\x07", "René", "-5", "note", "+note")
    rows = list(csv.DictReader(io.StringIO(send(service, content, "text/csv").text)))
    assert [(row["id"], row["'+note"], float(row["value"])) for row in rows] == [
        ("'=1+1", "'@SUM(A1)\x07", WANTED[0]),
        ("B", "-5", WANTED[1]),
    ]
    sheet = openpyxl.load_workbook(io.BytesIO(send(service, content, FORMATS["xlsx"].media_type).content))["results"]
    assert sheet["A2"].value == "=1+1"
    assert sheet["A2"].data_type == "s"
    assert sheet["D2"].value == pytest.approx(WANTED[0])


def test_a_workbook_that_unpacks_past_the_limit_is_rejected(service):
    packed = io.BytesIO(FILES["xlsx"])
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(129 * 2**20))
    assert send(service, packed.getvalue()).status_code == 413


def test_a_json_book_has_defaults_and_keeps_its_order(service):
    trades = [
        {"id": "own method", "option": OPTION, "method": {"name": "pde"}},
        {"id": 7, "option": OPTION | {"quantity": 3}, "market": {"volatility": 0.2}},
        {"option": OPTION | {"strike": "x"}},
        {"option": OPTION, "market": {"futures": FUTURES["futures"]}},
        "nonsense",
    ]
    reply = service.post(
        {"trades": trades, "market": MARKET, "method": {"name": "levy"}, "greeks": ["delta"]}, "/v1/book"
    )
    results = reply["results"]
    assert [result["id"] for result in results] == ["own method", 7, 3, 4, 5]
    futures = price("levy", **FUTURES | {"futures_decorrelation": None})
    assert [result.get("value") for result in results] == [
        price("pde"),
        3 * price("levy", volatility=0.2),
        None,
        futures,
        None,
    ]
    assert results[1]["greeks"]["delta"] > 0
    assert results[2]["error"]["errors"][0]["field"] == "option.strike"
    assert reply["totals"]["failed"] == 2


@pytest.mark.parametrize(
    "costly", [{"method": {"name": "monte_carlo"}}, trade(exercise="american", fixings={"count": 252})]
)
def test_a_book_of_too_much_work_points_to_jobs(service, costly):
    assert "/v1/jobs" in service.http.post("/v1/book", json={"trades": [trade() | costly] * 100}).json()["detail"]


def test_every_route_gives_the_same_book(service, tmp_path):
    request = desks.own_dates(150) | {"shifts": {"price": [-0.1, 0.1]}}
    request["trades"] += desks.months(50)["trades"]
    job = service.wait_for(service.post(request, "/v1/jobs")["id"])
    (path := tmp_path / "book.json").write_text(json.dumps(request))
    command = subprocess.run(
        [Path(sys.executable).with_name("asian-pricer"), "book", path, "--json"], capture_output=True, check=True
    )
    library = asian_pricer.price_book(request).model_dump(mode="json", exclude_none=True)
    for reply in (service.post(request, "/v1/book"), job["result"], json.loads(command.stdout)):
        assert reply["totals"] == library["totals"]
        assert reply["ladder"] == library["ladder"]
        assert [result["greeks"] for result in reply["results"]] == [result["greeks"] for result in library["results"]]
    stored = service.http.get(f"/v1/jobs/{job['id']}", headers={"Accept": FORMATS["arrow"].media_type})
    assert pa.ipc.open_stream(stored.content).read_all()["value"].to_pylist() == [
        result["value"] for result in library["results"]
    ]
