"""Prints the example desk's history.csv: a year of made-up prices that end on today's curve.

The contracts share a random walk with fat tails, which moves the nearer ones more.
"""

import csv
import math
import random
import sys
from datetime import date, datetime, timedelta
from pathlib import Path

from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month

TODAY, MOVES, CONTRACTS = date(2027, 5, 12), 250, 6
draw = random.Random(2027)


def live_months(name, day):
    month, product = Month(day.year, day.month), product_named(name)
    while product and product.expiry(month) < day:
        month = month.plus(1)
    return [month.plus(later + (0 if product else 2)) for later in range(CONTRACTS)]


prices = {}
for name, month, price, *_ in list(csv.reader((Path(__file__).parent.parent / "desk" / "curve.csv").open()))[2:]:
    first_day = datetime.strptime(month, "%b-%y")
    prices.setdefault(name, {})[Month(first_day.year, first_day.month)] = float(price)

rows = []
for day in product_named("WTI").calendar.fixing_days(TODAY - timedelta(400), TODAY, "daily")[: -MOVES - 2 : -1]:
    shared = draw.gauss(0, 0.016) * draw.choice((0.7, 0.7, 0.7, 1.9))
    for name, curve in prices.items():
        move = shared + draw.gauss(0, 0.005)
        for rank, month in reversed(list(enumerate(live_months(name, day)))):
            price = curve.get(month) or 1.003 * curve[month.plus(1)]
            rows.append((day, name, month, f"{price:.{4 if price < 10 else 2}f}"))
            curve[month] = price * math.exp(-(0.96**rank) * move + draw.gauss(0, 0.0007))
csv.writer(sys.stdout, lineterminator="\n").writerows([("Date", "Underlying", "Month", "Settle"), *sorted(rows)])
