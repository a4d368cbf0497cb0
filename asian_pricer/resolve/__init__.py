"""Turns a contract and a market into a resolved problem, once, before any method runs."""

from asian_pricer.resolve.dates import months_of
from asian_pricer.resolve.resolved_market import ResolvedMarket
from asian_pricer.resolve.trade import Resolved, resolve

__all__ = ["Resolved", "ResolvedMarket", "months_of", "resolve"]
