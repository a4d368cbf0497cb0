"""Every limit at its edge, with a cap on the memory of each process.

The service's clock stands still, so only its estimates of the work send a request to the jobs.
"""

import io
import json
import resource
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import polars as pl
import pytest

from asian_pricer.io.results.formats import FORMATS
from asian_pricer.schema.periods import Month
from tests.support import desks, loads
from tests.support.controlled import Service
from tests.support.harness import plain, standard
from tests.support.trades import MARKET, trade

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")]
CAP = 1536 * 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("capped"), threads=2) as service:
        for process in (service.process, *service.process.children()):  # those to come inherit it
            process.rlimit(resource.RLIMIT_DATA, (CAP, CAP))
        yield service


def futures(count):
    curve = [{"expiry": (n + 1) / 12 + 0.01, "price": 100, "volatility": 0.3} for n in range(count)]
    return trade(spot=None, volatility=None, futures=curve, expiry=count / 12, fixings={"count": 2500})


def underlyings(count):
    named = {f"U{n}": {"spot": 100, "volatility": 0.3} for n in range(count)}
    return trade(spot=None, volatility=None, underlyings=named, underlying="U0")


def smiles(quotes, count=240):
    strikes = [60 + 90 * n / quotes for n in range(quotes)]
    values = [0.3 - (strike - 100) / 2000 for strike in strikes]
    return trade(
        volatility={"smiles": [{"at": (n + 1) / 240, "strikes": strikes, "values": values} for n in range(count)]}
    )


def nested(depth):
    return json.dumps({"trades": [trade(), 0]}).replace(", 0]", f", {'[' * (depth - 2)}{']' * (depth - 2)}]").encode()


def padded(size):
    return json.dumps(trade()).encode().ljust(size)


