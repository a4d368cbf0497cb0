"""Times FinancePy's Numba pricer. It runs in its own environment, because FinancePy pins NumPy."""

import json
import time

from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.black_scholes import BlackScholes
from financepy.products.equity.equity_asian_option import EquityAsianOption
from financepy.utils import Date, OptionTypes

PATHS = 50_000
today = Date(4, 1, 2027)
option = EquityAsianOption(today, today.add_days(365), 100.0, OptionTypes.EUROPEAN_CALL, 252)
market = (today, 100.0, FlatDiscountCurve(today, 0.05), FlatDiscountCurve(today, 0.0), BlackScholes(0.3))
times = []
for _ in range(4):  # the first compiles
    started = time.perf_counter()
    price = option.value_mc_fast(*market, PATHS, 1, None)
    times.append(time.perf_counter() - started)
print(json.dumps({"seconds": min(times), "paths": 2 * PATHS, "price": price}))  # it mirrors each path
