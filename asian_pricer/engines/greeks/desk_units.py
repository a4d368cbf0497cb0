"""Greeks as desks quote them. Replies hold plain derivatives; the terminal, the report and the workbench show these."""

from typing import NamedTuple


class Unit(NamedTuple):
    scale: float
    label: str


DESK_UNITS = {
    "delta": Unit(1.0, "per 1 of price"),
    "gamma": Unit(1.0, "delta per 1 of price"),
    "vega": Unit(0.01, "per 0.01 of volatility"),
    "theta": Unit(1 / 365, "per calendar day"),
    "rho": Unit(0.01, "per 1% of rate"),
    "dividend_rho": Unit(0.01, "per 1% of yield"),
}
