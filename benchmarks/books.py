"""Books over HTTP, against a Python loop over QuantLib's Turnbull-Wakeman approximation, which gives prices only."""

import csv
import io
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import httpx
import pyarrow.csv
import QuantLib as ql

from asian_pricer.core.budget import Budget
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of
from benchmarks.kernel_time import timing_kernels
from benchmarks.tables import milliseconds, table
from service import answers
from service.uploads import RawRequest
from tests.support import desks, peers
from tests.support.harness import Service, best_seconds, standard


def quantlib_loop(text):
    """The quickest loop that we found: one process and engine over quotes, and one list of dates."""
    spot, rate, volatility = quotes = [ql.SimpleQuote(0.1) for _ in range(3)]
    engine = ql.TurnbullWakemanAsianEngine(peers.quoted_process(*map(ql.QuoteHandle, quotes)))
    dates = ql.DateVector([peers.TODAY + day for day in range(1, desks.FIXINGS + 1)])
    exercise, prices = ql.EuropeanExercise(dates[-1]), []
    for row in csv.DictReader(io.StringIO(text)):
        scale = float(row["expiry"]) * 365 / desks.FIXINGS
        spot.setValue(float(row["spot"]))
        rate.setValue(float(row["rate"]) * scale)
        volatility.setValue(float(row["volatility"]) * scale**0.5)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if row["type"] == "call" else ql.Option.Put, float(row["strike"]))
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return prices


def as_json(write):
    return lambda count: {"content": json.dumps(write(count))}


def as_csv(count):
    return {"content": desks.plain_csv(count)}


def as_arrow(count):
    request, sink = desks.as_files(desks.months(count)), io.BytesIO()
    trades = pyarrow.csv.read_csv(io.BytesIO(request["files"][0][1][1].encode()))
    with pyarrow.ipc.new_stream(sink, trades.schema) as writer:
        writer.write_table(trades)
    request["files"][0] = "files", ("trades.arrow", sink.getvalue())
    return request | {"headers": {"Accept": FORMATS["arrow"].media_type}}


def simulated(count):
    return desks.months(count) | {"method": {"name": "monte_carlo"}, "greeks": None}


BOOKS = (
    ("WTI and Brent months, JSON, all Greeks", 10_000, as_json(desks.months)),
    ("The same", 100_000, as_json(desks.months)),
    ("The same from three CSV files", 10_000, lambda count: desks.as_files(desks.months(count))),
    ("The same, Arrow in and out", 10_000, as_arrow),
    (
        "The CSV files, and an 11 by 5 ladder",
        10_000,
        lambda count: desks.with_ladder(desks.as_files(desks.months(count))),
    ),
    (
        "Months, swaps, futures, listed options and collars: 12,000 legs, JSON, all Greeks",
        10_000,
        as_json(desks.hedged),
    ),
    ("Listed Americans, JSON, all Greeks", 1_000, as_json(desks.listed_americans)),
    ("WTI months with no names, JSON, all Greeks", 10_000, as_json(desks.released_months)),
    ("Own dates, a fifth of them spreads, JSON, all Greeks", 10_000, as_json(desks.own_dates)),
    ("A plain CSV, each row in its own market, prices only", 10_000, as_csv),
    ("Months simulated to the default accuracy, JSON, prices only", 50, as_json(simulated)),
)


def side_by_side(ours, theirs, repeats):
    """Return the best time of each. They take turns, so that a busy spell of the machine slows both."""
    times = [(best_seconds(ours, 1)[0], best_seconds(theirs, 1)[0]) for _ in range(repeats)]
    return map(min, zip(*times, strict=True))


def kernel_share(request):
    """Return the part of a book's time that is spent in compiled loops, measured in this process."""
    sent = httpx.Request("POST", "http://127.0.0.1/", **request)
    sent = RawRequest(sent.read(), sent.headers.get("content-type", ""), dict(sent.url.params))
    work = partial(answers.book, sent, "arrow" if "headers" in request else "json", Budget(threads=1))
    work()
    with timing_kernels() as kernels:
        return (1 / best_seconds(work, 1)[0]) * sum(kernels)