def unpacking_to(size):
    import xlsxwriter

    with xlsxwriter.Workbook(file := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        for number, line in enumerate(desks.plain_csv(2).splitlines()):
            sheet.write_row(number, 0, line.split(","))
    with zipfile.ZipFile(file) as small, zipfile.ZipFile(large := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        spare = size - sum(info.file_size for info in small.infolist())
        for name in small.namelist():
            packed.writestr(name, small.read(name) + b" " * spare * name.endswith("sheet1.xml"))
    return large.getvalue()


def grid(megabytes):
    """By the 8 bytes for each of the numbers that a step is allowed."""
    market = {
        "volatility": None,
        "model": {"name": "local_volatility", "times": [0], "spots": list(range(50, 150)), "values": [[0.3] * 100]},
    }
    return trade(**market) | {"method": plain(32, steps=megabytes * 2**20 // 8 // (6 * 308 + 200) - 20)}


def columnar(form, rows):
    table, file = pl.read_csv(desks.plain_csv(rows).encode()), io.BytesIO()
    (table.write_parquet if form == "parquet" else table.write_ipc)(file, compression="zstd")
    return file.getvalue()


def history(moves):
    """Each day has a curve of 30 contracts, for each of a hundred trades' underlyings."""
    book = desks.with_history(desks.months(100), 1)
    days = [desks.TODAY - timedelta(back) for back in range(moves + 1)]
    curves = {
        str(day): {str(Month(day.year, day.month).plus(later)): 70 + day.day % 3 for later in range(30)} for day in days
    }
    return book | {"history": {"prices": dict.fromkeys(book["market"]["underlyings"], curves)}}


def stresses(count):
    return desks.months(100) | {"scenarios": [{"name": f"S{n}", "price": n / 10**5} for n in range(count)]}


def structure(legs):
    book = desks.months(1)
    option = {
        "underlying": "WTI",
        "period": "Cal-28",
        "structure": [{"type": "call", "strike": 60 + n} for n in range(legs)],
    }
    return {"option": option, "market": book["market"], "greeks": "all"}


# By limit: the route, a request of a size, the size at the edge, and the status just beyond it.
EDGES = {
    "body bytes": ("price", padded, 32 * 2**20, 413),
    "unpacked bytes": ("book", unpacking_to, 128 * 2**20, 413),
    "json depth": ("book", nested, 32, 422),
    "fixings": ("price", lambda size: standard(size, greeks="all"), 20_000, 422),
    "assets": ("price", loads.wide_basket, 32, 422),
    "futures": ("price", futures, 240, 422),
    "underlyings": ("price", underlyings, 500, 422),
    "smile quotes": ("price", smiles, 200, 422),
    "trades": ("book", desks.months, 100_000, 422),
    "scenarios": (
        "scenarios",
        lambda size: trade() | {"vary": {"spot": [50 + n / 100 for n in range(size)]}, "greeks": "all"},
        10_000,
        422,
    ),
    "parquet rows": ("book", lambda size: columnar("parquet", size), 100_000, 422),
    "arrow rows": ("book", lambda size: columnar("arrow", size), 100_000, 422),
    "history": ("book", history, 10_000, 422),
    "named scenarios": ("book", stresses, 10_000, 422),
    "structure legs": ("price", structure, 16, 422),
    "volatility": ("price", lambda size: trade(volatility=size), 5, 422),
    "rate": ("price", lambda size: trade(rate=size), 2, 422),
    "expiry": ("price", lambda size: trade(expiry=size), 100, 422),
    "grid bytes": ("price", grid, 512, 422),
}


def send(service, route, body, **more):
    return service.http.post(f"/v1/{route}", content=body if isinstance(body, bytes) else json.dumps(body), **more)


@pytest.mark.parametrize(("route", "request_of", "edge", "beyond"), EDGES.values(), ids=EDGES)
def test_the_edge_is_answered_at_once_or_as_a_job_and_just_beyond_it_is_rejected(
    capped, route, request_of, edge, beyond
):
    response = send(capped, route, body := request_of(edge))
    if response.status_code != 200:
        assert "/v1/jobs" in response.json()["detail"]
        job = capped.wait_for(send(capped, "jobs", body).json()["id"], seconds=600)
        assert job["status"] == "succeeded", job
    refused = send(capped, route, request_of(edge + 1))
    assert refused.status_code == beyond
    assert "/v1/jobs" not in refused.text


def test_the_longest_mapping(capped):
    def post(size):
        mapping = "".join(f'"Header {n}" = "ignore"\n' for n in range(2500))
        files = {"files": desks.plain_csv(2), "mapping": f"[columns]\n{mapping}".ljust(size)}
        return capped.http.post("/v1/book", files=files)

    assert post(65_536).status_code == 200
    assert post(65_537).status_code == 422


def test_the_largest_book_as_a_job_and_as_a_workbook(capped):
    job = capped.wait_for(capped.post(desks.months(100_000), "/v1/jobs")["id"], seconds=600)
    assert job["result"]["totals"]["priced"] == 100_000
    accept = {"Accept": FORMATS["xlsx"].media_type}
    assert capped.http.get(f"/v1/jobs/{job['id']}", headers=accept, timeout=600).content.startswith(b"PK")


def test_as_many_calls_and_bodies_as_are_allowed_at_once(capped):
    body = json.dumps(standard(method=plain(300_000))).encode().ljust(16 * 2**20)
    with ThreadPoolExecutor(16) as pool:
        assert {response.status_code for response in pool.map(lambda _: send(capped, "price", body), range(16))} == {
            200
        }


def test_a_full_queue(capped):
    book = {"trades": [standard(method=plain(10**10))], "market": MARKET}
    replies = [send(capped, "jobs", book if n % 2 else standard(method=plain(10**11))) for n in range(257)]
    assert [reply.status_code for reply in replies] == [202] * 256 + [429]
    assert capped.post(trade())["price"] > 0
    assert {capped.http.delete(reply.headers["location"]).json()["status"] for reply in replies[:-1]} == {"cancelled"}
