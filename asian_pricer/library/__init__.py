"""The routes as functions. None has a limit on its time, and each raises InvalidRequestError, which names the field."""

from asian_pricer.library.book_functions import BookResult, price_book
from asian_pricer.library.trade_functions import (
    bounds,
    calibrate,
    compare,
    implied_volatility,
    price,
    sample_paths,
    scenarios,
    schedule,
    solve_strike,
)
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Result

__all__ = [
    "BookResult",
    "Market",
    "Method",
    "Option",
    "Result",
    "bounds",
    "calibrate",
    "compare",
    "implied_volatility",
    "price",
    "price_book",
    "sample_paths",
    "scenarios",
    "schedule",
    "solve_strike",
]