def books(folder):
    rows = []
    for name, count, write in BOOKS:
        request, loop = write(count), partial(quantlib_loop, desks.plain_csv(count))
        with Service(folder, threads=1, max_sync_seconds=100) as service:
            post = partial(service.http.post, "/v1/book", **request)
            _, memory, reply = service.measured(post)
            assert reply.headers["X-Trades-Failed"] == "0"
            ours, theirs = side_by_side(post, loop, 4 if count == 10_000 else 1)
        figures = milliseconds(ours), f"{kernel_share(request):.0%}", f"{memory:.0f} MB", f"{ours / theirs:.2f}"
        rows.append([name, f"{count:,}", *figures])
    rows.append(arrays_in_the_library())
    return table(["Book", "Trades", "Time", "In the kernels", "Peak memory", "Over QuantLib's loop"], rows)


def settlement_file(folder):
    """Compare ten trades on an exchange's whole file with a blotter as long as that file."""
    count, small = 12_000, desks.as_files(desks.months(10))
    small["files"][1] = "files", ("curve.csv", desks.settlement_file(count))
    with Service(folder, threads=1, max_sync_seconds=100) as service:
        ours, blotter = (
            partial(service.http.post, "/v1/book", **sent) for sent in (small, desks.as_files(desks.months(count)))
        )
        assert ours().headers["X-Trades-Failed"] == "0"
        seconds, of_blotter = side_by_side(ours, blotter, 4)
    row = [milliseconds(seconds), milliseconds(of_blotter), f"{seconds / of_blotter:.2f}"]
    return table(["Ten trades on 12,000 settlements", "A blotter of 12,000 rows", "Ratio"], [row])


def arrays_in_the_library(count=1_000_000):
    loop = partial(quantlib_loop, desks.plain_csv(20_000))
    before = best_seconds(loop, 1)[0]
    done = subprocess.run([sys.executable, "-m", "benchmarks.arrays", str(count)], stdout=subprocess.PIPE, check=True)
    seconds, share, megabytes = json.loads(done.stdout)
    theirs = (before + best_seconds(loop, 1)[0]) / 2 * count / 20_000
    figures = milliseconds(seconds), f"{share:.0%}", f"{megabytes:.0f} MB", f"{seconds / theirs:.2f}"
    return ["The plain CSV's rows as NumPy arrays, in the library", f"{count:,}", *figures]


def ore_prices(book):
    for name, underlying in book["market"]["underlyings"].items():
        for future in underlying["futures"]:
            future["expiry"] = str(product_named(name).expiry(period_of(future["month"]).months[0]))
    command = [os.environ["ORE_PYTHON"], Path(__file__).with_name("ore_peer.py")]
    done = subprocess.run(command, input=json.dumps(book), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def ore(folder):
    if not os.environ.get("ORE_PYTHON"):
        return "ORE is not installed."
    book = desks.months(10_000)
    with Service(folder, threads=1, max_sync_seconds=100) as service:
        body = json.dumps(book)
        ours, reply = best_seconds(lambda: service.http.post("/v1/book", content=body), 4)
    theirs = ore_prices(book)
    gaps = sorted(abs(result["price"] - theirs["prices"][result["id"]]) for result in reply.json()["results"])
    figures = (
        milliseconds(ours),
        milliseconds(theirs["seconds"]),
        f"{gaps[len(gaps) // 2]:.0e}",
        f"{ours / theirs['seconds']:.2f}",
    )
    return table(
        ["True prices and all Greeks", "ORE, prices only", "Median gap in price", "Our time over theirs"], [figures]
    )


def desk_trades(folder):
    with Service(folder, threads=1, max_sync_seconds=100) as service:

        def seconds(request):
            body = json.dumps(request)
            return best_seconds(lambda: service.http.post("/v1/price", content=body).raise_for_status(), 60)[0]

        unit = seconds(standard())
        times = {name: seconds(request) for name, request in desks.single_trades().items()}
    rows = [[name, milliseconds(time), f"{time / unit:.2f}"] for name, time in times.items()]
    return table(["With all Greeks", "Time", "Over the standard trade's price alone"], rows)
