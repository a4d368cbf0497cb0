"""Prices Asian options. The names below are the library's whole public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from asian_pricer.core.errors import InvalidRequestError, PricerError

__all__ = [
    "BookResult",
    "InvalidRequestError",
    "Market",
    "Method",
    "Option",
    "PricerError",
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

if TYPE_CHECKING:
    from asian_pricer.library import (
        BookResult,
        Market,
        Method,
        Option,
        Result,
        bounds,
        calibrate,
        compare,
        implied_volatility,
        price,
        price_book,
        sample_paths,
        scenarios,
        schedule,
        solve_strike,
    )

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        """Load a public name when it is first used, since NumPy and SciPy take over a second to import."""
        if name == "__version__":
            return import_module("importlib.metadata").version("asian-pricer")
        if name not in __all__:
            raise AttributeError(f"module 'asian_pricer' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module("asian_pricer.library"), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})
