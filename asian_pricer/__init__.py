"""Prices Asian options. The names below are the library's whole public surface."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError, PricerError
from asian_pricer.pricing import understand
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse

__all__ = ["InvalidRequestError", "Market", "Method", "Option", "PricerError", "Result", "price"]
__version__ = version("asian-pricer")


def price(
    option: Option | Mapping[str, Any],
    market: Market | Mapping[str, Any],
    method: Method | Mapping[str, Any] | None = None,
    greeks: Iterable[str] | str = (),
) -> Result:
    """Price one trade, as POST /v1/price does, but with no limit on the time that it takes.

    `greeks` is a list of names, or "all". Raises InvalidRequestError, which names the field to change.
    """
    asked = greeks if isinstance(greeks, str) else list(greeks or ())
    request = parse(PriceRequest, {"option": option, "market": market, "method": method, "greeks": asked})
    return understand(request).run(Budget())
