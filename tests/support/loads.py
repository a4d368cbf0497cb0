"""Requests within the stated limits that could stall a service. The tests send them too."""

import http.client
import io
import json
import socket
import time
import zipfile
from datetime import date, timedelta

from tests.support.harness import MARKET, OPTION

LATTICE = {"option": OPTION, "market": MARKET, "method": {"name": "crr", "steps": 504}}


def wide_basket(assets=32, fixings=20_000):
    market = {
        "rate": 0.05,
        "assets": [{"spot": 100, "volatility": 0.2 + 0.005 * index} for index in range(assets)],
        "correlation": [[1 if row == column else 0.5 for row in range(assets)] for column in range(assets)],
    }
    return {"option": OPTION | {"fixings": {"count": fixings}, "basket": [1 / assets] * assets}, "market": market}


def seasoned(count):
    """Each trade has its own past fixings, so none shares a contract."""
    option = OPTION | {"expiry": "2027-06-30", "fixings": {"calendar": "weekdays", "start": "2027-05-03"}}
    trades = [
        {"option": option, "market": {"past_fixings": {"prices": [90 + 20 * n / count] * 7}}} for n in range(count)
    ]
    return {"market": MARKET | {"valuation_date": "2027-05-12"}, "trades": trades}


def long_history(scenarios):
    """On ten years of daily fixings."""
    days = [day for later in range(3650) if (day := date(2017, 1, 2) + timedelta(later)).weekday() < 5]
    history = {
        "valuation_date": str(days[-1] + timedelta(1)),
        "past_fixings": {"prices": dict.fromkeys(map(str, days), 100)},
    }
    return {
        "option": OPTION | {"expiry": "2027-06-30", "fixings": {"calendar": "weekdays", "start": str(days[0])}},
        "market": MARKET | history,
        "vary": {"spot": [90 + 20 * n / scenarios for n in range(scenarios)]},
    }


def strangles(tenors):
    """A small request whose smiles take long to solve for."""
    quotes = {"deltas": [0.1, 0.25], "atm": 0.1, "risk_reversals": [-0.01, -0.005], "strangles": [0.008, 0.003]}
    smiles = {"smiles": [quotes | {"at": (n + 1) / tenors} for n in range(tenors)], "premium_adjusted": True}
    return {"option": OPTION, "market": MARKET | {"volatility": smiles}}


def empty_cells(rows, columns):
    """A small workbook that unpacks to so many empty cells."""
    import xlsxwriter

    with xlsxwriter.Workbook(file := io.BytesIO()) as workbook:
        workbook.add_worksheet().write(0, 0, "strike")
    cells = (b"<row>" + b"<c/>" * columns + b"</row>") * rows + b"</sheetData>"
    with zipfile.ZipFile(file) as small, zipfile.ZipFile(large := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name in small.namelist():
            packed.writestr(name, small.read(name).replace(b"</sheetData>", cells))
    return large.getvalue()


def sent(port, route, body, length=None):
    """An open connection that has sent this much of a request, and reads nothing."""
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    head = f"POST {route} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {length or len(content)}\r\n\r\n"
    connection.sendall(head.encode() + content)
    return connection


def paced_latencies(port, body, seconds):
    """Of a price that is asked for every 10 ms or so."""
    connection, content, times = http.client.HTTPConnection("127.0.0.1", port), json.dumps(body).encode(), []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        started = time.perf_counter()
        connection.request("POST", "/v1/price", content)
        reply = connection.getresponse()
        assert reply.read().startswith(b'{"price"')
        times.append(time.perf_counter() - started)
        time.sleep(0.01)
    return times
