"""Books over HTTP, against a Python loop over QuantLib's Turnbull-Wakeman approximation, which gives prices only."""

import csv
import io
import json
import os
import subprocess
from functools import partial
from pathlib import Path

import QuantLib as ql

from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of
from benchmarks import desks, peers
from benchmarks.harness import Service, best_seconds, milliseconds, standard, table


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


BOOKS = (
    ("WTI and Brent months, JSON, all Greeks", 10_000, as_json(desks.months)),
    ("The same", 100_000, as_json(desks.months)),
    ("The same from three CSV files", 10_000, lambda count: desks.as_files(desks.months(count))),
    ("And an 11 by 5 ladder", 10_000, lambda count: desks.with_ladder(desks.as_files(desks.months(count)))),
    ("WTI months with no names, JSON, all Greeks", 10_000, as_json(desks.released_months)),
    ("Own dates, a fifth of them spreads, JSON, all Greeks", 10_000, as_json(desks.own_dates)),
    ("A plain CSV, each row in its own market, prices only", 10_000, as_csv),
    ("The same", 100_000, as_csv),
)


def books(folder):
    rows = []
    for name, count, write in BOOKS:
        request, text, repeats = write(count), desks.plain_csv(count), 3 if count == 10_000 else 1
        with Service(folder, threads=1, max_sync_seconds=100) as service:
            ours, reply = best_seconds(partial(service.http.post, "/v1/book", **request), repeats)
            memory = service.measured(partial(service.http.post, "/v1/book", **request))[1]
        assert reply.json()["totals"]["priced"] == count
        theirs, _ = best_seconds(lambda text=text: quantlib_loop(text), repeats)
        rows.append(
            [name, f"{count:,}", milliseconds(ours), f"{memory:.0f} MB", milliseconds(theirs), f"{ours / theirs:.2f}"]
        )
    return table(["Book", "Trades", "True prices", "Peak memory", "QuantLib's loop", "Our time over theirs"], rows)


def ore_prices(book):
    for name, own in book["market"]["underlyings"].items():
        for future in own["futures"]:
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
    return table(["With all Greeks", "Time", f"Over the standard trade's price alone, {milliseconds(unit)}"], rows)
