"""A CSV of different trades, against a Python loop over QuantLib's Turnbull-Wakeman approximation."""

import csv
import io
import random

import QuantLib as ql

from benchmarks import peers
from benchmarks.harness import Service, best_seconds, milliseconds, table

FIXINGS = 21


def trades_csv(count):
    draw = random.Random(count)
    lines = ["id,type,strike,expiry,spot,rate,volatility,fixings"]
    lines += [
        f"T{number},{draw.choice(('call', 'put'))},{draw.uniform(80, 120):.2f},{draw.uniform(0.1, 2):.4f},"
        f"{draw.uniform(90, 110):.2f},{draw.uniform(0, 0.06):.4f},{draw.uniform(0.1, 0.6):.4f},{FIXINGS}"
        for number in range(count)
    ]
    return "\n".join(lines)


def _quantlib_loop(text):
    """The quickest loop that we found: one process and engine over quotes, and one list of dates."""
    spot, rate, volatility = quotes = [ql.SimpleQuote(0.1) for _ in range(3)]
    engine = ql.TurnbullWakemanAsianEngine(peers.quoted_process(*map(ql.QuoteHandle, quotes)))
    dates = ql.DateVector([peers.TODAY + day for day in range(1, FIXINGS + 1)])
    exercise, prices = ql.EuropeanExercise(dates[-1]), []
    for row in csv.DictReader(io.StringIO(text)):
        scale = float(row["expiry"]) * 365 / FIXINGS
        spot.setValue(float(row["spot"]))
        rate.setValue(float(row["rate"]) * scale)
        volatility.setValue(float(row["volatility"]) * scale**0.5)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if row["type"] == "call" else ql.Option.Put, float(row["strike"]))
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return prices


def books(folder):
    rows = []
    for count in (10_000, 100_000):
        text, repeats = trades_csv(count), 5 if count == 10_000 else 1
        with Service(folder, threads=1) as service:
            ours, reply = best_seconds(
                lambda text=text, service=service: service.http.post("/v1/book", content=text), repeats
            )
            memory = service.peak_megabytes()
        theirs, prices = best_seconds(lambda text=text: _quantlib_loop(text), repeats)
        worst = max(abs(price - result["price"]) for price, result in zip(prices, reply.json()["results"], strict=True))
        rows.append(
            [
                f"{count:,}",
                milliseconds(ours),
                f"{memory:.0f} MB",
                milliseconds(theirs),
                f"{worst:.2f}",
                f"{ours / theirs:.2f}",
            ]
        )
    return table(
        ["Trades", "True prices", "Peak memory", "QuantLib's loop", "Its worst error", "Our time over theirs"], rows
    )
